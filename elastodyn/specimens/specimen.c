/* A material point along a path of strain.
 *
 * The numbers are complex, with a tiny imaginary part that carries a derivative. Branches see the real part.
 */
#include <complex.h>
#include <math.h>
#include <string.h>

#include "specimen.h"

#pragma GCC optimize("O1", "cx-limited-range")

typedef double complex vec;
typedef int mask;
#define INLINE static
#define splat(x) (x)

#define FUNCTION(name, value, slope) \
  static inline vec vec_##name(vec z) { const double x = creal(z), y = value; return CMPLX(y, (slope) * cimag(z)); }
FUNCTION(sqrt, sqrt(x), y ? 0.5 / y : 0) FUNCTION(rcbrt, pow(x, -1.0 / 3), -y / (3 * x))
FUNCTION(exp, exp(x), y) FUNCTION(log, log(x), 1 / x) FUNCTION(fabs, fabs(x), x < 0 ? -1 : 1)
FUNCTION(sin, sin(x), cos(x)) FUNCTION(cos, cos(x), -sin(x)) FUNCTION(tan, tan(x), 1 + y * y)
FUNCTION(sinh, sinh(x), cosh(x)) FUNCTION(cosh, cosh(x), sinh(x)) FUNCTION(tanh, tanh(x), 1 - y * y)
FUNCTION(asin, asin(x), 1 / sqrt(1 - x * x)) FUNCTION(acos, acos(x), -1 / sqrt(1 - x * x))
FUNCTION(atan, atan(x), 1 / (1 + x * x)) FUNCTION(erf, erf(x), M_2_SQRTPI * exp(-x * x))

static inline vec vec_select(mask condition, vec yes, vec no) { return condition ? yes : no; }

static inline vec vec_pow(vec a, vec b) { return creal(a) == 0 && creal(b) > 0 ? 0 : vec_exp(b * vec_log(a)); }

static inline vec vec_atan2(vec a, vec b)
{
  const double y = creal(a), x = creal(b);
  return CMPLX(atan2(y, x), (x * cimag(a) - y * cimag(b)) / (x * x + y * y));
}

typedef struct
{
  const double *uniform;
  const vec *constant, *old, *value;
  double dt;
} Point;

/* It defines SIZE, VALUES and respond. */
#include "point.h"

/* Newton's method for the last strains, at most two, whose stresses vanish. */
static int settle(const Point *at, int given, vec *strain, vec *stress, vec *tangent, vec *values)
{
  for (int iteration = 0; iteration < 60; iteration++)
  {
    respond(at, strain, stress, tangent, values);
    const int a = given, b = SIZE - 1;
    /* Beside a huge stress, nothing is known of the others. */
    if (a > b || cabs(tangent[a * SIZE + a]) < 1e-10 * cabs(stress[0]))
      return 1;
    vec first = stress[a] / tangent[a * SIZE + a], second = 0;
    if (a < b)
    {
      const vec ratio = tangent[b * SIZE + a] / tangent[a * SIZE + a];
      second = (stress[b] - ratio * stress[a]) / (tangent[b * SIZE + b] - ratio * tangent[a * SIZE + b]);
      first -= tangent[a * SIZE + b] / tangent[a * SIZE + a] * second;
    }
    const double size = fabs(creal(first)) + fabs(creal(second));
    const double slope = fabs(cimag(first)) + fabs(cimag(second));
    if (size < 1e-12 && (iteration > 8 || slope <= 1e-10 * (fabs(cimag(strain[b])) + STEP)))
      return 1;
    if (!isfinite(size))
      return 0;
    const double share = size > 0.2 ? 0.2 / size : 1;
    strain[a] -= share * first;
    strain[b] -= share * second;
  }
  return 0;
}

/* For each set of constants and each of `count` steps, `results` gets the strain, the stress and the tangent.
 * `path` has the first `given` strains, and guesses of the others. Where there is no equilibrium, the rest stays. */
void follow(int sets, int count, int given, const double *path, const double *steps, const double *constants,
            const double *uniform, double *results)
{
  const int width = SIZE * (2 + SIZE);
  for (int set = 0; set < sets; set++)
  {
    vec old[SIZE] = {0}, values[VALUES + 1] = {0}, updated[VALUES + 1], row[SIZE * (2 + SIZE)];
    Point at = {uniform, (const vec *)constants + set * CONSTANTS, old, values, 0};
    for (int n = 0; n < count; n++)
    {
      for (int i = 0; i < SIZE; i++)
        row[i] = path[n * SIZE + i] + (i < given || !n ? 0 : old[i] - path[(n - 1) * SIZE + i]);
      at.dt = steps[n];
      if (!settle(&at, given, row, row + SIZE, row + 2 * SIZE, updated))
        break;
      memcpy((vec *)results + ((size_t)set * count + n) * width, row, sizeof row);
      memcpy(old, row, sizeof old);
      memcpy(values, updated, VALUES * sizeof(vec));
    }
  }
}
