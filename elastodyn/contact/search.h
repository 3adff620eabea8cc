/* Each facet is a polynomial x(s, t), with a coefficient for each of s^a t^b up to the squares. A segment of a
 * plane mesh is drawn out along z to a quadrilateral. */
typedef struct
{
  int count, dim, is_triangle, nodes_per_facet;
  double height; /* Of that quadrilateral. */
  const int *order; /* Halving it again and again gives a tree of neighbours. */
  const int *nodes;
  const double *signs; /* They make the normals point outwards. */
  const double *depths; /* Like a point's, for the cell behind each facet. */
  const double *basis; /* The coefficients of each shape function. */
  const double *x, *earlier; /* The nodes' places. */
  double *shapes;
  double *boxes; /* Of each branch's points, and of its normals. */
} Faces;

typedef struct
{
  double x[3], earlier[3], normal[3];
  double reach; /* No facet counts that is further away, */
  double depth; /* or that the point is further behind, and was so earlier too, */
  double slack; /* or whose edge it is further beyond. */
  double node;  /* Nor do the facets of this node. */
  double lift;  /* It is added to the depth. */
  double farthest_behind; /* It follows from those and the motion, and spares a closer look. */
} Point;

typedef struct
{
  double facet, s, t, gap, beyond, normal[3];
} Hit;

void refit(Faces *faces);

/* Two hits for each point: the nearest facet whose normal's product with its own is below `opposition`, and
 * the nearest that forms a hollow corner with that. The facet of a miss is -1. */
void search(const Faces *faces, int count, const Point *points, double opposition, Hit *hits);

/* For each facet: the cross product of its tangents along s and t, as if it were flat. */
void areas(const Faces *faces, const double *x, double *areas);

/* Whether no node is further than `allowed` from where it was `then`, apart from the flight of all, and no facet
 * has turned through an angle with less than this cosine. */
int is_within(const Faces *faces, int nodes, const double *x, const double *then, const double *allowed,
              double cosine);

/* For each two facets, the products of the first's `dual` functions and the second's basis, integrated where
 * they overlap in the first's plane. */
void overlap(const Faces *faces, int count, const int *couples, const double *dual, double *products);
