/* Triangular solves for several right-hand sides at once. sizes.h defines LANES and VALUE. */
#include "cholesky.h"
#include "sizes.h"

#define INLINE static inline __attribute__((always_inline))
#define FOR(i, count) for (long i = 0; i < (count); i++)
#define UNROLL(i, count) _Pragma("GCC unroll 4") for (int i = 0; i < (count); i++)
#define WIDEST 4

#if LANES == 1
typedef double row;
#else
typedef double row __attribute__((vector_size(8 * LANES), aligned(8)));
#endif

int lanes(void) { return LANES; }

INLINE const VALUE *forward_panel(const Factor *factor, long k, int width, const VALUE *value, row *x)
{
  const long first = factor->columns[k];
  row own[WIDEST];
  UNROLL(j, width) {
    own[j] = x[first + j];
    UNROLL(i, j) own[j] -= (double)*value++ * own[i];
    x[first + j] = factor->inverse_pivots[first + j] * own[j];
  }
  for (long r = factor->starts[k], end = factor->starts[k + 1]; r < end; r++, value += width) {
    row sum = x[factor->rows[r]];
    UNROLL(j, width) sum -= (double)value[j] * own[j];
    x[factor->rows[r]] = sum;
  }
  return value;
}

INLINE const VALUE *backward_panel(const Factor *factor, long k, int width, const VALUE *value, row *x)
{
  const long first = factor->columns[k];
  row own[WIDEST];
  UNROLL(j, width) own[j] = x[first + j];
  for (long r = factor->starts[k + 1], start = factor->starts[k]; r-- > start;) {
    const row below = x[factor->rows[r]];
    value -= width;
    UNROLL(j, width) own[j] -= (double)value[j] * below;
  }
  UNROLL(back, width) {
    const int j = width - 1 - back;
    value -= j;
    UNROLL(i, j) own[i] -= (double)value[i] * own[j];
    x[first + j] = own[j];
  }
  return value;
}

/* The loops unroll only when the compiler knows the width. */
#define BY_WIDTH(sweep)                                                                            \
  switch (factor->columns[k + 1] - factor->columns[k]) {                                           \
  case 1: value = sweep(factor, k, 1, value, (row *)x); break;                                     \
  case 2: value = sweep(factor, k, 2, value, (row *)x); break;                                     \
  case 3: value = sweep(factor, k, 3, value, (row *)x); break;                                     \
  default: value = sweep(factor, k, WIDEST, value, (row *)x);                                      \
  }

void forward(const Factor *factor, double *x)
{
  const VALUE *value = factor->values;
  FOR(k, factor->panels) BY_WIDTH(forward_panel)
}

void backward(const Factor *factor, double *x)
{
  const VALUE *value = (const VALUE *)factor->values + factor->value_count;
  for (long k = factor->panels; k-- > 0;) BY_WIDTH(backward_panel)
}

void gather(long count, const int *nodes, int block, const double *vector, double *x)
{
  FOR(n, count) UNROLL(i, LANES) x[LANES * n + i] = i < block ? vector[(long)block * nodes[n] + i] : 0;
}

void scatter(long count, const int *nodes, int block, int chosen, const double *x, double *vector)
{
  FOR(n, count) UNROLL(i, LANES) if (chosen >> i & 1) vector[(long)block * nodes[n] + i] = x[LANES * n + i];
}

/* Whether a column's rows below its diagonal are exactly those of the next column. */
static int continues(const int *pointers, const int *indices, long column)
{
  const long own = pointers[column] + 1, next = pointers[column + 1], length = pointers[column + 2] - next;
  if (next - own != length)
    return 0;
  FOR(r, length) if (indices[own + r] != indices[next + r]) return 0;
  return 1;
}

long pack(long count, const int *pointers, const int *indices, const double *data, int *columns,
          long *starts, int *rows, void *values)
{
  VALUE *value = values;
  long panels = 0, filled = 0;
  columns[0] = starts[0] = 0;
  for (long first = 0, width; first < count; first += width) {
    for (width = 1; width < WIDEST && first + width < count; width++)
      if (!continues(pointers, indices, first + width - 1))
        break;
    FOR(r, pointers[first + 1] - pointers[first]) {
      if (r >= width)
        rows[filled++] = indices[pointers[first] + r];
      FOR(j, r < width ? r : width) *value++ = data[pointers[first + j] + r - j];
    }
    columns[++panels] = first + width;
    starts[panels] = filled;
  }
  return panels;
}
