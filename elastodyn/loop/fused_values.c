/* Values at the quadrature points, from the pieces of operators/fused. physics.h is generated. */
#include <string.h>

#include "fused_values.h"
#include "simd.h"

#include "element.h"
#include "gather.h"

typedef struct {
  const double *uniform;
  vec field[FIELDS + 1], value[VALUES + 1];
  const vec *slopes[3]; /* of x, u and the rate, along the reference axes */
} Point;

#include "physics.h"

typedef double real;
#include "basis.h"

int lanes(void) { return LANES; }

void evaluate(const Body *body, long count, const int *cells, const double *u, const double *rate,
              const double *p, const double *variables, double *out)
{
  const double *const vectors[] = {body->x, u, rate};
  for (long first = 0; first < count; first += LANES) {
    const int *batch = cells + first;
    lane_entries nodes[NODES], corners[CORNERS];
    FOR(l, LANES) {
      FOR(n, NODES) nodes[n][l] = DIM * body->nodes[(long)batch[l] * NODES + n];
      FOR(n, CORNERS) corners[n][l] = body->corners[(long)batch[l] * CORNERS + n];
    }
    /* Mostly a batch is one of those that the history variables are stored in. */
    int is_stored_alike = 1;
    if (VALUES)
      FOR(l, LANES) is_stored_alike &= body->slots[batch[l]] == body->slots[batch[0]] + l;

    vec nodal[DIM][NODES], slopes[3][POINTS][TENSOR], nodal_pressure[CORNERS], pressure[POINTS];
    _Pragma("GCC unroll 1") FOR(k, 2 + IS_VISCOUS) {
      gather_velocity(nodes, vectors[k], nodal, 0, 0);
      velocity_gradient(nodal, slopes[k]);
    }
    gather_pressure(corners, p, nodal_pressure);
    pressure_values(nodal_pressure, pressure);

    FOR(q, POINTS) {
      Point at;
      vec entries[WIDTH];
      at.uniform = body->uniforms;
      UNROLL(k, 3) at.slopes[k] = (const vec *)slopes[k][q];
      FOR(f, FIELDS) FOR(l, LANES) at.field[f][l] = body->fields[((long)batch[l] * POINTS + q) * FIELDS + f];
      FOR(k, VALUES) {
        const double *value = variables + (q * VALUES + k) * LANES;
        if (is_stored_alike)
          memcpy(at.value + k, value + body->slots[batch[0]], sizeof(vec));
        else
          FOR(l, LANES) at.value[k][l] = value[body->slots[batch[l]]];
      }
      entries_at(&at, pressure[q], entries);
      FOR(k, WIDTH) memcpy(out + (k * POINTS + q) * count + first, entries + k, sizeof(vec));
    }
  }
}
