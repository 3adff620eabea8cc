/* P2+ and P1 at the quadrature points, as small dense products with the tables in element.h. */

/* grad[q][i * DIM + j] is the derivative of component i along reference axis j. With a hoop strain, the
 * value of the first component follows. */
INLINE void velocity_gradient(const vec nodal[DIM][NODES], vec grad[POINTS][TENSOR])
{
  FOR(q, POINTS) {
    vec sum[DIM][DIM] = {0};
    UNROLL(n, NODES) UNROLL(j, DIM) UNROLL(i, DIM) sum[i][j] += VELOCITY_SLOPES[q][n][j] * nodal[i][n];
    UNROLL(i, DIM) UNROLL(j, DIM) grad[q][i * DIM + j] = sum[i][j];
    if (HOOP) {
      vec value = splat(0);
      UNROLL(n, NODES) value += VELOCITY_VALUES[q][n] * nodal[0][n];
      grad[q][TENSOR - 1] = value;
    }
  }
}

INLINE void velocity_gradient_transposed(const vec flux[POINTS][TENSOR], vec nodal[DIM][NODES])
{
  FOR(i, DIM) {
    vec sum[NODES] = {0};
    FOR(q, POINTS) UNROLL(j, DIM) UNROLL(n, NODES) sum[n] += VELOCITY_SLOPES[q][n][j] * flux[q][i * DIM + j];
    if (HOOP && i == 0)
      FOR(q, POINTS) UNROLL(n, NODES) sum[n] += VELOCITY_VALUES[q][n] * flux[q][TENSOR - 1];
    UNROLL(n, NODES) nodal[i][n] = sum[n];
  }
}

INLINE void pressure_values(const vec nodal[CORNERS], vec x[POINTS])
{
  UNROLL(q, POINTS) {
    x[q] = splat(0);
    UNROLL(n, CORNERS) x[q] += PRESSURE_VALUES[q][n] * nodal[n];
  }
}

INLINE void pressure_values_transposed(vec x[POINTS], vec nodal[CORNERS])
{
  UNROLL(n, CORNERS) {
    nodal[n] = splat(0);
    UNROLL(q, POINTS) nodal[n] += PRESSURE_VALUES[q][n] * x[q];
  }
}
