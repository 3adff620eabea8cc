"""A material that does not deform."""

from dataclasses import dataclass

from ufl.core.expr import Expr

from elastodyn.errors import InputError
from elastodyn.mechanics.material import Material


@dataclass(frozen=True, kw_only=True)
class Rigid(Material):
    """Each connected piece is a rigid body, with the mass of its density."""

    def energy(self, F: Expr) -> Expr:
        raise InputError("rigid regions are not supported")
