/* The basis functions at the quadrature points, in the precision that the including file names `real`. */

typedef real reals __attribute__((vector_size(sizeof(vec))));

#if IS_SIMPLEX
#include "basis_simplex.h"
#else
#include "basis_tensor.h"
#endif
