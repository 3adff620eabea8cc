"""Whether an equilibrium is stable: whether every motion that keeps the constraint meets resistance."""

import dataclasses
import math

import numpy as np
from mpi4py import MPI

from elastodyn.fem.vectors import Vector
from elastodyn.solvers.linear import LinearSolver
from elastodyn.solvers.stiffened import stiffened

# The residual of a Ritz pair, over its value.
_CONVERGED = 0.3


def is_stable(linear: LinearSolver) -> bool:
    """Judge the state that the solver's Jacobian was last linearised at.

    Under compression the elements have modes that change the volume within a cell, and lose their
    stiffness long before a real body buckles. Those do not count. Nor do the wrinkles that a squashed
    block's free edges may form before its faces, which have no wavelength for a mesh to resolve.
    """
    if _seems_stable(linear):
        return True
    options = dataclasses.replace(linear.options, newton="assembled" if linear.is_direct else "jacobian-free")
    stiffer = LinearSolver(stiffened(linear.jacobian, supports_edges=True), options)
    if _seems_stable(stiffer):
        return True
    # A rough look nearly always settles it. Only a count or a careful one may condemn.
    return stiffer.negative_modes() is None and not _has_negative(
        stiffer, _compliances(stiffer, 12, 1e-6, converged=True)
    )


def _seems_stable(linear: LinearSolver) -> bool:
    if (count := linear.negative_modes()) is not None:
        return count == 0
    rough = _compliances(linear, 8, 1e-3) if linear.is_direct else _compliances(linear, 4, 3e-2)
    return not _has_negative(linear, rough)


def _has_negative(linear: LinearSolver, compliances: np.ndarray) -> bool:
    jacobian = linear.jacobian
    # Far less than a single node's compliance is round-off: the constraint allows no such motion.
    nodal = (jacobian.volumes / jacobian.stiffness).min(initial=math.inf)
    noise = max(
        0.01 * jacobian.system.comm.allreduce(nodal, op=MPI.MIN), 1e-5 * abs(compliances).max(initial=0)
    )
    # Under follower loads, a complex pair is no static instability.
    is_real = abs(compliances.imag) <= 1e-3 * abs(compliances)
    return bool((is_real & (compliances.real < -noise)).any())


def _compliances(linear: LinearSolver, steps: int, rtol: float, *, converged: bool = False) -> np.ndarray:
    """Arnoldi's estimates of the outer eigenvalues of the Jacobian's inverse: those of the softest modes."""
    jacobian, system = linear.jacobian, linear.jacobian.system
    vectors, volumes = system.vectors, jacobian.volumes
    basis: list[Vector] = []
    x, projected = _smooth_motion(linear), np.zeros((steps + 1, steps))
    length = math.sqrt(vectors.dot(x, x, volumes))
    while len(basis) < steps and length > rtol * abs(projected).max():
        column = len(basis)
        basis.append(x / length)
        x = linear.response(volumes * basis[-1], rtol)
        for row, earlier in enumerate(basis):
            projected[row, column] = vectors.dot(x, earlier, volumes)
            x -= projected[row, column] * earlier
        projected[column + 1, column] = length = math.sqrt(vectors.dot(x, x, volumes))
    values, mixes = np.linalg.eig(projected[: len(basis), : len(basis)])
    if jacobian.is_symmetric or not converged:
        return values
    # Without symmetry, as under sliding friction, an estimate that has not converged may have either sign.
    return values[length * abs(mixes[-1:]).ravel() <= _CONVERGED * abs(values)]


def _smooth_motion(linear: LinearSolver) -> Vector:
    """A motion with no symmetry, which has a share in all the long modes."""
    system = linear.jacobian.system
    model, bounds = system.model, np.asarray(system.model.domain.bounds)
    x = (system.vectors.coordinates[:, : model.dim] - bounds[0]) / (bounds[1] - bounds[0])
    waves = np.array([[1.3, 4.1, 2.3], [3.7, 1.1, 2.9], [3.1, 2.1, 4.3]])[: model.dim, : model.dim]
    motion = system.freed(np.sin(x @ waves + [0.4, 0.9, 1.7][: model.dim]).ravel())
    return linear.jacobian.admissible(motion, system.scalars.zeros())[0]
