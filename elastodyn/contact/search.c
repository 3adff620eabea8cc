/* The nearest facets to points, and mortar integrals between facets. */
#include <math.h>
#include <string.h>

#include "search.h"

#pragma GCC optimize("O2")
#define EACH(i) for (int i = 0; i < 3; i++)

/* The cosine below which two normals make a corner. */
static const double CORNER = 0.77;
/* A box has the least place and normal, and the greatest. A facet's also has its least level along that. */
enum { LEVEL = 12, BOX = 13 };
static const double QUADRILATERAL[][2] = {{0, 0}, {1, 0}, {1, 1}, {0, 1}}, TRIANGLE[][2] = {{0, 0}, {1, 0}, {0, 1}};

static inline double dot(const double *a, const double *b) { return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]; }

static inline void cross(const double *a, const double *b, double *c)
{
  EACH(i) c[i] = a[(i + 1) % 3] * b[(i + 2) % 3] - a[(i + 2) % 3] * b[(i + 1) % 3];
}

static inline void evaluate(const double *shape, double s, double t, double *x, double *by_s, double *by_t)
{
  EACH(i)
  {
    double value[3], slope[3];
    EACH(a)
    {
      const double *c = shape + 9 * a + i;
      value[a] = c[0] + t * (c[3] + t * c[6]);
      slope[a] = c[3] + 2 * t * c[6];
    }
    x[i] = value[0] + s * (value[1] + s * value[2]);
    by_s[i] = value[1] + 2 * s * value[2];
    by_t[i] = slope[0] + s * (slope[1] + s * slope[2]);
  }
}

static void place(const double *shape, double sign, double s, double t, double *x, double *normal)
{
  double by_s[3], by_t[3];
  evaluate(shape, s, t, x, by_s, by_t);
  cross(by_s, by_t, normal);
  const double scale = sign / sqrt(dot(normal, normal) + 1e-300);
  EACH(i) normal[i] *= scale;
}

static void shape_of(const Faces *faces, int f, const double *x, double *shape)
{
  const int count = faces->nodes_per_facet, dim = faces->dim;
  double sums[9][4] = {{0}};
  for (int k = 0; k < count; k++)
  {
    const double *node = x + (long)dim * faces->nodes[f * count + k];
    const double padded[] = {node[0], node[1], dim == 3 ? node[2] : 0, 0};
    for (int m = 0; m < 9; m++)
      for (int i = 0; i < 4; i++)
        sums[m][i] += faces->basis[m * count + k] * padded[i];
  }
  sums[1][2] += dim == 2 ? faces->height : 0;
  for (int m = 0; m < 9; m++)
    memcpy(shape + 3 * m, sums[m], 3 * sizeof(double));
}

static void centre_of(const Faces *faces, int f, double *x, double *normal)
{
  const double middle = faces->is_triangle ? 1.0 / 3 : 0.5;
  place(faces->shapes + 27 * f, faces->signs[f], middle, middle, x, normal);
}

static int corners_of(const Faces *faces, int f, double corners[][3])
{
  double unused[2][3];
  const double(*at)[2] = faces->is_triangle ? TRIANGLE : QUADRILATERAL;
  for (int k = 0; k < 4 - faces->is_triangle; k++)
    evaluate(faces->shapes + 27 * f, at[k][0], at[k][1], corners[k], unused[0], unused[1]);
  return 4 - faces->is_triangle;
}

/* Gauss and Newton's method for the foot of a point, which may lie a little outside the facet. */
static void project(const double *shape, const double *p, double *s, double *t)
{
  *s = *t = 0.4;
  for (int iteration = 0; iteration < 12; iteration++)
  {
    double x[3], a[3], b[3];
    evaluate(shape, *s, *t, x, a, b);
    EACH(i) x[i] = p[i] - x[i];
    const double aa = dot(a, a), ab = dot(a, b), bb = dot(b, b), ax = dot(a, x), bx = dot(b, x);
    const double det = aa * bb - ab * ab + 1e-300, s0 = *s, t0 = *t;
    *s = fmin(fmax(*s + (bb * ax - ab * bx) / det, -0.5), 1.5);
    *t = fmin(fmax(*t + (aa * bx - ab * ax) / det, -0.5), 1.5);
    if (fabs(*s - s0) + fabs(*t - t0) < 1e-9)
      return;
  }
}

static void nearest_on(const Faces *faces, int f, const double *p, double *s, double *t)
{
  project(faces->shapes + 27 * f, p, s, t);
  if (*s >= 0 && *t >= 0 && (faces->is_triangle ? *s + *t : fmax(*s, *t)) <= 1)
    return;
  double corners[4][3], least = INFINITY;
  const double(*at)[2] = faces->is_triangle ? TRIANGLE : QUADRILATERAL;
  const int count = corners_of(faces, f, corners);
  for (int k = 0; k < count; k++)
  {
    const int next = (k + 1) % count;
    double edge[3], arm[3], x[3], unused[2][3];
    EACH(i) edge[i] = corners[next][i] - corners[k][i], arm[i] = p[i] - corners[k][i];
    const double share = fmin(fmax(dot(arm, edge) / (dot(edge, edge) + 1e-300), 0), 1);
    const double a = at[k][0] + share * (at[next][0] - at[k][0]), b = at[k][1] + share * (at[next][1] - at[k][1]);
    evaluate(faces->shapes + 27 * f, a, b, x, unused[0], unused[1]);
    EACH(i) x[i] -= p[i];
    if (dot(x, x) < least)
      least = dot(x, x), *s = a, *t = b;
  }
}

static void fit(Faces *faces, int branch, int low, int high)
{
  double *box = faces->boxes + BOX * branch;
  if (high - low > 1)
  {
    const int middle = (low + high) / 2;
    fit(faces, 2 * branch, low, middle);
    fit(faces, 2 * branch + 1, middle, high);
    const double *a = faces->boxes + 2 * BOX * branch, *b = a + BOX;
    for (int i = 0; i < 6; i++)
      box[i] = a[i] < b[i] ? a[i] : b[i], box[6 + i] = a[6 + i] > b[6 + i] ? a[6 + i] : b[6 + i];
    return;
  }
  double x[3], unused[2][3];
  shape_of(faces, faces->order[low], faces->x, faces->shapes + 27 * faces->order[low]);
  centre_of(faces, faces->order[low], box, box + 3);
  memcpy(box + 6, box, 6 * sizeof(double));
  box[LEVEL] = INFINITY;
  EACH(a) EACH(b) if (!faces->is_triangle || a + b < 3)
  {
    evaluate(faces->shapes + 27 * faces->order[low], a / 2.0, b / 2.0, x, unused[0], unused[1]);
    EACH(i) box[i] = x[i] < box[i] ? x[i] : box[i], box[6 + i] = x[i] > box[6 + i] ? x[i] : box[6 + i];
    box[LEVEL] = dot(x, box + 3) < box[LEVEL] ? dot(x, box + 3) : box[LEVEL];
  }
}

void refit(Faces *faces) { fit(faces, 1, 0, faces->count); }

typedef struct
{
  const Faces *faces;
  const Point *point;
  double opposition, square; /* The square of the distance to beat. */
  const Hit *first;
  Hit *best;
} Query;

static inline double distance_squared(const double *box, const double *x)
{
  double sum = 0;
  EACH(i)
  {
    const double below = box[i] - x[i], above = x[i] - box[6 + i], most = below > above ? below : above;
    sum += most > 0 ? most * most : 0;
  }
  return sum;
}

static inline double least_cosine(const double *box, const double *normal)
{
  double sum = 0;
  EACH(i) sum += normal[i] * box[normal[i] > 0 ? 3 + i : 9 + i];
  return sum;
}

/* The most that a point can be in front of any facet in a box. */
static inline double greatest_gap(const double *box, const double *x)
{
  double sum = 0;
  EACH(i)
  {
    const double most = x[i] - box[i], least = x[i] - box[6 + i];
    const double a = box[3 + i] * (box[3 + i] > 0 ? most : least), b = box[9 + i] * (box[9 + i] > 0 ? most : least);
    sum += a > b ? a : b;
  }
  return sum;
}

static void try_facet(Query *query, int f)
{
  const Faces *faces = query->faces;
  const Point *point = query->point;
  for (int k = 0; k < faces->nodes_per_facet; k++)
    if (faces->nodes[f * faces->nodes_per_facet + k] == point->node)
      return;
  Hit hit = {.facet = f};
  double x[3], normal[3];
  nearest_on(faces, f, point->x, &hit.s, &hit.t);
  place(faces->shapes + 27 * f, faces->signs[f], hit.s, hit.t, x, hit.normal);
  EACH(i) x[i] = point->x[i] - x[i];
  const double square = dot(x, x);
  hit.gap = dot(x, hit.normal);
  hit.beyond = sqrt(fmax(square - hit.gap * hit.gap, 0));
  /* Off a convex kink lies a wedge that no facet's normals cover. */
  if (!(square < query->square) || hit.beyond > point->slack + 0.4 * fabs(hit.gap))
    return;
  const double depth = fmin(point->depth, faces->depths[f]) + point->lift;
  if (hit.gap < -depth)
  {
    double earlier[27];
    shape_of(faces, f, faces->earlier, earlier);
    place(earlier, faces->signs[f], hit.s, hit.t, x, normal);
    if (dot(point->earlier, normal) - dot(x, normal) < -depth)
      return;
  }
  if (query->first)
  {
    centre_of(faces, f, x, normal);
    EACH(i) x[i] -= point->x[i];
    if (dot(x, query->first->normal) + query->first->gap <= 0)
      return;
  }
  *query->best = hit;
  query->square = square;
}

static void descend(Query *query, int branch, int low, int high)
{
  const double *box = query->faces->boxes + BOX * branch, *x = query->point->x;
  if (least_cosine(box, query->point->normal) > query->opposition || !(distance_squared(box, x) < query->square)
      || (query->first && least_cosine(box, query->first->normal) > CORNER))
    return;
  if (high - low == 1)
  {
    /* Near a convex edge, most facets in reach have the point far behind them. */
    if (dot(x, box + 3) - box[LEVEL] > -query->point->farthest_behind)
      try_facet(query, query->faces->order[low]);
    return;
  }
  if (greatest_gap(box, x) < -query->point->farthest_behind)
    return;
  const int bounds[] = {low, (low + high) / 2, high};
  const double *children = query->faces->boxes + 2 * BOX * branch;
  const int nearer = distance_squared(children + BOX, x) < distance_squared(children, x);
  descend(query, 2 * branch + nearer, bounds[nearer], bounds[nearer + 1]);
  descend(query, 2 * branch + !nearer, bounds[!nearer], bounds[!nearer + 1]);
}

void search(const Faces *faces, int count, const Point *points, double opposition, Hit *hits)
{
  for (int n = 0; n < count; n++, hits += 2)
  {
    hits[0].facet = hits[1].facet = -1;
    for (int k = 0; k < 2 && (!k || hits->facet >= 0); k++)
    {
      Query query = {faces, points + n, opposition, points[n].reach * points[n].reach, k ? hits : 0, hits + k};
      descend(&query, 1, 0, faces->count);
    }
  }
}

static inline void area_of(const Faces *faces, int f, const double *x, double *area)
{
  const int *own = faces->nodes + f * faces->nodes_per_facet;
  const double *a = x + (long)faces->dim * own[0], *b = x + (long)faces->dim * own[1];
  double first[3] = {b[0] - a[0], b[1] - a[1], 0}, second[3] = {0, 0, 1};
  if (faces->dim == 3)
    EACH(i) first[i] = x[3L * own[3 - faces->is_triangle] + i] - a[i], second[i] = x[3L * own[2] + i] - b[i];
  cross(first, second, area);
}

void areas(const Faces *faces, const double *x, double *areas)
{
  for (long f = 0; f < faces->count; f++)
    area_of(faces, f, x, areas + 3 * f);
}

int is_within(const Faces *faces, int nodes, const double *x, const double *then, const double *allowed,
              double cosine)
{
  const int dim = faces->dim;
  double flight[3] = {0};
  for (long n = 0; n < nodes; n++)
    EACH(i) flight[i] += i < dim ? x[dim * n + i] - then[dim * n + i] : 0;
  EACH(i) flight[i] /= nodes;
  for (long n = 0; n < nodes; n++)
  {
    double move[3];
    EACH(i) move[i] = i < dim ? x[dim * n + i] - then[dim * n + i] - flight[i] : 0;
    if (!(dot(move, move) <= allowed[n] * allowed[n]))
      return 0;
  }
  for (int f = 0; f < faces->count && cosine > -1; f++)
  {
    double a[3], b[3];
    area_of(faces, f, x, a);
    area_of(faces, f, then, b);
    if (dot(a, b) < cosine * sqrt(dot(a, a) * dot(b, b)))
      return 0;
  }
  return 1;
}

static inline double turn(const double *a, const double *b, const double *c)
{
  return (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0]);
}

/* Sutherland and Hodgman's: keep what lies to the left of the line from a to b. */
static int clip(double polygon[][2], int count, const double *a, const double *b)
{
  double kept[16][2];
  int length = 0;
  for (int k = 0; k < count && length < 14; k++)
  {
    const double *here = polygon[k], *next = polygon[(k + 1) % count];
    const double inside = turn(a, b, here), then = turn(a, b, next);
    if (inside >= 0)
      memcpy(kept[length++], here, sizeof *kept);
    if ((inside >= 0) != (then >= 0))
    {
      for (int i = 0; i < 2; i++)
        kept[length][i] = here[i] + inside / (inside - then) * (next[i] - here[i]);
      length++;
    }
  }
  memcpy(polygon, kept, length * sizeof *kept);
  return length;
}

static void functions_at(const double *coefficients, int count, double s, double t, double *values)
{
  const double powers[] = {1, t, t * t, s, s * t, s * t * t, s * s, s * s * t, s * s * t * t};
  for (int k = 0; k < count; k++)
  {
    values[k] = 0;
    for (int m = 0; m < 9; m++)
      values[k] += powers[m] * coefficients[m * count + k];
  }
}

/* Radon's seven points, as two coordinates and a weight. */
#define THREE(a, w) {a, a, w}, {a, 1 - 2 * a, w}, {1 - 2 * a, a, w}
static const double RULE[][3] = {
  {1.0 / 3, 1.0 / 3, 0.1125}, THREE(0.10128650732345634, 0.06296959027241357),
  THREE(0.47014206410511509, 0.06619707639425310)};

void overlap(const Faces *faces, int count, const int *couples, const double *dual, double *products)
{
  const int nodes = faces->nodes_per_facet;
  for (int n = 0; n < count; n++, couples += 2, products += nodes * nodes)
  {
    double origin[3], normal[3], other[3], axes[2][3], corners[4][3], flat[2][16][2];
    centre_of(faces, couples[1], origin, other);
    centre_of(faces, couples[0], origin, normal);
    if (couples[0] != couples[1] && dot(normal, other) > -0.5)
      continue;
    int length = 0;
    for (int side = 0; side < 2; side++)
    {
      length = corners_of(faces, couples[side], corners);
      if (!side)
      {
        EACH(i) other[i] = faces->signs[couples[0]] * (corners[1][i] - corners[0][i]);
        cross(normal, other, axes[1]);
        const double size = sqrt(dot(axes[1], axes[1]));
        EACH(i) axes[1][i] /= size;
        cross(axes[1], normal, axes[0]);
        EACH(i) axes[0][i] *= faces->signs[couples[0]];
      }
      for (int k = 0; k < length; k++)
        for (int a = 0; a < 2; a++)
          flat[side][k][a] = dot(corners[k], axes[a]) - dot(origin, axes[a]);
    }
    for (int k = 0, edges = length; k < edges; k++)
      length = clip(flat[1], length, flat[0][k], flat[0][(k + 1) % edges]);

    for (int k = 2; k < length; k++)
    {
      const double *a = flat[1][0], *b = flat[1][k - 1], *c = flat[1][k], area = fabs(turn(a, b, c));
      for (int q = 0; q < 7 && area > 1e-12 * fabs(turn(flat[0][0], flat[0][1], flat[0][2])); q++)
      {
        double x[3], values[2][9], s, t;
        memcpy(x, origin, sizeof x);
        for (int j = 0; j < 2; j++)
          EACH(i) x[i] += (a[j] + RULE[q][0] * (b[j] - a[j]) + RULE[q][1] * (c[j] - a[j])) * axes[j][i];
        for (int side = 0; side < 2; side++)
        {
          project(faces->shapes + 27 * couples[side], x, &s, &t);
          functions_at(side ? faces->basis : dual, nodes, s, t, values[side]);
        }
        for (int i = 0; i < nodes; i++)
          for (int j = 0; j < nodes; j++)
            products[i * nodes + j] += area * RULE[q][2] * values[0][i] * values[1][j];
      }
    }
  }
}
