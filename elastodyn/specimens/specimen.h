/* Complex arrays are passed as pairs of doubles. */
void follow(int sets, int count, int given, const double *path, const double *steps, const double *constants,
            const double *uniform, double *results);
