/* What one core can do: read memory, and multiply and add in its widest registers. */
#include "simd.h"

enum { CHAINS = 12 };

double read_all(long count, const double *x)
{
  vec sums[4] = {0};
  for (long i = 0; i + 4 <= count / LANES; i += 4)
    UNROLL(k, 4) sums[k] += ((const vec *)x)[i + k];
  return (sums[0] + sums[1] + sums[2] + sums[3])[0];
}

/* Returns how many operations it did. Independent chains hide the latency. */
double multiply_add(long count, double factor, double *out)
{
  vec x[CHAINS];
  UNROLL(k, CHAINS) x[k] = splat(k);
  for (long i = 0; i < count; i++)
    UNROLL(k, CHAINS) x[k] = x[k] * factor + factor;
  UNROLL(k, CHAINS) UNROLL(l, LANES) *out += x[k][l];
  return 2.0 * count * CHAINS * LANES;
}
