/* P2+ and P1 at the quadrature points, as small dense products with the tables in element.h. */

static const real VELOCITY_SLOPES[POINTS][NODES][DIM] = VELOCITY_SLOPE_TABLE;
static const real VELOCITY_VALUES[POINTS][NODES] = VELOCITY_VALUE_TABLE;
static const real PRESSURE_VALUES[POINTS][CORNERS] = PRESSURE_VALUE_TABLE;

/* grad[q][i * DIM + j] is the derivative of component i along reference axis j. With a hoop strain, the
 * value of the first component follows. */
INLINE void velocity_gradient(const reals nodal[DIM][NODES], reals grad[POINTS][TENSOR])
{
  FOR(q, POINTS) {
    reals sum[DIM][DIM] = {0};
    UNROLL(n, NODES) UNROLL(j, DIM) UNROLL(i, DIM) sum[i][j] += VELOCITY_SLOPES[q][n][j] * nodal[i][n];
    UNROLL(i, DIM) UNROLL(j, DIM) grad[q][i * DIM + j] = sum[i][j];
    if (HOOP) {
      reals value = (reals){0};
      UNROLL(n, NODES) value += VELOCITY_VALUES[q][n] * nodal[0][n];
      grad[q][TENSOR - 1] = value;
    }
  }
}

INLINE void velocity_gradient_transposed(const reals flux[POINTS][TENSOR], reals nodal[DIM][NODES])
{
  /* So many nodes at a time keep their sums in the registers. */
  enum { BLOCK = DIM == 3 ? 3 : NODES };
  for (int first = 0; first < NODES; first += BLOCK) {
    reals sum[DIM][BLOCK] = {0};
    FOR(q, POINTS) {
      UNROLL(j, DIM) UNROLL(n, BLOCK) UNROLL(i, DIM)
        sum[i][n] += VELOCITY_SLOPES[q][first + n][j] * flux[q][i * DIM + j];
      if (HOOP)
        UNROLL(n, BLOCK) sum[0][n] += VELOCITY_VALUES[q][first + n] * flux[q][TENSOR - 1];
    }
    UNROLL(i, DIM) UNROLL(n, BLOCK) nodal[i][first + n] = sum[i][n];
  }
}

INLINE void pressure_values(const reals nodal[CORNERS], reals x[POINTS])
{
  UNROLL(q, POINTS) {
    x[q] = (reals){0};
    UNROLL(n, CORNERS) x[q] += PRESSURE_VALUES[q][n] * nodal[n];
  }
}

INLINE void pressure_values_transposed(reals x[POINTS], reals nodal[CORNERS])
{
  UNROLL(n, CORNERS) {
    nodal[n] = (reals){0};
    UNROLL(q, POINTS) nodal[n] += PRESSURE_VALUES[q][n] * x[q];
  }
}
