/* out = scale * (sum of weights[k] * terms[k]), entry by entry. scale may be NULL. */
void combine(long size, double *out, const double *scale, int count, const double *weights,
             const double **terms);

/* The sum of weight * a * b. weight may be NULL. */
double dot(long size, const double *weight, const double *a, const double *b);

void relax(long size, double kept, double *x, const double *change, double *excess, const double *diagonal);

/* At the nodes, out becomes each matrix times x, or gains that. It may be x itself. */
void multiply_blocks(long count, int dim, const long *nodes, const double *matrices, const double *x,
                     double *out, int add);
