int lanes(void);

/* out[value][point][cell] for count cells, which is a multiple of lanes(). The dofmaps list each cell's
 * nodes in the kernels' order. x holds the undeformed positions as u does the displacements, and fields is
 * [cell][point][field]. */
void evaluate(long count, const int *cells, const int *nodes, const int *corners, const double *x,
              const double *u, const double *p, const double *fields, const double *uniforms, double *out);
