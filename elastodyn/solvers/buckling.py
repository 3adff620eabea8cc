"""Whether an equilibrium is stable: whether every motion that keeps the constraint meets resistance."""

import math

import numpy as np
from mpi4py import MPI

from elastodyn.errors import StepFailure
from elastodyn.fem.vectors import Vector
from elastodyn.solvers.flexibility import Flexibility
from elastodyn.solvers.linear import LinearSolver

# The residual of a Ritz pair, over its value.
_CONVERGED = 0.3


def is_stable(linear: LinearSolver) -> bool:
    """Judge the state that the solver's Jacobian was last linearised at."""
    if (count := linear.negative_modes()) is not None:
        return count == 0
    # A rough look nearly always settles it. Only a careful one may condemn.
    rough = _negative_mode(linear, *((8, 1e-3) if linear.is_direct else (4, 3e-2)))
    return rough is None or _negative_mode(linear, 12, 1e-6, converged=True) is None


def compliance(linear: LinearSolver) -> float:
    """That under a load with a share in all the long modes. It has a pole where one of them buckles."""
    load = linear.jacobian.volumes * _smooth_motion(linear)
    return linear.jacobian.system.vectors.dot(load, linear.response(load, 3e-2))


def unstable_mode(linear: LinearSolver, towards: Vector) -> Vector:
    """The one that is nearest to being neutral. It points `towards` a motion, if that has a share in it."""
    dot, smooth = linear.jacobian.system.vectors.dot, _smooth_motion(linear)
    mode = _negative_mode(linear, 40, 1e-6)
    if mode is None:
        raise StepFailure("the equilibrium is unstable")
    share = dot(mode, towards)
    is_clear = share**2 > 1e-8 * dot(mode, mode) * dot(towards, towards)
    return mode * math.copysign(1, share if is_clear else dot(mode, smooth))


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


def _negative_mode(
    linear: LinearSolver, steps: int, rtol: float, *, converged: bool = False
) -> Vector | None:
    """The Ritz vector of the Jacobian's inverse with the most negative value, within `steps` solves."""
    jacobian, vectors = linear.jacobian, linear.jacobian.system.vectors
    flexibility = _Truncated(linear, jacobian.volumes, rtol)
    nodal = vectors.comm.allreduce((jacobian.volumes / jacobian.stiffness).min(initial=math.inf), op=MPI.MIN)
    with flexibility.eigensolver(flexibility.root * _smooth_motion(linear)) as eps:
        eps.setDimensions(1, min(steps, vectors.total))
        # With no tolerance, SLEPc returns every Ritz pair of its first Krylov space.
        eps.setTolerances(math.inf, 1)
        eps.solve()
        values = np.array([eps.getEigenvalue(k) for k in range(eps.getConverged())])
        # Far less than a single node's compliance is round-off: the constraint allows no such motion.
        counts = values.real < -max(0.01 * nodal, 1e-5 * abs(values).max(initial=0))
        # Under follower loads, a complex pair is no static instability.
        counts &= abs(values.imag) <= 1e-3 * abs(values)
        # Without symmetry, as under sliding friction, an unconverged estimate may have either sign.
        if converged and not jacobian.is_symmetric:
            counts &= [eps.getErrorEstimate(k) <= _CONVERGED for k in range(len(values))]
        if not counts.any():
            return None
        found = eps.getOperators()[0].createVecRight()
        eps.getEigenvector(int(np.where(counts, values.real, 0).argmin()), found)
        return vectors.from_owned(found.array_r) / flexibility.root


def _smooth_motion(linear: LinearSolver) -> Vector:
    """A motion with no symmetry, which has a share in all the long modes."""
    system = linear.jacobian.system
    model, bounds = system.model, np.asarray(system.model.domain.bounds)
    x = (system.vectors.coordinates[:, : model.dim] - bounds[0]) / (bounds[1] - bounds[0])
    waves = np.array([[1.3, 4.1, 2.3], [3.7, 1.1, 2.9], [3.1, 2.1, 4.3]])[: model.dim, : model.dim]
    motion = system.freed(np.sin(x @ waves + [0.4, 0.9, 1.7][: model.dim]).ravel())
    return linear.jacobian.admissible(motion, system.scalars.zeros())[0]
