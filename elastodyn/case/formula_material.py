"""A material whose energy is a formula in a case file."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import ufl
from ufl.core.expr import Expr

from elastodyn.case.expressions import RESERVED, Formula, plain_name
from elastodyn.errors import InputError, require_number
from elastodyn.mechanics.kinematics import fibre_invariant, first_invariant, second_invariant
from elastodyn.mechanics.material import Material


@dataclass(frozen=True, kw_only=True)
class FormulaMaterial(Material):
    """W is `formula`, in I1, I2, the `parameters` and, given the directions, I4f, I4s and I8fs."""

    formula: str
    parameters: Mapping[str, float] = field(default_factory=dict)

    def energy(self, F: Expr) -> Expr:
        values = {"i1": first_invariant(F), "i2": second_invariant(F)}
        if self.fibre is not None:
            values["i4f"] = fibre_invariant(F, self.fibre)
        if self.sheet is not None:
            values |= {
                "i4s": fibre_invariant(F, self.sheet),
                "i8fs": fibre_invariant(F, self.fibre, self.sheet),
            }
        values |= {plain_name(name): float(value) for name, value in self.parameters.items()}
        return ufl.as_ufl(self._parsed().to_ufl(values))

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.formula, str):
            raise InputError("formula must be an expression in quotes")
        if not isinstance(self.parameters, Mapping):
            raise InputError("parameters must be a table of numbers")
        spellings: dict[str, str] = {}
        for name, value in self.parameters.items():
            require_number(f"parameters.{name}", value)
            if plain_name(name) in {"i1", "i2", "i4f", "i4s", "i8fs", *RESERVED}:
                raise InputError(f"parameters cannot include {name!r}: that name is taken")
            if (twin := spellings.setdefault(plain_name(name), name)) != name:
                raise InputError(f"parameters {twin!r} and {name!r} are one name to a formula: rename one")
        self._parsed()
        require_number("formula: the shear modulus", self.shear_modulus, above=0)

    def _parsed(self) -> Formula:
        names = ["i1", "i2", *["i4f"] * (self.fibre is not None), *["i4s", "i8fs"] * (self.sheet is not None)]
        return Formula(self.formula, (*names, *map(plain_name, self.parameters)))
