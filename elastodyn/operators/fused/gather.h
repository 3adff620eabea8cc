/* Between global vectors and the nodal values of one batch. entries[n][l] is where node n of the cell
 * in lane l starts. Lanes add one after another, so cells of a batch may share nodes. */

typedef int32_t lane_entries[LANES];

/* A batch's share of what is stored for a group of cells. */
typedef STORED_TYPE stored __attribute__((vector_size(sizeof(STORED_TYPE) * LANES), may_alias));
enum { BATCHES = sizeof(vec) / sizeof(stored) };

INLINE stored narrowed(vec x) { return __builtin_convertvector(x, stored); }

INLINE vec widened(stored x)
{
  /* GCC would convert each half on its own. */
#if LANES == 8
  if (BATCHES > 1)
    return _mm512_cvtps_pd(*(const __m256 *)&x);
#elif LANES == 4
  if (BATCHES > 1)
    return _mm256_cvtps_pd(*(const __m128 *)&x);
#endif
  return __builtin_convertvector(x, vec);
}

INLINE void gather_pressure(const lane_entries *entries, const double *p, vec nodal[CORNERS])
{
  UNROLL(n, CORNERS) {
    vec x;
    UNROLL(l, LANES) x[l] = p[entries[n][l]];
    nodal[n] = x;
  }
}

INLINE void scatter_pressure(const lane_entries *entries, const vec nodal[CORNERS], double *p)
{
  FOR(n, CORNERS) UNROLL(l, LANES) p[entries[n][l]] += nodal[n][l];
}

/* A node's x and y lie side by side, so they move as a pair and are sorted into lanes by shuffles. */
typedef double pair __attribute__((vector_size(16), aligned(8), may_alias));

#if LANES == 8
#define EVENS 0, 8, 2, 10, 4, 12, 6, 14
#define ODDS 1, 9, 3, 11, 5, 13, 7, 15
#elif LANES == 4
#define EVENS 0, 4, 2, 6
#define ODDS 1, 5, 3, 7
#else
#define EVENS 0, 2
#define ODDS 1, 3
#endif

#ifdef __clang__
#define SHUFFLE(a, b, order) __builtin_shufflevector(a, b, order)
#else
#define SHUFFLE(a, b, order) __builtin_shuffle(a, b, (mask){order})
#endif

/* The pairs of every other lane, starting with the first entry. */
INLINE vec load_pairs(const double *u, const int32_t *entries)
{
#if LANES == 8
  __m512 x = _mm512_castps128_ps512(_mm_loadu_ps((const float *)(u + entries[0])));
  x = _mm512_insertf32x4(x, _mm_loadu_ps((const float *)(u + entries[2])), 1);
  x = _mm512_insertf32x4(x, _mm_loadu_ps((const float *)(u + entries[4])), 2);
  return (vec)_mm512_insertf32x4(x, _mm_loadu_ps((const float *)(u + entries[6])), 3);
#elif LANES == 4
  return _mm256_insertf128_pd(_mm256_castpd128_pd256(_mm_loadu_pd(u + entries[0])),
                              _mm_loadu_pd(u + entries[2]), 1);
#else
  return *(const pair *)(u + entries[0]);
#endif
}

/* A table is read in one burst, too fast for the CPU's own prefetcher. So gathers and scatters, which
 * leave the memory bus idle, fetch the next one a little with each node. */
INLINE void prefetch_share(const void *upcoming, long bytes, int node)
{
  const int lines = (bytes / 64 + NODES - 1) / NODES;
  FOR(k, lines) __builtin_prefetch((const char *)upcoming + 64 * (node * lines + k), 0, 2);
}

INLINE void gather_node(const lane_entries entries, const double *u, vec x[DIM])
{
  const vec first = load_pairs(u, entries), second = load_pairs(u, entries + 1);
  x[0] = SHUFFLE(first, second, EVENS);
  x[1] = SHUFFLE(first, second, ODDS);
#if DIM == 3
  x[2] = SHUFFLE(load_pairs(u + 1, entries), load_pairs(u + 1, entries + 1), ODDS);
#endif
}

INLINE void gather_velocity(const lane_entries *entries, const double *u, vec nodal[DIM][NODES],
                            const void *upcoming, long bytes)
{
  FOR(n, NODES) {
    vec x[DIM];
    prefetch_share(upcoming, bytes, n);
    gather_node(entries[n], u, x);
    UNROLL(i, DIM) nodal[i][n] = x[i];
  }
}

INLINE void scatter_velocity(const lane_entries *entries, const vec nodal[DIM][NODES], double *u,
                             const void *upcoming, long bytes)
{
  vec pairs[NODES][2];
  FOR(n, NODES) {
    pairs[n][0] = SHUFFLE(nodal[0][n], nodal[1][n], EVENS);
    pairs[n][1] = SHUFFLE(nodal[0][n], nodal[1][n], ODDS);
  }
  FOR(n, NODES) {
    prefetch_share(upcoming, bytes, n);
    UNROLL(l, LANES) {
      double *node = u + entries[n][l];
      *(pair *)node += ((const pair *)&pairs[n][l % 2])[l / 2];
#if DIM == 3
      node[2] += ((const double *)&nodal[2][n])[l];
#endif
    }
  }
}
