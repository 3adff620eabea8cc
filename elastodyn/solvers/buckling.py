"""Whether an equilibrium is stable: whether every motion that keeps the constraint meets resistance."""

import dataclasses
import math

import numpy as np
from mpi4py import MPI

from elastodyn.fem.vectors import Vector
from elastodyn.solvers.flexibility import Flexibility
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


class _Truncated(Flexibility):
    """Ends the Krylov space by a zero product, once its next vector is only the error of the solves."""

    _image: np.ndarray | None = None
    _largest = 0.0

    def __call__(self, x: np.ndarray) -> np.ndarray:
        dot = self._vectors.dot
        if self._image is not None and abs(dot(x, self._image)) <= self._rtol * self._largest:
            return 0 * x
        self._image = super().__call__(x)
        self._largest = max(self._largest, abs(dot(x, self._image)))
        return self._image


def _compliances(linear: LinearSolver, steps: int, rtol: float, *, converged: bool = False) -> np.ndarray:
    """The Ritz values of the Jacobian's inverse after at most `steps` solves: those of the softest modes."""
    jacobian = linear.jacobian
    flexibility = _Truncated(linear, jacobian.volumes, rtol)
    with flexibility.eigensolver(flexibility.root * _smooth_motion(linear)) as eps:
        eps.setDimensions(1, min(steps, jacobian.system.vectors.total))
        # With no tolerance, SLEPc returns every Ritz pair of its first Krylov space.
        eps.setTolerances(math.inf, 1)
        eps.solve()
        values = np.array([eps.getEigenvalue(k) for k in range(eps.getConverged())])
        errors = np.array([eps.getErrorEstimate(k) for k in range(len(values))])
    # Without symmetry, as under sliding friction, an estimate that has not converged may have either sign.
    return values[errors <= _CONVERGED] if converged and not jacobian.is_symmetric else values


def _smooth_motion(linear: LinearSolver) -> Vector:
    """A motion with no symmetry, which has a share in all the long modes."""
    system = linear.jacobian.system
    model, bounds = system.model, np.asarray(system.model.domain.bounds)
    x = (system.vectors.coordinates[:, : model.dim] - bounds[0]) / (bounds[1] - bounds[0])
    waves = np.array([[1.3, 4.1, 2.3], [3.7, 1.1, 2.9], [3.1, 2.1, 4.3]])[: model.dim, : model.dim]
    motion = system.freed(np.sin(x @ waves + [0.4, 0.9, 1.7][: model.dim]).ravel())
    return linear.jacobian.admissible(motion, system.scalars.zeros())[0]
