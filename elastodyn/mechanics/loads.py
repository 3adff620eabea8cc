"""What can act on a boundary."""

from dataclasses import KW_ONLY, dataclass

import ufl
from ufl.core.expr import Expr

from elastodyn.mechanics.kinematics import cofactor
from elastodyn.mechanics.values import Value
from elastodyn.meshes.domain import Selector


@dataclass(frozen=True)
class Displacement:
    """A prescribed displacement. A component given as "free" or None is left alone.

    Its reaction is reported under `name`, which defaults to the region's.
    """

    on: Selector
    value: Value
    _: KW_ONLY
    name: str | None = None


@dataclass(frozen=True)
class Traction:
    """A dead load: a force per unit of undeformed area, which does not turn with the body."""

    on: Selector
    value: Value


@dataclass(frozen=True)
class Pressure:
    """A follower load: it pushes along the deformed normal, per unit of deformed area."""

    on: Selector
    value: Value


@dataclass(frozen=True)
class Support:
    """Springs and dashpots to the ground: traction = −spring u − dashpot v, per undeformed area.

    Each is one value for all directions or one per component, and may vary with position.
    """

    on: Selector
    _: KW_ONLY
    spring: Value = 0.0
    dashpot: Value = 0.0
    name: str | None = None


Boundary = Displacement | Traction | Pressure | Support


def follower_traction(pressure: Expr, u: Expr, normal: Expr) -> Expr:
    return -pressure * cofactor(ufl.grad(u)) * normal
