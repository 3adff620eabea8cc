"""A material that does not deform."""

import dataclasses
from dataclasses import dataclass

from ufl.core.expr import Expr

from elastodyn.errors import InputError
from elastodyn.mechanics.material import Material


@dataclass(frozen=True, kw_only=True)
class Rigid(Material):
    """Each connected piece is a rigid body, with the mass of its density. It has no other property."""

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            is_plain = isinstance(value, str | int | float | list | tuple)
            is_default = value is field.default or (is_plain and (value or None) == (field.default or None))
            if field.name != "density" and not is_default:
                raise InputError(
                    f"{field.name} has no meaning for a rigid region, which has only a density",
                    key=field.name,
                )
        super().__post_init__()

    def energy(self, F: Expr) -> Expr:
        raise InputError("a rigid region has no strain energy and no modulus")
