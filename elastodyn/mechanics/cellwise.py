"""A function as a polynomial of its own in each cell, which can be evaluated at any point."""

import basix
import dolfinx
import numpy as np

from elastodyn.mechanics.axes import Values, aligned
from elastodyn.meshes.serendipity import completion
from elastodyn.meshes.transfer import cell_values, reference_points


def is_quadrature(function: dolfinx.fem.Function) -> bool:
    return function.ufl_element().family_name == "quadrature"


def has_nodes(function: dolfinx.fem.Function) -> bool:
    """Whether each cell interpolates between several values of the function."""
    space = function.function_space
    is_pointwise = space.element.interpolation_ident and not function.ufl_element().is_mixed
    return is_pointwise and len(reference_points(space)) > 1


class Cellwise:
    """DG copies of functions on one element. With `is_axis`, they form a vector whose signs do not count."""

    def __init__(self, sources: list[dolfinx.fem.Function], *, is_axis: bool) -> None:
        self._sources, self._is_axis = sources, is_axis
        first = sources[0]
        mesh, element = first.function_space.mesh, first.ufl_element()
        cell = getattr(basix.CellType, mesh.topology.cell_type.name)
        points = reference_points(first.function_space)
        degree = _interpolating_degree(cell, points) if is_quadrature(first) else element.embedded_superdegree
        space = dolfinx.fem.functionspace(mesh, ("DG", degree, first.ufl_shape or None))
        self.copies = [dolfinx.fem.Function(space, name=source.name) for source in sources]

        self._completion = None
        if is_quadrature(first):
            self._spread = _fit(cell, degree, points, reference_points(space))
        else:
            scalar = element.sub_elements[0] if first.ufl_shape else element
            self._spread = scalar.tabulate(0, reference_points(space))[0]
            self._completion = completion(cell.name, len(points))
        # In barycentric coordinates all of a simplex's edges are equally long.
        is_simplex = len(basix.geometry(cell)) == points.shape[1] + 1
        self._nodes = np.column_stack([points, 1 - points.sum(axis=1)]) if is_simplex else points
        self.update()

    def update(self) -> None:
        values = np.concatenate([cell_values(source) for source in self._sources], axis=2)
        values = self._spread @ (self._aligned(values) if self._is_axis else values)
        for copy, part in zip(self.copies, np.split(values, len(self.copies), axis=2), strict=True):
            copy.x.array.reshape(-1, part.shape[2])[copy.function_space.dofmap.list] = part

    def _aligned(self, values: Values) -> Values:
        result = aligned(values, self._nodes)
        if self._completion is not None:
            # The nodes that reading adds to 8- and 20-node cells got blends of the unaligned vectors.
            count = self._completion.shape[1]
            error = abs(self._completion @ values[:, :count] - values).max(axis=(1, 2))
            blended = error <= 1e-12 * abs(values).max(axis=(1, 2))
            result[blended] = self._completion @ aligned(values[blended, :count], self._nodes[:count])
        return result


def _polynomials(cell: basix.CellType, degree: int, points: Values) -> Values:
    return basix.tabulate_polynomials(basix.PolynomialType.legendre, cell, degree, points).T


def _interpolating_degree(cell: basix.CellType, points: Values) -> int:
    """The least degree that can take any values at the points, up to what the solver's own rules need."""
    highest = 3 if cell == basix.CellType.tetrahedron else 2
    ranks = (np.linalg.matrix_rank(_polynomials(cell, degree, points)) for degree in range(highest))
    return next((degree for degree, rank in enumerate(ranks) if rank == len(points)), highest)


def _fit(cell: basix.CellType, degree: int, points: Values, targets: Values) -> Values:
    """From values at the points to those at the targets. Each degree fits what the lower ones leave."""
    rest, matrix = np.eye(len(points)), np.zeros((len(targets), len(points)))
    for k in range(degree + 1):
        coefficients = np.linalg.pinv(_polynomials(cell, k, points), rcond=1e-10) @ rest
        matrix += _polynomials(cell, k, targets) @ coefficients
        rest -= _polynomials(cell, k, points) @ coefficients
    return matrix
