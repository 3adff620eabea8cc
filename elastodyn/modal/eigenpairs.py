"""The lowest solutions of K x = ω² M x among the motions that keep the constraint, by SLEPc."""

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from elastodyn.errors import InputError, RunError
from elastodyn.fem.blocks import traces
from elastodyn.fem.vectors import Vector
from elastodyn.solvers.linear import LinearSolver
from elastodyn.solvers.options import PREFIX, Solver
from elastodyn.solvers.shell import shell_matrix

_SOLVE_RTOL = 1e-8
_EIGEN_RTOL = 1e-7


class Flexibility:
    """√M K⁻¹ √M, whose eigenvalues are 1/ω². Motions that break the constraint are in its null space."""

    def __init__(self, linear: LinearSolver, options: Solver) -> None:
        self._linear, self._options = linear, options
        self._system = system = linear.jacobian.system
        self._root = np.sqrt(system.model.mass)
        self._matrix = shell_matrix(system.comm, system.vectors.owned, system.vectors.owned, self._multiply)
        self._error: Exception | None = None

    def lowest(self, count: int) -> tuple[np.ndarray, list[Vector]]:
        """The `count` values of ω² that are nearest to zero, perhaps complex, and their shapes."""
        values, basis = self._dominant(count, [])
        # One Krylov space holds only one mode of each frequency, and symmetric bodies have several.
        while len(basis) < mode_limit(self._linear):
            more, vectors = self._dominant(1, basis)
            if more.max() <= (1 + 100 * _EIGEN_RTOL) * np.sort(values)[-count]:
                break
            values, basis = np.append(values, more), basis + vectors
        return self._ritz_pairs(np.array([vector.array_r for vector in basis]), count)

    def _dominant(self, count: int, known: list[PETSc.Vec]) -> tuple[np.ndarray, list[PETSc.Vec]]:
        """The sizes of the largest eigenvalues beside the `known` subspace, and a basis of theirs."""
        try:
            from slepc4py import SLEPc
        except ImportError:
            raise InputError("natural frequencies need SLEPc. Install slepc4py for this PETSc") from None
        vectors, domain = self._system.vectors, self._system.model.domain
        start = self._matrix.createVecRight()
        noise = vectors.noise(domain.bounds[0], (1 + len(known)) * domain.size)
        self._multiply(noise[: vectors.owned], start.array)
        self._raise_any_error()

        eps = SLEPc.EPS().create(vectors.comm)
        try:
            eps.setOptionsPrefix(PREFIX)
            eps.setOperators(self._matrix)
            eps.setProblemType(SLEPc.EPS.ProblemType.NHEP)
            eps.setDimensions(count, min(2 * count + 10, vectors.total - len(known)))
            eps.setInitialSpace([start])
            eps.setDeflationSpace(known)
            with self._options.applied({"eps_tol": _EIGEN_RTOL, "eps_max_it": 100}):
                eps.setFromOptions()
            eps.solve()
            self._raise_any_error()
            if (found := eps.getConverged()) < count:
                raise RunError(f"only {found} of {count} modes converged. Ask for fewer")
            basis = eps.getInvariantSubspace()
            return np.array([abs(eps.getEigenvalue(k)) for k in range(found)]), basis
        finally:
            eps.destroy()

    def _ritz_pairs(self, basis: np.ndarray, count: int) -> tuple[np.ndarray, list[Vector]]:
        images = np.empty_like(basis)
        for vector, image in zip(basis, images, strict=True):
            self._multiply(vector, image)
        self._raise_any_error()
        comm = self._system.comm
        projected = comm.bcast(comm.reduce(basis @ images.T, op=MPI.SUM))
        if self._linear.jacobian.is_symmetric:
            values, mixes = np.linalg.eigh((projected + projected.T) / 2)
        else:
            values, mixes = np.linalg.eig(projected)
            # The real and the imaginary part stand for a complex pair.
            mixes = np.where(values.imag < 0, mixes.imag, mixes.real)
        chosen = np.argsort(-abs(values), kind="stable")[:count]
        shapes = [self._system.vectors.from_owned(mix @ images) / self._root for mix in mixes.T[chosen]]
        return 1 / values[chosen], shapes

    def _multiply(self, x: np.ndarray, y: np.ndarray) -> None:
        try:
            if self._error is None:
                force = self._root * self._system.vectors.from_owned(x)
                y[:] = (self._root * self._linear.response(force, _SOLVE_RTOL))[: len(y)]
                return
        except Exception as error:  # It could not pass through SLEPc cleanly.
            self._error = error
        y[:] = x

    def _raise_any_error(self) -> None:
        if self._error is not None:
            raise self._error


def mode_limit(linear: LinearSolver) -> int:
    """How many modes the mesh is sure to have."""
    system, motions = linear.jacobian.system, linear.jacobian.motions
    model, constraints = system.model, system.constraints
    held = np.count_nonzero(constraints.fixed < system.vectors.owned)
    if constraints.slides is not None:
        own = constraints.slides.where(constraints.slides.nodes < system.vectors.owned // model.dim)
        held += round(float((model.dim - traces(own.matrices)).sum()))
    held = system.comm.allreduce(held) - (
        int(constraints.rigid.rest.is_free.sum()) if constraints.rigid else 0
    )
    idle = system.comm.allreduce(np.count_nonzero(model.rigid_pressures < system.scalars.owned))
    constraints = 0 if model.is_compressible else system.scalars.total - idle
    return max(system.vectors.total - held - constraints - (len(motions.motions) if motions else 0), 0)
