/* The strict lower part of L in L D L^T, in panels of up to four columns that share their rows.
 * A panel's values are its own triangle, row by row, and then a row of `width` for each of its rows. */
typedef struct {
  long panels;
  const int *columns; /* where each panel starts, and where the last one ends */
  const long *starts; /* likewise, in `rows` */
  const int *rows;
  const void *values;
  const double *inverse_pivots;
  long value_count;
} Factor;

/* x has one row of lanes() right-hand sides per unknown. */
int lanes(void);

/* Eliminate the factor's columns from x, and divide them by their pivots. */
void forward(const Factor *factor, double *x);
void backward(const Factor *factor, double *x);

/* Between x and the nodes of a vector with `block` entries to a node, of which `chosen` has a bit each. */
void gather(long count, const int *nodes, int block, const double *vector, double *x);
void scatter(long count, const int *nodes, int block, int chosen, const double *x, double *vector);

/* Pack the first `count` columns of L, which has sorted rows and its diagonal. Returns the panels. */
long pack(long count, const int *pointers, const int *indices, const double *data, int *columns,
          long *starts, int *rows, void *values);
