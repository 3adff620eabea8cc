"""Central differences, whose step is limited by bulk waves."""

from dataclasses import dataclass

from elastodyn.body.body import Body
from elastodyn.errors import require_flag
from elastodyn.schemes.base import Past, Scheme
from elastodyn.state import State


@dataclass(frozen=True, kw_only=True)
class Explicit(Scheme):
    """Velocity Verlet. The pressure follows from the new displacement through the volumetric law."""

    lumped_pressure: bool = False

    stability_limit = 2.0
    # The speed of bulk waves changes little as the body deforms.
    safety = 0.9
    explicit = ("shear", "springs", "bulk")
    needs_old_history = False

    def __post_init__(self) -> None:
        require_flag("lumped_pressure", self.lumped_pressure)

    def advance(self, body: Body, past: Past, dt: float) -> State:
        now = past[0]
        v_half = body.combine((1, now.v), (dt / 2, now.stored["a"]))
        return body.solve_explicit(dt / 2, body.combine((1, now.u), (dt, v_half)), v_half)
