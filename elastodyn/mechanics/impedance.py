"""The dashpots that let a material's waves leave through a boundary (Lysmer and Kuhlemeyer)."""

import math

from elastodyn.mechanics.material import Material, require_density
from elastodyn.mechanics.prony import prony_terms

# Of the body's size. Shorter waves in a lossy material die before they reach a boundary.
_WAVELENGTH = 0.25
# Times ρc_s. A stiffer dashpot would hold the boundary still against slanted shear waves. This one reflects
# 16% of them at 45° in an incompressible body, where ρc_s itself reflects 33%.
_STIFFEST = 2.5


def impedances(material: Material, size: float) -> tuple[float, float]:
    """ρc along a boundary and across it, in a body of this size."""
    density, shear = require_density(material), material.shear_modulus
    modulus = shear
    for _ in range(20):
        omega = 2 * math.pi * math.sqrt(modulus / density) / (_WAVELENGTH * size)
        relaxing = sum(term.gamma * complex(*term.response(omega)) for term in prony_terms(material.prony))
        modulus = abs(shear * (1 + relaxing) + 0.5j * omega * material.viscosity)
    along, across = math.sqrt(density * modulus), density * material.bulk_wave_speed
    return along, min(across, _STIFFEST * along)
