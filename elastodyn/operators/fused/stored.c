#include "simd.h"
#include "stored.h"

#include "element.h"
#include "gather.h"

typedef STORED_TYPE real;
#include "basis.h"

#define TRIANGLE(size) ((size) * ((size) + 1) / 2)
#define PACKED(m, n) ((m) > (n) ? TRIANGLE(m) + (n) : TRIANGLE(n) + (m))
#define BATCH(x, h) (((stored *)&(x))[h])
/* Whether a shift along an axis leaves the gradient as it is. */
#define IS_FREE_SHIFT(i) (!HOOP || (i) > 0)

typedef reals tensors[POINTS][TENSOR];
typedef reals Moduli[POINTS][TRIANGLE(TENSOR)], Metric[POINTS][TRIANGLE(DIM)];

int lanes(void) { return BATCHES * LANES; }

INLINE const lane_entries *batch_entries(const int *entries, int nodes, long group, int h)
{
  return (const lane_entries *)entries + (group * BATCHES + h) * nodes;
}

/* Values count from the cell's first node, so that rounding them cannot turn a shift into a strain.
 * The `bytes` from `upcoming` are fetched meanwhile. */
ONE_COPY static void read_gradient(const Entries *cells, long group, const double *u, tensors grad,
                          const char *upcoming, long bytes)
{
  reals nodal[DIM][NODES];
  FOR(h, BATCHES) {
    const lane_entries *entries = batch_entries(cells->velocity_entries, NODES, group, h);
    vec origin[DIM], x[DIM];
    gather_node(entries[0], u, origin);
    FOR(n, NODES) {
      prefetch_share(upcoming + h * bytes / BATCHES, bytes / BATCHES, n);
      gather_node(entries[n], u, x);
      UNROLL(i, DIM) BATCH(nodal[i][n], h) = narrowed(IS_FREE_SHIFT(i) ? x[i] - origin[i] : x[i]);
    }
  }
  velocity_gradient(nodal, grad);
}

/* Its transpose. The first node balances the others, so the momentum holds to double precision. */
ONE_COPY static void add_force(const Entries *cells, long group, const tensors flux, double *force,
                      const char *upcoming, long bytes)
{
  reals nodal[DIM][NODES];
  velocity_gradient_transposed(flux, nodal);
  FOR(h, BATCHES) {
    vec x[DIM][NODES], rest[DIM] = {0};
    for (int n = 1; n < NODES; n++)
      UNROLL(i, DIM) rest[i] -= x[i][n] = widened(BATCH(nodal[i][n], h));
    UNROLL(i, DIM) x[i][0] = IS_FREE_SHIFT(i) ? rest[i] : widened(BATCH(nodal[i][0], h));
    scatter_velocity(batch_entries(cells->velocity_entries, NODES, group, h), x, force,
                     upcoming + h * bytes / BATCHES, bytes / BATCHES);
  }
}

ONE_COPY void gradient(const Entries *cells, long first, long end, const void *G, const double *p, double *force)
{
  for (long g = first; g < end; g++) {
    const tensors *coupling = (const tensors *)G + g;
    reals corners[CORNERS], pressure[POINTS];
    FOR(h, BATCHES) {
      vec x[CORNERS];
      gather_pressure(batch_entries(cells->pressure_entries, CORNERS, g, h), p, x);
      UNROLL(n, CORNERS) BATCH(corners[n], h) = narrowed(x[n]);
    }
    pressure_values(corners, pressure);
    tensors flux;
    FOR(q, POINTS) UNROLL(m, TENSOR) flux[q][m] = pressure[q] * (*coupling)[q][m];
    add_force(cells, g, flux, force, (const char *)(coupling + 1), sizeof(tensors));
  }
}

ONE_COPY void divergence(const Entries *cells, long first, long end, const void *D, const double *v, double *rate)
{
  for (long g = first; g < end; g++) {
    const tensors *coupling = (const tensors *)D + g;
    tensors grad;
    reals values[POINTS], corners[CORNERS];
    read_gradient(cells, g, v, grad, (const char *)(coupling + 1), sizeof(tensors));
    FOR(q, POINTS) {
      reals sum = (*coupling)[q][0] * grad[q][0];
      UNROLL(m, TENSOR - 1) sum += (*coupling)[q][m + 1] * grad[q][m + 1];
      values[q] = sum;
    }
    pressure_values_transposed(values, corners);
    FOR(h, BATCHES) {
      vec x[CORNERS];
      UNROLL(n, CORNERS) x[n] = widened(BATCH(corners[n], h));
      scatter_pressure(batch_entries(cells->pressure_entries, CORNERS, g, h), x, rate);
    }
  }
}

void schur(const Entries *cells, long stages, const long *schedule, const void *G, const void *D,
           const double *p, const double *restrict inverse_mass, double *force, double *rate)
{
  for (long s = 0; s < stages; s++) {
    const long *from = schedule + 3 * s, *to = from + 3;
    gradient(cells, from[0], to[0], G, p, force);
    for (long i = from[1]; i < to[1]; i++)
      force[i] *= inverse_mass[i];
    divergence(cells, from[2], to[2], D, force, rate);
  }
}

void store(long count, const int *cells, int size, const double *moduli, void *table)
{
  FOR(k, count) FOR(q, POINTS) {
    const double *from = moduli + ((long)k * POINTS + q) * size * size;
    reals *to = (reals *)table + ((long)(cells[k] / lanes()) * POINTS + q) * TRIANGLE(size);
    FOR(m, size) FOR(n, m + 1)
      to[PACKED(m, n)][cells[k] % lanes()] = (from[m * size + n] + from[n * size + m]) / 2;
  }
}

/* x becomes its product with a symmetric matrix. */
INLINE void multiply(int size, const reals *triangle, reals *x)
{
  reals product[TENSOR] = {0};
  UNROLL(n, size) UNROLL(m, size) product[m] += triangle[PACKED(m, n)] * x[n];
  UNROLL(m, size) x[m] = product[m];
}

void stiffness(const Entries *cells, long groups, const void *table, const double *x, double *force)
{
  /* The table is so large that each of the three phases fetches a part of the next group's. */
  enum { PART = sizeof(Moduli) / 3 };
  for (long g = 0; g < groups; g++) {
    const Moduli *moduli = (const Moduli *)table + g;
    const char *next = (const char *)(moduli + 1);
    tensors grad;
    read_gradient(cells, g, x, grad, next, PART);
    FOR(q, POINTS) {
      UNROLL(line, PART / POINTS / 64 + 1) __builtin_prefetch(next + PART + q * (PART / POINTS) + 64 * line, 0, 2);
      multiply(TENSOR, (*moduli)[q], grad[q]);
    }
    add_force(cells, g, grad, force, next + 2 * PART, PART);
  }
}

void laplacian(const Entries *cells, long groups, const void *table, const double *x, double *force)
{
  for (long g = 0; g < groups; g++) {
    const Metric *metric = (const Metric *)table + g;
    tensors grad;
    read_gradient(cells, g, x, grad, (const char *)(metric + 1), sizeof(Metric));
    FOR(q, POINTS) {
      UNROLL(i, DIM) multiply(DIM, (*metric)[q], grad[q] + i * DIM);
      if (HOOP)
        grad[q][TENSOR - 1] = (reals){0};
    }
    add_force(cells, g, grad, force, 0, 0);
  }
}
