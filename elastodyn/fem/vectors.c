/* Vector arithmetic in one pass over memory. NumPy takes a pass and a temporary per operation. */
#include "vectors.h"

static inline __attribute__((always_inline)) void
combine_fixed(long size, double *out, const double *scale, int count, const double *restrict weights,
              const double **restrict terms)
{
#pragma GCC ivdep
  for (long i = 0; i < size; i++) {
    double sum = weights[0] * terms[0][i];
    for (int k = 1; k < count; k++)
      sum += weights[k] * terms[k][i];
    out[i] = scale ? scale[i] * sum : sum;
  }
}

void combine(long size, double *out, const double *scale, int count, const double *weights,
             const double **terms)
{
  /* The loop vectorises only when the compiler knows the count. */
#define CASE(n)                                                                                    \
  case n:                                                                                          \
    if (scale)                                                                                     \
      combine_fixed(size, out, scale, n, weights, terms);                                          \
    else                                                                                           \
      combine_fixed(size, out, 0, n, weights, terms);                                              \
    break
  switch (count) {
    CASE(1); CASE(2); CASE(3); CASE(4); CASE(5); CASE(6); CASE(7); CASE(8);
  default:
    combine_fixed(size, out, scale, count, weights, terms);
  }
}

double dot(long size, const double *weight, const double *a, const double *b)
{
  enum { WIDTH = 16 };
  double partial[WIDTH] = {0}, sum = 0;
  long i = 0;
  if (weight)
    for (; i + WIDTH <= size; i += WIDTH)
      for (int k = 0; k < WIDTH; k++)
        partial[k] += weight[i + k] * a[i + k] * b[i + k];
  else
    for (; i + WIDTH <= size; i += WIDTH)
      for (int k = 0; k < WIDTH; k++)
        partial[k] += a[i + k] * b[i + k];
  for (; i < size; i++)
    sum += (weight ? weight[i] : 1) * a[i] * b[i];
  for (int k = 0; k < WIDTH; k++)
    sum += partial[k];
  return sum;
}

void relax(long size, double kept, double *restrict x, const double *change, double *restrict excess,
           const double *diagonal)
{
  for (long i = 0; i < size; i++) {
    x[i] += change[i];
    excess[i] = kept * excess[i] - diagonal[i] * change[i];
  }
}

static inline __attribute__((always_inline)) void
blocks_fixed(long count, int dim, const long *nodes, const double *matrix, const double *x, double *out,
             int add)
{
  for (long n = 0; n < count; n++, matrix += dim * dim) {
    double product[3] = {0};
    for (int i = 0; i < dim; i++)
      for (int j = 0; j < dim; j++)
        product[i] += matrix[i * dim + j] * x[dim * nodes[n] + j];
    for (int i = 0; i < dim; i++)
      out[dim * nodes[n] + i] = product[i] + (add ? out[dim * nodes[n] + i] : 0);
  }
}

void multiply_blocks(long count, int dim, const long *nodes, const double *matrices, const double *x,
                     double *out, int add)
{
  if (dim == 3)
    blocks_fixed(count, 3, nodes, matrices, x, out, add);
  else
    blocks_fixed(count, 2, nodes, matrices, x, out, add);
}
