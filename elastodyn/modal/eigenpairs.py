"""The lowest solutions of K x = ω² M x among the motions that keep the constraint, by SLEPc."""

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from elastodyn.errors import RunError
from elastodyn.fem.blocks import traces
from elastodyn.fem.vectors import Vector
from elastodyn.solvers.flexibility import Flexibility
from elastodyn.solvers.linear import LinearSolver
from elastodyn.solvers.options import PREFIX

_SOLVE_RTOL = 1e-8
_EIGEN_RTOL = 1e-7


def lowest_modes(linear: LinearSolver, count: int) -> tuple[np.ndarray, list[Vector]]:
    """The `count` values of ω² that are nearest to zero, perhaps complex, and their shapes."""
    flexibility = Flexibility(linear, linear.jacobian.system.model.mass, _SOLVE_RTOL)
    values, basis = _dominant(linear, flexibility, count, [])
    # One Krylov space holds only one mode of each frequency, and symmetric bodies have several.
    while len(basis) < mode_limit(linear):
        more, vectors = _dominant(linear, flexibility, 1, basis)
        if more.max() <= (1 + 100 * _EIGEN_RTOL) * np.sort(values)[-count]:
            break
        values, basis = np.append(values, more), basis + vectors
    return _ritz_pairs(linear, flexibility, np.array([vector.array_r for vector in basis]), count)


def _dominant(
    linear: LinearSolver, flexibility: Flexibility, count: int, known: list[PETSc.Vec]
) -> tuple[np.ndarray, list[PETSc.Vec]]:
    """The sizes of the largest eigenvalues 1/ω² beside the `known` subspace, and a basis of theirs."""
    vectors, domain = linear.jacobian.system.vectors, linear.jacobian.system.model.domain
    noise = vectors.noise(domain.bounds[0], (1 + len(known)) * domain.size)
    with flexibility.eigensolver(flexibility(noise[: vectors.owned])) as eps:
        eps.setOptionsPrefix(PREFIX)
        eps.setDimensions(count, min(2 * count + 10, vectors.total - len(known)))
        eps.setDeflationSpace(known)
        with linear.options.applied({"eps_tol": _EIGEN_RTOL, "eps_max_it": 100}):
            eps.setFromOptions()
        eps.solve()
        if (found := eps.getConverged()) < count:
            raise RunError(f"only {found} of {count} modes converged. Ask for fewer")
        basis = eps.getInvariantSubspace()
        return np.array([abs(eps.getEigenvalue(k)) for k in range(found)]), basis


def _ritz_pairs(
    linear: LinearSolver, flexibility: Flexibility, basis: np.ndarray, count: int
) -> tuple[np.ndarray, list[Vector]]:
    vectors, images = linear.jacobian.system.vectors, np.array([flexibility(x) for x in basis])
    projected = vectors.comm.bcast(vectors.comm.reduce(basis @ images.T, op=MPI.SUM))
    if linear.jacobian.is_symmetric:
        values, mixes = np.linalg.eigh((projected + projected.T) / 2)
    else:
        values, mixes = np.linalg.eig(projected)
        # The real and the imaginary part stand for a complex pair.
        mixes = np.where(values.imag < 0, mixes.imag, mixes.real)
    chosen = np.argsort(-abs(values), kind="stable")[:count]
    shapes = [vectors.from_owned(mix @ images) / flexibility.root for mix in mixes.T[chosen]]
    return 1 / values[chosen], shapes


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
    pressures = 0 if model.is_compressible else system.scalars.total - idle
    return max(system.vectors.total - held - pressures - (len(motions.motions) if motions else 0), 0)
