"""Viscoelasticity that an analysis leaves out."""

import math
from collections.abc import Iterator

from elastodyn.discrete.model import Model
from elastodyn.loop.loop import Loop
from elastodyn.mechanics.prony import prony_terms


def relaxation_faults(loop: Loop) -> Iterator[str]:
    is_timeless = getattr(loop.scheme, "ramp", None) is not None
    if is_timeless and (keys := _viscous_keys(loop.system.model)):
        yield (
            f"the result is the fully relaxed one, with no effect of {keys}, because no load of this static "
            "run depends on t. For creep or relaxation, multiply the loads by (t > 0). Otherwise remove it"
        )


def modal_faults(model: Model, frequency: float) -> Iterator[str]:
    """Whether Prony terms would stiffen a mode whose long-term frequency, in cycles, is given."""
    omega = 2 * math.pi * frequency
    stiffening = max(
        (
            sum(
                g * (omega * tau) ** 2 / (1 + (omega * tau) ** 2)
                for g, tau in prony_terms(part.material.prony)
            )
        )
        for part in model.parts
    )
    if stiffening > 0.02:
        yield (
            "the modes are those of the long-term moduli. At their frequencies, material.prony makes the "
            f"material up to {1 + stiffening:.3g} times as stiff. Remove it, and give the storage moduli at "
            "the frequency of interest as the material's constants"
        )


def _viscous_keys(model: Model) -> str:
    materials = [part.material for part in model.parts]
    given = {
        "prony": any(prony_terms(m.prony) for m in materials),
        "viscosity": any(m.viscosity for m in materials),
    }
    return " and ".join(f"material.{key}" for key, is_given in given.items() if is_given)
