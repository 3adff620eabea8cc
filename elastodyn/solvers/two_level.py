"""A multigrid cycle for the displacement: linear elements, then smoothing on the quadratic ones."""

import math

import basix.ufl
import dolfinx
import dolfinx.fem.petsc
import numpy as np
import scipy
import ufl
from mpi4py import MPI
from petsc4py import PETSc

from elastodyn.fem.blocks import Blocks, find, summed, traces
from elastodyn.fem.cell_matrices import (
    CellMatrices,
    add_cells,
    add_diagonal,
    cell_entries,
    global_numbers,
)
from elastodyn.fem.vectors import Layout, Vector
from elastodyn.operators.fused.stored import StoredStiffness
from elastodyn.plumbing.jit import compile_form
from elastodyn.solvers.amg import displacement_defaults
from elastodyn.solvers.jacobians import Jacobian
from elastodyn.solvers.options import PREFIX
from elastodyn.solvers.spectrum import lanczos

# The number of sweeps, and the share of the largest eigenvalue down to which they damp.
_SMOOTHER = (3, 0.08)
# A stiff bulk modulus at the points locks the linear elements, and leaves the smoother more to do.
_LONG_SMOOTHER = (7, 0.015)
# In a step so short that no node is stiffer than this many times its inertia, the diagonal alone serves.
_INERTIAL = 4.0
# On the linear elements, a roller or a contact is a spring this many times stiffer than its node.
_HELD = 30
# Up to this many unknowns, by dimension, the linear elements are solved exactly.
_FACTORISED = {2: 100_000, 3: 4_000}


class LinearLevel:
    """The stiffness on linear elements, its approximate inverse, and the transfers to and from them."""

    def __init__(self, jacobian: Jacobian, amg: str | None) -> None:
        self._jacobian = jacobian
        system, model = jacobian.system, jacobian.system.model
        member = basix.ufl.blocked_element(model.element.pressure, shape=(model.dim,))
        self._layout = layout = Layout(dolfinx.fem.functionspace(model.mesh, member))
        self._cell_matrices = CellMatrices(model.element, model.element.pressure)
        pattern = ufl.inner(ufl.TrialFunction(layout.space), ufl.TestFunction(layout.space)) * ufl.dx
        self._matrix = dolfinx.fem.petsc.create_matrix(compile_form(pattern))
        self._rhs, self._solution = self._matrix.createVecs()
        self._rows = global_numbers(layout, self._rhs.getOwnershipRange()[0])
        corners = system.vectors.space.dofmap.list[:, : model.element.pressure.dim]
        self._fine_entries = np.zeros(layout.size, dtype=np.int32)
        self._fine_entries[layout.expand(layout.space.dofmap.list)] = system.vectors.expand(corners)
        self._rows[jacobian.weights[0][self._fine_entries] == 0] = -1
        self._prolongation = self._interpolation()

        self._pc = PETSc.PC().create(model.comm)
        self._pc.setOptionsPrefix(PREFIX + "newton_coarse_")
        settings = displacement_defaults(None if layout.total <= _FACTORISED[model.dim] else amg, model.dim)
        self.defaults = {f"coarse_{key}": value for key, value in settings.items()}
        if settings["pc_type"] == "gamg":
            x = layout.coordinates[: layout.owned // model.dim, : model.dim] - model.domain.bounds[0]
            self._rhs.array[:] = x.ravel()
            self._matrix.setNearNullSpace(PETSc.NullSpace().createRigidBody(self._rhs))
        self._is_new = True

    def clear(self) -> None:
        self._matrix.zeroEntries()

    def add(self, cells: np.ndarray, moduli: np.ndarray) -> None:
        rows = self._rows[cell_entries(self._layout, cells)]
        add_cells(self._matrix, rows, self._cell_matrices.stiffness(moduli))

    def finish(self, blocks: Blocks | None) -> None:
        jacobian, matrix, own = self._jacobian, self._matrix, self._layout.owned
        # The diagonal is lumped again. A little more of it keeps a free body's matrix invertible.
        is_held = self._rows[:own] < 0
        extra = np.where(is_held, 1, 1e-6 * bool(jacobian.motions))
        lumped = self._restricted(jacobian.diagonal).array_r
        add_diagonal(matrix, lumped + extra * jacobian.stiffness[self._fine_entries[:own]])
        self._add_at_vertices(summed((1, blocks), (_HELD, jacobian.rollers_as_springs())))
        matrix.assemble()

    def set_up(self) -> None:
        """Build the factors or the multigrid hierarchy of the finished matrix."""
        self._jacobian.add_surfaces(self._matrix, self._prolongation)
        if self._is_new:
            self._pc.setOperators(self._matrix)
            self._pc.setFromOptions()
            self._is_new = False
        self._pc.setUp()

    def correction(self, residual: Vector) -> Vector:
        self._pc.apply(self._restricted(residual), self._solution)
        vectors = self._jacobian.system.vectors
        return vectors.share(vectors.multiply(self._prolongation, self._solution.array_r))

    def _add_at_vertices(self, blocks: Blocks | None) -> None:
        """Each vertex's own block stands for those around it. The cycle filters what gets through."""
        if blocks is None:
            return
        layout, dim, stiffness = self._layout, self._layout.block, self._jacobian.stiffness
        is_found, places = find(blocks.nodes, self._fine_entries[: layout.owned : dim] // dim)
        vertices = blocks.where(places)
        # A vertex has a small share of a facet's area. A very stiff block would only spoil multigrid.
        sizes = np.minimum(2 * dim, _HELD * vertices.of(stiffness).min(axis=1) / traces(vertices.matrices))
        rows = self._rows[: layout.owned].reshape(-1, dim)[is_found]
        add_cells(self._matrix, rows, sizes[:, None, None] * vertices.matrices)

    def _restricted(self, force: Vector) -> PETSc.Vec:
        self._rhs.array[:] = self._layout.multiply(self._prolongation, force, transpose=True)[
            : self._layout.owned
        ]
        return self._rhs

    def _interpolation(self) -> PETSc.Mat:
        system, layout = self._jacobian.system, self._layout
        element, vectors = system.model.element, system.vectors
        dofmap = vectors.space.dofmap.list
        place = np.zeros(vectors.size // vectors.block, dtype=np.int64)
        place[dofmap.ravel()] = np.arange(dofmap.size)
        cell, node = np.divmod(place[: vectors.owned // vectors.block], dofmap.shape[1])
        weights = element.pressure.basix_element.tabulate(0, element.nodes)[0, :, :, 0][node]
        rows, corners = np.nonzero(weights > 1e-9)
        columns = self._rows[layout.expand(layout.space.dofmap.list[cell[rows], corners])]
        values, rows = np.repeat(weights[rows, corners], vectors.block), vectors.expand(rows)
        kept = columns >= 0
        local = scipy.sparse.csr_array(
            (values[kept], (rows[kept], columns[kept])), (vectors.owned, layout.total)
        )
        csr = local.indptr.astype(PETSc.IntType), local.indices.astype(PETSc.IntType), local.data
        sizes = (vectors.owned, None), (layout.owned, None)
        return PETSc.Mat().createAIJ(sizes, csr=csr, comm=system.comm)


class TwoLevel:
    """An approximate inverse of K + diagonal + surfaces. Fill it by `clear`, `add` and `finish`."""

    def __init__(self, jacobian: Jacobian, amg: str | None) -> None:
        self._jacobian, self._vectors = jacobian, jacobian.system.vectors
        self._stored = StoredStiffness(jacobian.system.model)
        self._linear = LinearLevel(jacobian, amg)
        self.defaults = self._linear.defaults
        materials = [part.material for part in jacobian.system.model.parts]
        locks = any(material.bulk_penalty > 30 * material.shear_modulus for material in materials)
        self.effort = 2 if locks else 1
        """About what an iteration costs, against a usual one."""
        self._roots = _chebyshev_roots(*(_LONG_SMOOTHER if locks else _SMOOTHER))

    def clear(self) -> None:
        self._linear.clear()
        self._elastic = self._vectors.zeros()

    def add(self, cells: np.ndarray, moduli: np.ndarray) -> None:
        self._stored.store(cells, moduli)
        self._linear.add(cells, moduli)
        diagonal = self._jacobian.cell_matrices.stiffness_diagonal(moduli)
        np.add.at(self._elastic, cell_entries(self._vectors, cells).ravel(), abs(diagonal).ravel())

    def finish(self, blocks: Blocks | None) -> None:
        """`blocks` are the Jacobian's nodal stiffnesses, which must be positive."""
        jacobian, system = self._jacobian, self._jacobian.system
        self._diagonal, self._blocks = jacobian.diagonal, blocks
        elastic = self._vectors.accumulate(self._elastic)
        self._scale = np.where(elastic > 0, elastic + jacobian.diagonal, jacobian.stiffness)
        self._jacobi = system.inverse(self._scale, blocks).posed(jacobian.pose)
        self._elastic = self._scale - self._diagonal
        is_inertial = bool((elastic <= _INERTIAL * jacobian.diagonal).all())
        self._is_inertial = system.comm.allreduce(is_inertial, op=MPI.LAND)
        self._linear.finish(blocks)
        if not self._is_inertial:
            self._largest = 1.1 * self._largest_eigenvalue()
            self._linear.set_up()

    def apply(self, force: Vector) -> Vector:
        if self._is_inertial:
            return self._jacobi.apply((1, force))
        if self._jacobi.is_diagonal:
            x = self._linear.correction(force)
        else:
            # The linear elements neither see nor cause what rollers, contacts and rigid bodies forbid.
            coarse = self._linear.correction(self._scale * self._jacobi.apply((1, force)))
            x = self._jacobi.apply((1, self._scale * coarse))
        excess = self._product(x)
        return self._smoothed(x, self._vectors.combine((1, excess), (-1, force), out=excess))

    def _smoothed(self, x: Vector, excess: Vector) -> Vector:
        """Chebyshev's iteration, as Jacobi sweeps whose weights are the inverses of its roots.

        The changes are rough, so the stiffness of the loads on the surface hardly matters to them.
        """
        vectors = self._vectors
        *weights, last = 1 / (self._largest * self._roots)
        for weight in weights:
            change = self._jacobi.apply((-weight, excess))
            # The part of the matrix that Jacobi inverts takes `change` back to −weight × excess.
            vectors.relax(x, change, excess, 1 - weight, self._elastic)
            self._stored(change, excess)
        return vectors.combine((1, x), (1, self._jacobi.apply((-last, excess), out=excess)), out=x)

    def _product(self, x: Vector) -> Vector:
        force = self._vectors.combine((1, x), scale=self._diagonal)
        if self._blocks is not None:
            self._blocks.add_product(x, force)
        for matrix in self._jacobian.surfaces:
            self._vectors.multiply(matrix, x, onto=force)
        return self._stored(x, force)

    def _largest_eigenvalue(self) -> float:
        """That of the Jacobi-scaled matrix, by a few steps of Lanczos's method."""
        vectors, domain = self._vectors, self._jacobian.system.model.domain
        force = vectors.noise(domain.bounds[0], domain.size) * np.sqrt(self._scale)
        x = self._jacobi.apply((1, force))
        length = math.sqrt(abs(vectors.dot(x, force))) or 1
        largest = lanczos(vectors, self._product, self._jacobi, x / length, force / length, 12)[0]
        return largest if largest > 0 else 1.0


def _chebyshev_roots(degree: int, lowest: float) -> np.ndarray:
    """Those for the interval from `lowest` to 1. The largest come first, so that no sweep amplifies."""
    return (1 + lowest - (1 - lowest) * np.polynomial.chebyshev.chebpts1(degree)) / 2
