/* P2+ and P1 at the quadrature points, as small dense products with the tables in element.h. */

/* grad[q][i][j] is the derivative of component i along reference axis j. */
INLINE void velocity_gradient(const vec nodal[DIM][NODES], vec grad[POINTS][DIM][DIM])
{
  FOR(q, POINTS) {
    vec sum[DIM][DIM] = {0};
    UNROLL(n, NODES) UNROLL(j, DIM) UNROLL(i, DIM) sum[i][j] += VELOCITY_SLOPES[q][n][j] * nodal[i][n];
    UNROLL(i, DIM) UNROLL(j, DIM) grad[q][i][j] = sum[i][j];
  }
}

INLINE void velocity_gradient_transposed(const vec flux[POINTS][DIM][DIM], vec nodal[DIM][NODES])
{
  FOR(i, DIM) {
    vec sum[NODES] = {0};
    FOR(q, POINTS) UNROLL(j, DIM) UNROLL(n, NODES) sum[n] += VELOCITY_SLOPES[q][n][j] * flux[q][i][j];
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
