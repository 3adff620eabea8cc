/* A stiffness whose moduli are stored. Cells are in batches of lanes(), and the arrays are
 * entries[batch][node][lane] and table[batch][point][upper triangle of the moduli][lane]. */
int lanes(void);

/* Stores the symmetric part of moduli[k][point][row][column] as that of cell cells[k]. */
void store(long count, const int *cells, const double *moduli, float *table);

/* force gains the stiffness times direction. */
void apply(long batches, const int *entries, const float *table, const double *direction, double *force);

/* The same, but it may compute in single precision. */
void apply_roughly(long batches, const int *entries, const float *table, const double *direction,
                   double *force);
