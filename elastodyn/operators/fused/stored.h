/* Products with what is stored at the quadrature points. They hold no physics, and add to their outputs.
 *
 * They compute in STORED_TYPE, on groups of lanes() cells: two batches of kernels.h in single precision.
 * Entries are by batch, as there. A table is [group][point][...][cell], acts on gradients in the reference
 * cell, and includes the quadrature weight. */
typedef struct {
  const int *velocity_entries, *pressure_entries;
} Entries;

int lanes(void);

/* These two run over the groups from first up to end. */
void gradient(const Entries *cells, long first, long end, const void *G, const double *p, double *force);
void divergence(const Entries *cells, long first, long end, const void *D, const double *v, double *rate);

/* rate gains D diag(inverse_mass) (force + G p), in one sweep: D follows G closely enough to find the
 * coupling still in the cache. Each of the stages + 1 rows of the schedule says how far G, the scaling
 * of force and D have got. */
void schur(const Entries *cells, long stages, const long *schedule, const void *G, const void *D,
           const double *p, const double *inverse_mass, double *force, double *rate);

/* Puts the symmetric part of moduli[cell][point][size][size] in a table, as its lower triangle. */
void store(long count, const int *cells, int size, const double *moduli, void *table);

/* The table holds the moduli of the whole gradient, or of each component's own. */
void stiffness(const Entries *cells, long groups, const void *table, const double *x, double *force);
void laplacian(const Entries *cells, long groups, const void *table, const double *x, double *force);
