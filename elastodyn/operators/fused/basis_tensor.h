/* Q2 and Q1 at the three-point Gauss rule, by sum factorisation: one direction at a time.
 *
 * Nodes and points are in lexicographic order, x slowest. Each line operation splits its three values
 * into an even and an odd part, which halves the arithmetic of a 3x3 product. */

#define GAUSS ((real)0.7745966692414834) /* the outer points on [-1, 1] */

/* The stride along an axis, and the start of the n-th line that runs along it. */
#define STRIDE(axis) (DIM - 1 - (axis) == 0 ? 1 : DIM - 1 - (axis) == 1 ? 3 : 9)
#define LINE(n, axis) ((n) / STRIDE(axis) * 3 * STRIDE(axis) + (n) % STRIDE(axis))
#define LINES (POINTS / 3)

/* Values at the nodes become values at the points. */
INLINE void line_interpolate(reals *x, int s)
{
  const reals even = (real)0.4 * x[s] + (real)0.3 * (x[0] + x[2 * s]), odd = x[2 * s] - x[0];
  x[0] = even - GAUSS / 2 * odd;
  x[2 * s] = even + GAUSS / 2 * odd;
}

INLINE void line_interpolate_transposed(reals *x, int s)
{
  const reals even = x[0] + x[2 * s], odd = GAUSS / 2 * (x[2 * s] - x[0]);
  x[0] = (real)0.3 * even - odd;
  x[s] += (real)0.4 * even;
  x[2 * s] = (real)0.3 * even + odd;
}

/* Values at the points give derivatives at the points, on the unit interval. */
INLINE void line_differentiate(const reals *x, int s, reals *slope, int t)
{
  const reals middle = 1 / GAUSS * (x[2 * s] - x[0]), bend = x[0] + x[2 * s] - 2 * x[s];
  slope[0] = middle - 2 / GAUSS * bend;
  slope[t] = middle;
  slope[2 * t] = middle + 2 / GAUSS * bend;
}

INLINE void line_differentiate_transposed(const reals *slope, int t, reals *x, int s, int add)
{
  const reals middle = slope[0] + slope[t] + slope[2 * t], bend = 2 / GAUSS * (slope[2 * t] - slope[0]);
  x[0] = (add ? x[0] + bend : bend) - 1 / GAUSS * middle;
  x[s] = add ? x[s] - 2 * bend : -2 * bend;
  x[2 * s] = (add ? x[2 * s] + bend : bend) + 1 / GAUSS * middle;
}

/* grad[q][i * DIM + j] is the derivative of component i along reference axis j. With a hoop strain, the
 * value of the first component follows. */
INLINE void velocity_gradient(const reals nodal[DIM][NODES], reals grad[POINTS][TENSOR])
{
  FOR(i, DIM) {
    reals x[POINTS];
    UNROLL(n, NODES) x[n] = nodal[i][n];
    UNROLL(axis, DIM) UNROLL(n, LINES) line_interpolate(x + LINE(n, axis), STRIDE(axis));
    UNROLL(axis, DIM) UNROLL(n, LINES)
      line_differentiate(x + LINE(n, axis), STRIDE(axis), &grad[LINE(n, axis)][i * DIM + axis],
                         STRIDE(axis) * TENSOR);
    if (HOOP && i == 0)
      UNROLL(q, POINTS) grad[q][TENSOR - 1] = x[q];
  }
}

INLINE void velocity_gradient_transposed(const reals flux[POINTS][TENSOR], reals nodal[DIM][NODES])
{
  FOR(i, DIM) {
    reals x[POINTS];
    UNROLL(axis, DIM) UNROLL(n, LINES)
      line_differentiate_transposed(&flux[LINE(n, axis)][i * DIM + axis], STRIDE(axis) * TENSOR,
                                    x + LINE(n, axis), STRIDE(axis), axis > 0);
    if (HOOP && i == 0)
      UNROLL(q, POINTS) x[q] += flux[q][TENSOR - 1];
    UNROLL(axis, DIM) UNROLL(n, LINES) line_interpolate_transposed(x + LINE(n, axis), STRIDE(axis));
    UNROLL(n, NODES) nodal[i][n] = x[n];
  }
}

/* The pressure starts at the corners of the grid of points. Axis by axis it fills the lines that pass
 * through no middle point of a later axis. */
#define CORNER(n) (2 * ((n) % 2) + 6 * ((n) / 2 % 2) + 18 * ((n) / 4))
#define IS_FILLED(n, axis) ((n) % STRIDE(axis) % 3 != 1 && (n) % STRIDE(axis) / 3 != 1)

INLINE void pressure_values(const reals nodal[CORNERS], reals x[POINTS])
{
  UNROLL(n, CORNERS) x[CORNER(n)] = nodal[n];
  UNROLL(axis, DIM) UNROLL(n, LINES) if (IS_FILLED(n, axis)) {
    reals *line = x + LINE(n, axis);
    const int s = STRIDE(axis);
    const reals odd = line[2 * s] - line[0];
    line[s] = line[0] + (real)0.5 * odd;
    line[0] = line[s] - GAUSS / 2 * odd;
    line[2 * s] = line[s] + GAUSS / 2 * odd;
  }
}

/* Overwrites x. */
INLINE void pressure_values_transposed(reals x[POINTS], reals nodal[CORNERS])
{
  UNROLL(back, DIM) UNROLL(n, LINES) if (IS_FILLED(n, DIM - 1 - back)) {
    reals *line = x + LINE(n, DIM - 1 - back);
    const int s = STRIDE(DIM - 1 - back);
    const reals even = (real)0.5 * (line[0] + line[s] + line[2 * s]), odd = line[2 * s] - line[0];
    line[0] = even - GAUSS / 2 * odd;
    line[2 * s] = even + GAUSS / 2 * odd;
  }
  UNROLL(n, CORNERS) nodal[n] = x[CORNER(n)];
}
