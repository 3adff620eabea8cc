/* The loops over cells: gather, basis, pointwise physics, basis, scatter.
 *
 * element.h (sizes and tables) and physics.h (the functions that end in _at) are generated. */
#include "kernels.h"
#include "simd.h"

#include "element.h"
#include "gather.h"

/* What the physics knows of a point, beside its present deformation. grad_u is that before the step. */
typedef struct {
  const double *uniform;
  const vec *field, *value;
  vec grad_u[TENSOR], grad_v[TENSOR];
} Point;

#include "physics.h"

typedef double real;
#include "basis.h"

#define EACH_BATCH(b) for (long b = 0; b < cells->batches; b++)

typedef vec tensors[POINTS][TENSOR];
typedef struct { vec inverse[TENSOR], size; } Geometry; /* with a hoop strain, 1/r follows the inverse */
typedef struct { tensors grad_u, grad_v; } Past;
typedef stored Coupling[POINTS][TENSOR][BATCHES];

/* Batch b's share of a coupling, at point q and entry m. */
#define STORED(table, b, q, m) (((Coupling *)(table))[(b) / BATCHES][q][m][(b) % BATCHES])

static const double WEIGHTS[POINTS] = WEIGHT_TABLE;

int lanes(void) { return LANES; }

INLINE const Geometry *geometry_at(const Cells *cells, long b, int q)
{
  return (const Geometry *)cells->geometry + (IS_AFFINE ? b : b * POINTS + q);
}

INLINE const void *next_geometry(const Cells *cells, long b)
{
  return IS_AFFINE ? 0 : geometry_at(cells, b + 1, 0);
}

/* Each batch fetches its share of the next group's. */
enum { SHARE = sizeof(Coupling) / BATCHES };
INLINE const void *next_coupling(const void *table, long b) { return (const char *)table + (b + BATCHES) * SHARE; }

/* From derivatives along the reference axes to derivatives in the undeformed body. */
INLINE void push_forward(const Geometry *geometry, const vec *reference, vec *out)
{
  UNROLL(i, DIM) UNROLL(j, DIM) {
    vec sum = reference[i * DIM] * geometry->inverse[j];
    UNROLL(k, DIM - 1) sum += reference[i * DIM + k + 1] * geometry->inverse[(k + 1) * DIM + j];
    out[i * DIM + j] = sum;
  }
  if (HOOP)
    out[TENSOR - 1] = reference[TENSOR - 1] * geometry->inverse[TENSOR - 1];
}

/* The transpose of push_forward, times a weight. */
INLINE void pull_back(const Geometry *geometry, vec weight, const vec *stress, vec *out)
{
  UNROLL(i, DIM) UNROLL(k, DIM) {
    vec sum = stress[i * DIM] * geometry->inverse[k * DIM];
    UNROLL(j, DIM - 1) sum += stress[i * DIM + j + 1] * geometry->inverse[k * DIM + j + 1];
    out[i * DIM + k] = weight * sum;
  }
  if (HOOP)
    out[TENSOR - 1] = weight * stress[TENSOR - 1] * geometry->inverse[TENSOR - 1];
}

static void read_gradient(const Cells *cells, long b, const double *u, tensors grad, const void *upcoming)
{
  vec nodal[DIM][NODES];
  gather_velocity((const lane_entries *)cells->velocity_entries + b * NODES, u, nodal, upcoming,
                  upcoming ? SHARE : 0);
  velocity_gradient(nodal, grad);
}

/* The dissipation always needs the old displacement, and the stress seldom does. */
INLINE void read_past(const Cells *cells, long b, Past *past, int dissipates)
{
  if (STRESS_NEEDS_OLD_U || (dissipates && (VALUES || IS_VISCOUS)))
    read_gradient(cells, b, cells->old_u, past->grad_u, 0);
  if (IS_VISCOUS)
    read_gradient(cells, b, cells->v, past->grad_v, 0);
}

/* The compiler drops whatever the physics does not read. */
INLINE Point point_at(const Cells *cells, long b, int q, const Past *past)
{
  const long index = b * POINTS + q;
  Point point = {cells->uniforms, (const vec *)cells->fields + index * FIELDS,
                 (const vec *)cells->values + index * VALUES};
  UNROLL(line, (VALUES * LANES + 7) / 8) /* of the same point in the next batch */
    __builtin_prefetch((const double *)(point.value + POINTS * VALUES) + 8 * line, 0, 2);
  if (VALUES || IS_VISCOUS)
    push_forward(geometry_at(cells, b, q), past->grad_u[q], point.grad_u);
  if (IS_VISCOUS)
    push_forward(geometry_at(cells, b, q), past->grad_v[q], point.grad_v);
  return point;
}

static void add_force(const Cells *cells, long b, const tensors flux, double *force, const void *upcoming)
{
  vec nodal[DIM][NODES];
  velocity_gradient_transposed(flux, nodal);
  scatter_velocity((const lane_entries *)cells->velocity_entries + b * NODES, nodal, force, upcoming,
                   upcoming ? SHARE : 0);
}

static void read_pressure(const Cells *cells, long b, const double *p, vec values[POINTS])
{
  vec nodal[CORNERS];
  gather_pressure((const lane_entries *)cells->pressure_entries + b * CORNERS, p, nodal);
  pressure_values(nodal, values);
}

static void add_moments(const Cells *cells, long b, vec values[POINTS], double *moments)
{
  vec nodal[CORNERS];
  pressure_values_transposed(values, nodal);
  scatter_pressure((const lane_entries *)cells->pressure_entries + b * CORNERS, nodal, moments);
}

void linearise(const Cells *cells, const double *u, const double *p, double stress_weight,
               double cofactor_weight, double *force, void *G, int extend_G, void *D,
               double *volume_strain)
{
  EACH_BATCH(b) {
    tensors grad;
    vec pressure[POINTS], strain[POINTS];
    read_gradient(cells, b, u, grad, next_geometry(cells, b));
    if (force)
      read_pressure(cells, b, p, pressure);
    Past past;
    read_past(cells, b, &past, 0);
    FOR(q, POINTS) {
      const Geometry *geometry = geometry_at(cells, b, q);
      const Point point = point_at(cells, b, q, &past);
      const vec weight = WEIGHTS[q] * geometry->size;
      vec grad_u[TENSOR], P[TENSOR], H[TENSOR], g, slope, coupling[TENSOR];
      push_forward(geometry, grad[q], grad_u);
      constraint_at(&point, grad_u, &g, &slope);
      strain[q] = weight * g;
      if (!force && !D)
        continue;

      stress_at(&point, grad_u, P, H);
      pull_back(geometry, weight, H, coupling);
      if (force) {
        pull_back(geometry, stress_weight * weight, P, grad[q]);
        UNROLL(m, TENSOR) grad[q][m] += cofactor_weight * pressure[q] * coupling[m];
      }
      if (G && extend_G)
        UNROLL(m, TENSOR)
          STORED(G, b, q, m) = narrowed(cofactor_weight * coupling[m] + widened(STORED(G, b, q, m)));
      else if (G)
        UNROLL(m, TENSOR) STORED(G, b, q, m) = narrowed(cofactor_weight * coupling[m]);
      if (D)
        UNROLL(m, TENSOR) STORED(D, b, q, m) = narrowed(slope * coupling[m]);
    }
    if (force)
      add_force(cells, b, grad, force, G ? next_coupling(G, b) : 0);
    if (volume_strain)
      add_moments(cells, b, strain, volume_strain);
  }
}

void gradient(const Cells *cells, const void *G, const double *p, double *force)
{
  EACH_BATCH(b) {
    tensors flux;
    vec pressure[POINTS];
    read_pressure(cells, b, p, pressure);
    FOR(q, POINTS) UNROLL(m, TENSOR) flux[q][m] = pressure[q] * widened(STORED(G, b, q, m));
    add_force(cells, b, flux, force, next_coupling(G, b));
  }
}

void divergence(const Cells *cells, const void *D, const double *v, double *rate)
{
  EACH_BATCH(b) {
    tensors grad;
    vec values[POINTS];
    read_gradient(cells, b, v, grad, next_coupling(D, b));
    FOR(q, POINTS) {
      vec sum = splat(0);
      UNROLL(m, TENSOR) sum += widened(STORED(D, b, q, m)) * grad[q][m];
      values[q] = sum;
    }
    add_moments(cells, b, values, rate);
  }
}

void tangent(const Cells *cells, const double *u, const double *p, const double *direction,
             double *force)
{
  EACH_BATCH(b) {
    tensors grad, flux;
    vec pressure[POINTS];
    read_gradient(cells, b, u, grad, next_geometry(cells, b));
    read_gradient(cells, b, direction, flux, 0);
    read_pressure(cells, b, p, pressure);
    Past past;
    read_past(cells, b, &past, 0);
    FOR(q, POINTS) {
      const Geometry *geometry = geometry_at(cells, b, q);
      const Point point = point_at(cells, b, q, &past);
      vec grad_u[TENSOR], grad_direction[TENSOR], dP[TENSOR];
      push_forward(geometry, grad[q], grad_u);
      push_forward(geometry, flux[q], grad_direction);
      tangent_at(&point, grad_u, pressure[q], grad_direction, dP);
      pull_back(geometry, WEIGHTS[q] * geometry->size, dP, flux[q]);
    }
    add_force(cells, b, flux, force, 0);
  }
}

/* Row k is the change of the stress along entry k of the displacement's gradient. */
static void moduli_at(const Point *point, const vec *grad_u, vec p, vec moduli[TENSOR][TENSOR])
{
  _Pragma("GCC unroll 1") FOR(k, TENSOR) {
    vec direction[TENSOR] = {0};
    direction[k] = splat(1);
    tangent_at(point, grad_u, p, direction, moduli[k]);
  }
}

/* From lanes to out[cell][point][size]. */
static void unpack(const vec *values, int size, long batch, int q, double *out)
{
  FOR(l, LANES) FOR(k, size) out[((batch * LANES + l) * POINTS + q) * size + k] = values[k][l];
}

void tangents(const Cells *cells, long first, long count, const double *u, const double *p,
              double *moduli, double *cofactor, double *strain, double *slope, double *trace,
              double *volume)
{
  for (long b = first; b < first + count; b++) {
    tensors grad;
    vec pressure[POINTS];
    read_gradient(cells, b, u, grad, 0);
    read_pressure(cells, b, p, pressure);
    Past past;
    read_past(cells, b, &past, 0);
    FOR(q, POINTS) {
      const Geometry *geometry = geometry_at(cells, b, q);
      const Point point = point_at(cells, b, q, &past);
      const vec weight = WEIGHTS[q] * geometry->size;
      vec grad_u[TENSOR], P[TENSOR], H[TENSOR], g, g_slope, sum = splat(0);
      vec body[TENSOR][TENSOR], half[TENSOR][TENSOR], reference[TENSOR][TENSOR], coupling[TENSOR];
      push_forward(geometry, grad[q], grad_u);
      constraint_at(&point, grad_u, &g, &g_slope);
      stress_at(&point, grad_u, P, H);
      pull_back(geometry, weight, H, coupling);

      moduli_at(&point, grad_u, pressure[q], body);
      FOR(k, TENSOR) {
        sum += vec_fabs(body[k][k]);
        pull_back(geometry, weight, body[k], half[k]);
      }
      FOR(m, TENSOR) {
        vec row[TENSOR];
        UNROLL(k, TENSOR) row[k] = half[k][m];
        pull_back(geometry, splat(1), row, reference[m]);
      }
      unpack((const vec *)reference, TENSOR * TENSOR, b - first, q, moduli);
      unpack(coupling, TENSOR, b - first, q, cofactor);
      unpack(&g, 1, b - first, q, strain);
      unpack(&g_slope, 1, b - first, q, slope);
      unpack(&sum, 1, b - first, q, trace);
      unpack(&weight, 1, b - first, q, volume);
    }
  }
}

/* The square of a symmetric matrix. */
static void square(const vec a[TENSOR][TENSOR], vec out[TENSOR][TENSOR])
{
  FOR(i, TENSOR) FOR(j, i + 1) {
    vec sum = splat(0);
    UNROLL(k, TENSOR) sum += a[i][k] * a[j][k];
    out[i][j] = out[j][i] = sum;
  }
}

/* The bound is the eighth root of the sum of the eighth powers of the moduli's eigenvalues. */
void modulus_bounds(const Cells *cells, const double *u, double *bounds)
{
  EACH_BATCH(b) {
    tensors grad;
    vec largest = splat(0);
    read_gradient(cells, b, u, grad, next_geometry(cells, b));
    Past past;
    read_past(cells, b, &past, 0);
    FOR(q, POINTS) {
      const Point point = point_at(cells, b, q, &past);
      vec grad_u[TENSOR], moduli[TENSOR][TENSOR], second[TENSOR][TENSOR], fourth[TENSOR][TENSOR];
      push_forward(geometry_at(cells, b, q), grad[q], grad_u);
      moduli_at(&point, grad_u, splat(0), moduli);
      square(moduli, second);
      square(second, fourth);
      vec sum = splat(0);
      FOR(i, TENSOR) FOR(j, TENSOR) sum += fourth[i][j] * fourth[i][j];
      largest = vec_select(sum < largest, largest, sum);
    }
    ((vec *)bounds)[b] = vec_sqrt(vec_sqrt(vec_sqrt(largest)));
  }
}

void measure(const Cells *cells, const double *u, const double *p, double *totals, double *values,
             double *stretches)
{
  enum { VOLUME = 2, SUMS = 4, STRETCH = 4, SLACK = 5, KEPT = 6 };
  vec least = splat(totals[SUMS]), slack = splat(totals[SUMS + 1]), sums[SUMS] = {0};
  EACH_BATCH(b) {
    tensors grad;
    vec pressure[POINTS], batch_sums[SUMS] = {0}, stretch = splat(0);
    read_gradient(cells, b, u, grad, next_geometry(cells, b));
    read_pressure(cells, b, p, pressure);
    Past past;
    read_past(cells, b, &past, 1);
    FOR(q, POINTS) {
      const Geometry *geometry = geometry_at(cells, b, q);
      const Point point = point_at(cells, b, q, &past);
      vec grad_u[TENSOR], measures[KEPT + VALUES];
      push_forward(geometry, grad[q], grad_u);
      measures_at(&point, grad_u, pressure[q], measures);
      UNROLL(k, SUMS) batch_sums[k] += WEIGHTS[q] * geometry->size * measures[k];
      least = vec_select(measures[VOLUME] < least, measures[VOLUME], least);
      slack = vec_select(measures[SLACK] < slack, measures[SLACK], slack);
      if (IS_VISCOUS)
        stretch = vec_select(measures[STRETCH] < stretch, stretch, measures[STRETCH]);
      if (values)
        UNROLL(k, VALUES) stream((vec *)values + (b * POINTS + q) * VALUES + k, measures[KEPT + k]);
    }
    UNROLL(k, SUMS) sums[k] += batch_sums[k];
    if (IS_VISCOUS && stretches)
      ((vec *)stretches)[b] = stretch;
  }
  FOR(l, LANES) {
    FOR(k, SUMS) totals[k] += sums[k][l];
    totals[SUMS] = fmin(totals[SUMS], least[l]);
    totals[SUMS + 1] = fmin(totals[SUMS + 1], slack[l]);
  }
}
