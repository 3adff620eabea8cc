/* The product with a stiffness whose moduli are stored in single precision. It holds no physics. */
#include "simd.h"
#include "stored.h"

#include "element.h"
#include "gather.h"
#if IS_SIMPLEX
#include "basis_simplex.h"
#else
#include "basis_tensor.h"
#endif

#define TRIANGLE (TENSOR * (TENSOR + 1) / 2)
#define PACKED(m, n) ((m) > (n) ? (m) * ((m) + 1) / 2 + (n) : (n) * ((n) + 1) / 2 + (m))

typedef stored Table[POINTS][TRIANGLE];

int lanes(void) { return LANES; }

void store(long count, const int *cells, const double *moduli, float *table)
{
  FOR(k, count) FOR(q, POINTS) {
    const double *from = moduli + ((long)k * POINTS + q) * TENSOR * TENSOR;
    float *to = (float *)((Table *)table)[cells[k] / LANES][q] + cells[k] % LANES;
    UNROLL(m, TENSOR) UNROLL(n, TENSOR) if (n <= m)
      to[PACKED(m, n) * LANES] = (from[m * TENSOR + n] + from[n * TENSOR + m]) / 2;
  }
}

void apply(long batches, const int *entries, const float *table, const double *direction, double *force)
{
  for (long b = 0; b < batches; b++) {
    const lane_entries *nodes = (const lane_entries *)entries + b * NODES;
    /* The table is read in one burst, so the gather and the scatter fetch what they can of it. */
    const char *moduli = (const char *)((const Table *)table + b);
    vec nodal[DIM][NODES], grad[POINTS][TENSOR];
    gather_velocity(nodes, direction, nodal, moduli + sizeof(Coupling));
    velocity_gradient(nodal, grad);
    FOR(q, POINTS) {
      const stored *at = ((const Table *)table)[b][q];
      vec *strain = grad[q], stress[TENSOR] = {0};
      UNROLL(m, TENSOR) UNROLL(n, TENSOR) stress[m] += widened(at[PACKED(m, n)]) * strain[n];
      UNROLL(m, TENSOR) strain[m] = stress[m];
    }
    velocity_gradient_transposed(grad, nodal);
    scatter_velocity(nodes, nodal, force, moduli + sizeof(Table));
  }
}

void apply_roughly(long batches, const int *entries, const float *table, const double *direction,
                   double *force)
{
#if IS_SIMPLEX && !HOOP
  float slopes[POINTS][NODES][DIM];
  FOR(q, POINTS) FOR(n, NODES) FOR(j, DIM) slopes[q][n][j] = VELOCITY_SLOPES[q][n][j];
  for (long b = 0; b < batches; b++) {
    const lane_entries *nodes = (const lane_entries *)entries + b * NODES;
    vec nodal[DIM][NODES];
    stored values[DIM][NODES], flux[POINTS][TENSOR];
    gather_velocity(nodes, direction, nodal, 0);
    FOR(i, DIM) FOR(n, NODES) values[i][n] = narrowed(nodal[i][n]);
    FOR(q, POINTS) {
      const stored *at = ((const Table *)table)[b][q];
      stored strain[TENSOR] = {0}, stress[TENSOR] = {0};
      UNROLL(line, sizeof(Table) / POINTS / 64 + 1) /* of the same point in the next batch */
        __builtin_prefetch((const char *)at + sizeof(Table) + 64 * line, 0, 2);
      UNROLL(n, NODES) UNROLL(j, DIM) UNROLL(i, DIM) strain[i * DIM + j] += slopes[q][n][j] * values[i][n];
      UNROLL(n, TENSOR) UNROLL(m, TENSOR) stress[m] += at[PACKED(m, n)] * strain[n];
      UNROLL(m, TENSOR) flux[q][m] = stress[m];
    }
    FOR(i, DIM) {
      stored sum[NODES] = {0};
      FOR(q, POINTS) UNROLL(j, DIM) UNROLL(n, NODES) sum[n] += slopes[q][n][j] * flux[q][i * DIM + j];
      UNROLL(n, NODES) nodal[i][n] = widened(sum[n]);
    }
    scatter_velocity(nodes, nodal, force, 0);
  }
#else
  /* Sum factorisation leaves little arithmetic to save. */
  apply(batches, entries, table, direction, force);
#endif
}
