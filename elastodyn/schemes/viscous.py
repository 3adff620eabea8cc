"""The part of Kelvin–Voigt viscosity that a semi-implicit step treats implicitly."""

from elastodyn.discrete.inertia import AddedInertia
from elastodyn.discrete.system import System
from elastodyn.discrete.vectors import Vector
from elastodyn.schemes.state import State


class ImplicitViscosity:
    def __init__(self, system: System) -> None:
        self._system = system

    def of_step(
        self, state: State, dt: float, added: AddedInertia | None
    ) -> tuple[AddedInertia | None, Vector | None]:
        """All that the step adds to M, and a force that joins the internal one."""
        return added, None
