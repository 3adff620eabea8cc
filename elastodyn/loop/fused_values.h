/* What does not change from call to call. Arrays run over all the rank's cells. */
typedef struct {
  const int *nodes, *corners; /* [cell][node], in the kernels' order */
  const double *x;            /* the undeformed positions, laid out as a displacement */
  const double *fields;       /* [cell][point][field] */
  const long *slots;          /* [cell]: where its history variables start */
  const double *uniforms;
} Body;

int lanes(void);

/* Sets out[entry][point][cell] for count cells, which is a multiple of lanes(). */
void evaluate(const Body *body, long count, const int *cells, const double *u, const double *rate,
              const double *p, const double *variables, double *out);
