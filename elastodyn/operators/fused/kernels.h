/* The cells of one material, in batches of lanes(). The last axis of each array runs over a batch.
 * Spare lanes repeat a real cell, with no volume. */
typedef struct {
  long batches;
  const int *velocity_entries; /* [batch][node] */
  const int *pressure_entries; /* [batch][corner] */
  const double *geometry;      /* [batch][point, or one if affine]: the inverse Jacobian, then |det| */
  const double *fields;        /* [batch][point][field] */
  const double *uniforms;
  const double *values;        /* [batch][point][value]: the history variables, before the step */
  const double *old_u, *v;     /* the displacement before the step, and the velocity that viscosity feels */
} Cells;

int lanes(void);

/* Every kernel adds to its output vectors. A coupling is a table of stored.h, with a cofactor at each point. */

/* Any output may be NULL. force gains stress_weight P_dev + cofactor_weight p H. The coupling G is set
 * to cofactor_weight H, or gains it if extend_G. D is set to g'(J) H. volume_strain gains g(J). */
void linearise(const Cells *cells, const double *u, const double *p, double stress_weight,
               double cofactor_weight, double *force, void *G, int extend_G, void *D,
               double *volume_strain);

/* Unlike those of stored.h, these compute in double precision. */
void gradient(const Cells *cells, const void *G, const double *p, double *force);
void divergence(const Cells *cells, const void *D, const double *v, double *rate);

void tangent(const Cells *cells, const double *u, const double *p, const double *direction,
             double *force);

/* Sets the arrays of operators.Tangents, each [cell][point][...], for count batches from first. */
void tangents(const Cells *cells, long first, long count, const double *u, const double *p,
              double *moduli, double *cofactor, double *strain, double *slope, double *trace,
              double *volume);

/* bounds[batch] is set to a bound on the tangent modulus of P_dev anywhere in each cell. */
void modulus_bounds(const Cells *cells, const double *u, double *bounds);

/* totals gains the strain energy, the active potential, the volume and the step's dissipation; its last
 * two entries keep the least J and slack. Unless they are NULL, values is set to those after the step, and
 * stretches[batch] to a bound on the eigenvalues of C in each viscous cell. */
void measure(const Cells *cells, const double *u, const double *p, double *totals, double *values,
             double *stretches);
