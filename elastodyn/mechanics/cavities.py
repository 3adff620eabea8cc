"""Cavities, and the laws that tie their pressure to their volume."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar, NamedTuple

from elastodyn.errors import InputError, require_number
from elastodyn.mechanics.loads import require_name
from elastodyn.mechanics.values import Value
from elastodyn.meshes.domain import Selector, parts_of


class CavityStep(NamedTuple):
    """What a law knows of a step. At the start of a run, `dt` is zero."""

    t: float
    dt: float
    first_volume: float
    old_volume: float
    variables: Mapping[str, float]
    """As they were before the step."""
    load_factor: float


class CavityLaw:
    """Subclass it as a frozen dataclass. Pressures are those on the wall, so they count from the ambient."""

    variables: ClassVar[Mapping[str, float]] = {}
    """The law's own state, with its initial values."""

    def balance(self, volume: float, pressure: float, step: CavityStep) -> float:
        """Zero at the end of a step. It must change with the volume, and need not with the pressure."""
        raise NotImplementedError

    def evolve(self, volume: float, pressure: float, step: CavityStep) -> Mapping[str, float]:
        """The variables at the end of a step."""
        return step.variables


@dataclass(frozen=True)
class Liquid(CavityLaw):
    bulk: float

    def balance(self, volume: float, pressure: float, step: CavityStep) -> float:
        return volume / step.first_volume - 1 + pressure / self.bulk


@dataclass(frozen=True, kw_only=True)
class Gas(CavityLaw):
    """p Vⁿ is constant. `pressure` is the absolute one in the undeformed cavity, and `ambient` outside."""

    pressure: float
    exponent: float = 1.4
    ambient: float = 0.0

    def balance(self, volume: float, pressure: float, step: CavityStep) -> float:
        # A static ramp raises the excess over the ambient, and leaves the stiffness as it is.
        absolute = pressure + self.pressure - step.load_factor * (self.pressure - self.ambient)
        return absolute / self.pressure - (step.first_volume / volume) ** self.exponent

    def __post_init__(self) -> None:
        require_number("pressure", self.pressure, above=0)
        require_number("exponent", self.exponent, above=0)
        require_number("ambient", self.ambient, at_least=0)


@dataclass(frozen=True, eq=False)
class Cavity:
    """What the facets `on` enclose, with lids or a `centre` and an `axis` as for an output's `Volume`.

    Give one of: its `volume` as a multiple of the first, the `bulk` modulus of a liquid, a `gas`, or a `law`.
    """

    on: Selector
    _: KW_ONLY
    name: str = "cavity"
    volume: Value | None = None
    bulk: float | None = None
    gas: Gas | Mapping[str, float] | None = None
    law: CavityLaw | None = None
    centre: Sequence[float] | None = None
    axis: Sequence[float] | None = None

    def __post_init__(self) -> None:
        parts_of(self.on)
        require_name("name", self.name)
        if sum(x is not None for x in (self.volume, self.bulk, self.gas, self.law)) != 1:
            raise InputError("a cavity needs exactly one of volume, bulk, gas and law")
        if self.bulk is not None and self.bulk != float("inf"):
            require_number("bulk", self.bulk, above=0)
        if isinstance(self.gas, Mapping) and {"pressure"} <= self.gas.keys() <= Gas.__annotations__.keys():
            object.__setattr__(self, "gas", Gas(**self.gas))
        if not isinstance(self.gas, Gas | None):
            raise InputError("gas must have a pressure, and may have an exponent and an ambient", key="gas")
        if not isinstance(self.law, CavityLaw | None):
            raise InputError(f"law must be a CavityLaw, not {self.law!r:.80}", key="law")
        if self.axis is not None and self.centre is None:
            raise InputError("centre is missing: axis needs a point to pass through", key="centre")
