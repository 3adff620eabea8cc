"""Viscoelasticity that an analysis leaves out."""

import math
from collections.abc import Iterator

from elastodyn.discrete.model import Model
from elastodyn.mechanics.prony import prony_terms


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
