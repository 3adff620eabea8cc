/* Values at the quadrature points, from the pieces of operators/fused. physics.h is generated. */
#include <string.h>

#include "fused_values.h"
#include "simd.h"

#include "element.h"
#include "gather.h"

typedef struct {
  const double *uniform;
  vec field[FIELDS + 1];
} Point;

#include "physics.h"
#if IS_SIMPLEX
#include "basis_simplex.h"
#else
#include "basis_tensor.h"
#endif

int lanes(void) { return LANES; }

void evaluate(long count, const int *cells, const int *nodes, const int *corners, const double *x,
              const double *u, const double *p, const double *fields, const double *uniforms, double *out)
{
  for (long first = 0; first < count; first += LANES) {
    const int *batch = cells + first;
    lane_entries at_nodes[NODES], at_corners[CORNERS];
    FOR(l, LANES) {
      FOR(n, NODES) at_nodes[n][l] = DIM * nodes[(long)batch[l] * NODES + n];
      FOR(n, CORNERS) at_corners[n][l] = corners[(long)batch[l] * CORNERS + n];
    }

    vec nodal[DIM][NODES], slopes[2][POINTS][DIM][DIM], nodal_pressure[CORNERS], pressure[POINTS];
    _Pragma("GCC unroll 1") FOR(k, 2) {
      gather_velocity(at_nodes, k ? u : x, nodal, 0);
      velocity_gradient(nodal, slopes[k]);
    }
    gather_pressure(at_corners, p, nodal_pressure);
    pressure_values(nodal_pressure, pressure);

    FOR(q, POINTS) {
      Point at = {uniforms};
      vec values[WIDTH];
      FOR(f, FIELDS) FOR(l, LANES) at.field[f][l] = fields[((long)batch[l] * POINTS + q) * FIELDS + f];
      values_at(&at, (const vec *)slopes[0][q], (const vec *)slopes[1][q], pressure[q], values);
      FOR(k, WIDTH) memcpy(out + (k * POINTS + q) * count + first, values + k, sizeof(vec));
    }
  }
}
