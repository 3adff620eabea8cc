/* out = scale * (sum of weights[k] * terms[k]), entry by entry. scale may be NULL. */
void combine(long size, double *out, const double *scale, int count, const double *weights,
             const double **terms);

/* The sum of weight * a * b. weight may be NULL. */
double dot(long size, const double *weight, const double *a, const double *b);
