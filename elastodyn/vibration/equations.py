"""(K + iωC − ω²M) û + G p̂ = f̂ and D û = C p̂, about a state. The matrices are the Jacobian's."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from petsc4py import PETSc

from elastodyn.errors import RunError
from elastodyn.fem.history import History
from elastodyn.solvers.bordering import BorderedJacobian
from elastodyn.solvers.factors import Factors, factor_defaults
from elastodyn.solvers.jacobians import Jacobian, Pair
from elastodyn.solvers.options import PREFIX, Solver
from elastodyn.state import State

_RTOL = 1e-6


def by_parts(linear: Callable[..., Pair], *arrays: np.ndarray) -> Pair:
    """A real linear map, applied to complex arrays."""
    real, imaginary = (linear(*(part(x).copy() for x in arrays)) for part in (np.real, np.imag))
    return real[0] + 1j * imaginary[0], real[1] + 1j * imaginary[1]


class HarmonicEquations:
    """PETSc is real, so MUMPS factorises [R, −I; −I, −R], which is symmetric if the complex R + iI is."""

    def __init__(self, jacobian: Jacobian, state: State, options: Solver) -> None:
        self._jacobian, self._state, self._options = jacobian, state, options
        self._factors = Factors(jacobian)
        self._owned: list[PETSc.Object] = []

    def set_frequency(self, omega: float) -> None:
        self.destroy()
        self._omega, jacobian, comm = omega, self._jacobian, self._jacobian.system.comm
        jacobian.weigh_for(omega)
        matrices = []
        for with_loss in (False, True):
            with self._vibrating(with_loss):
                matrices.append(self._factors.assembled().copy())
        real, negated = matrices
        negated.aypx(-1, real)
        (opposite := real.copy()).scale(-1)
        nest = PETSc.Mat().createNest([[real, negated], [negated, opposite]], comm=comm)
        whole = nest.convert("aij", PETSc.Mat())
        whole.setOption(PETSc.Mat.Option.SYMMETRIC, jacobian.is_symmetric)
        for matrix in (nest, real, negated, opposite):
            matrix.destroy()
        self._pc, (self._rhs, self._solution) = PETSc.PC().create(comm), whole.createVecs()
        self._owned = [self._pc, whole, self._rhs, self._solution]
        self._pc.setOptionsPrefix(PREFIX + "newton_")
        self._pc.setOperators(whole)
        with self._options.applied({f"newton_{key}": x for key, x in factor_defaults(jacobian).items()}):
            self._pc.setFromOptions()
            self._pc.setUp()
        cavities = jacobian.system.cavities
        self._inverse = BorderedJacobian(cavities, self._held_inverse) if cavities else self._held_inverse

    def product(self, u: np.ndarray, p: np.ndarray) -> Pair:
        with self._vibrating(False):
            real = by_parts(self._jacobian.product, u, p)
        with self._vibrating(True):
            both = by_parts(self._jacobian.product, u, p)
        return real[0] + 1j * (both[0] - real[0]), real[1]

    def borne(self, u: np.ndarray, p: np.ndarray) -> np.ndarray:
        """The change of the nodal forces, without what the rigid bodies' turns add to their moments."""
        turning, self._jacobian.turning = self._jacobian.turning, None
        force, self._jacobian.turning = self.product(u, p)[0], turning
        return force

    def solve(self, force: np.ndarray, u: np.ndarray) -> Pair:
        """From a displacement that meets the supports. The iterations remove what the factors leave out."""
        system = self._jacobian.system
        p = system.scalars.zeros() + 0j
        for _ in range(6):
            reached, strain = self.product(u, p)
            strain = by_parts(lambda x: (x, system.null_space.balanced(x)), strain)[1]
            du, dp = by_parts(self._jacobian.admissible, *self._inverse(force - reached, -strain))
            u, p = u + du, p + dp
            change, size = (system.vectors.dot(abs(x), abs(x)) for x in (du, u))
            if change <= _RTOL**2 * size:
                return u, p
        raise RunError(
            f"there is no steady response at a frequency of {self._omega / (2 * np.pi):.6g}: the body is "
            f"at a "
            "resonance, with no damping. Give it some, or leave that frequency out"
        )

    def destroy(self) -> None:
        for owned in self._owned:
            owned.destroy()
        self._owned = []

    @contextmanager
    def _vibrating(self, with_loss: bool) -> Iterator[None]:
        """Meanwhile the Jacobian is R, or R + I. A step of no length holds the history variables."""
        state, slope = self._state, with_loss * self._omega
        self._jacobian.vibrate(self._omega, with_loss)
        history = History(
            0.0, state.u, state.variables, -slope * state.u, slope, (self._omega, float(with_loss))
        )
        with self._jacobian.system.operators.using(history):
            yield

    def _held_inverse(self, force: np.ndarray, strain: np.ndarray) -> Pair:
        """With the cavities' pressures held."""
        factors = self._factors
        self._rhs.array[:] = np.append(
            factors.rows(force.real, strain.real), -factors.rows(force.imag, strain.imag)
        )
        self._pc.apply(self._rhs, self._solution)
        real, imaginary = np.split(self._solution.array_r, 2)
        return by_parts(factors.unknowns, real + 1j * imaginary)
