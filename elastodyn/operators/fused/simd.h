/* A vec holds one value for each cell of a batch. Its width follows the CPU that is compiled for. */
#include <math.h>
#include <stdint.h>
#ifdef __AVX2__
#include <immintrin.h>
#endif

#if defined(__AVX512F__)
#define LANES 8
#define GLIBC_VECTOR(name) _ZGVeN8v_##name
#elif defined(__AVX2__)
#define LANES 4
#define GLIBC_VECTOR(name) _ZGVdN4v_##name
#else
#define LANES 2
#define GLIBC_VECTOR(name) _ZGVbN2v_##name
#endif

typedef double vec __attribute__((vector_size(8 * LANES)));
typedef int64_t mask __attribute__((vector_size(8 * LANES)));

#define INLINE static inline __attribute__((always_inline))
/* The compiler takes long over each copy of a large function. */
#ifdef __clang__
#define ONE_COPY __attribute__((noinline))
#else
#define ONE_COPY __attribute__((noipa))
#endif
#define FOR(i, count) for (int i = 0; i < (count); i++)
#define UNROLL(i, count) _Pragma("GCC unroll 64") FOR(i, count)

INLINE vec splat(double x) { return x - (vec){0}; }

INLINE vec vec_select(mask condition, vec yes, vec no)
{
  return (vec)((condition & (mask)yes) | (~condition & (mask)no));
}

/* A store that does not first read its cache line from memory. */
INLINE void stream(vec *to, vec x)
{
#if LANES == 8
  _mm512_stream_pd((double *)to, x);
#elif LANES == 4
  _mm256_stream_pd((double *)to, x);
#else
  *to = x;
#endif
}

#define LANE_BY_LANE(name)                                                                         \
  INLINE vec vec_##name(vec x) { UNROLL(l, LANES) x[l] = name(x[l]); return x; }
#define LANE_BY_LANE_2(name)                                                                       \
  INLINE vec vec_##name(vec x, vec y) { UNROLL(l, LANES) x[l] = name(x[l], y[l]); return x; }

#if defined(__x86_64__) && defined(__GLIBC__) && __GLIBC__ * 100 + __GLIBC_MINOR__ >= 222
#define VECTORISED(name)                                                                           \
  __attribute__((const)) vec GLIBC_VECTOR(name)(vec);                                              \
  INLINE vec vec_##name(vec x) { return GLIBC_VECTOR(name)(x); }
#else
#define VECTORISED LANE_BY_LANE
#endif

VECTORISED(exp) VECTORISED(log) VECTORISED(sin) VECTORISED(cos)
LANE_BY_LANE(sqrt) LANE_BY_LANE(fabs) LANE_BY_LANE(erf) LANE_BY_LANE(tan)
LANE_BY_LANE(sinh) LANE_BY_LANE(cosh) LANE_BY_LANE(tanh)
LANE_BY_LANE(asin) LANE_BY_LANE(acos) LANE_BY_LANE(atan)
LANE_BY_LANE_2(pow) LANE_BY_LANE_2(atan2)

/* x^(-1/3), which every isochoric energy needs. Like pow, it is NaN for an inverted cell. */
INLINE vec vec_rcbrt(vec x)
{
  typedef float floats __attribute__((vector_size(4 * LANES)));
  typedef int32_t integers __attribute__((vector_size(4 * LANES)));
  /* A float's bits are nearly its logarithm, so a third of them gives a start within 4%. */
  const floats rough = __builtin_convertvector(x, floats), bits = __builtin_convertvector((integers)rough, floats);
  floats z = (floats)(0x54a21d2a - __builtin_convertvector(bits * (1.0f / 3), integers));
  /* Two passes sum the series of (1 - e)^(-1/3), in an order that keeps the chain of dependences short. */
  const floats d = 1 - (rough * z) * (z * z);
  z = (z + (z * d) * (1.0f / 3 + d * (2.0f / 9))) + (z * d) * (d * d) * (14.0f / 81 + d * (35.0f / 243));
  vec y = __builtin_convertvector(z, vec);
  const vec e = 1 - (x * y) * (y * y);
  y += (y * e) * ((1.0 / 3 + e * (2.0 / 9)) + (e * e) * (14.0 / 81));
  return vec_select(x > 0, y, splat(NAN));
}
