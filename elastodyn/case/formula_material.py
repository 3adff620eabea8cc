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
    """W is `formula`, in I1, I2, the `parameters` and, given the directions, I4f, I4s and I8fs.

    Those invariants are isochoric. With `_full` after its name, each is that of F itself, and J is det F.
    """

    formula: str
    parameters: Mapping[str, float] = field(default_factory=dict)

    @property
    def sees_volume(self) -> bool:  # type: ignore[override]
        words = set(self._parsed().names)
        return not (words - set(map(plain_name, self.parameters))).isdisjoint(self._full_names())

    def energy(self, F: Expr) -> Expr:
        values = self._invariants(F)
        if self.sees_volume:
            J = ufl.det(F)
            values = {f"{name}_full": value for name, value in values.items()}
            values |= {"j": J, **self._invariants(J ** (-1 / 3) * F)}
        values |= {plain_name(name): 1.0 * value for name, value in self.parameters.items()}
        return ufl.as_ufl(self._parsed().to_ufl(values))

    def __post_init__(self) -> None:
        if not isinstance(self.formula, str):
            raise InputError("formula must be an expression in quotes", key="formula")
        if not isinstance(self.parameters, Mapping):
            raise InputError("parameters must be a table of numbers", key="parameters")
        spellings: dict[str, str] = {}
        for name, value in self.parameters.items():
            require_number(f"parameters.{name}", value)
            if plain_name(name) in {"i1", "i2", "i4f", "i4s", "i8fs", *RESERVED}:
                raise InputError(f"parameters cannot include {name!r}: that name is taken", key="parameters")
            if (twin := spellings.setdefault(plain_name(name), name)) != name:
                raise InputError(
                    f"parameters {twin!r} and {name!r} are one name to a formula: rename one",
                    key="parameters",
                )
        self._parsed()
        super().__post_init__()
        require_number("formula: the shear modulus", self.shear_modulus, above=0)

    def _invariants(self, F: Expr) -> dict[str, Expr]:
        values = {"i1": first_invariant(F), "i2": second_invariant(F)}
        if self.fibre is not None:
            values["i4f"] = fibre_invariant(F, self.fibre)
        if self.sheet is not None:
            values["i4s"] = fibre_invariant(F, self.sheet)
            values["i8fs"] = fibre_invariant(F, self.fibre, self.sheet)
        return values

    def _names(self) -> list[str]:
        return ["i1", "i2", *["i4f"] * (self.fibre is not None), *["i4s", "i8fs"] * (self.sheet is not None)]

    def _full_names(self) -> list[str]:
        """A parameter may take one of these names, and then hides it."""
        return ["j", *(f"{name}_full" for name in self._names())]

    def _parsed(self) -> Formula:
        return Formula(self.formula, (*self._names(), *map(plain_name, self.parameters), *self._full_names()))
