"""The Mullins effect, after Ogden and Roxburgh."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import ufl
from ufl.core.expr import Expr

from elastodyn.errors import InputError, require_number

PEAK = "peak_energy"
"""The history variable: the largest undamaged energy so far."""


class Mullins(NamedTuple):
    """The stress is scaled by η = 1 − erf((W_max − W)/(m + β W_max))/r."""

    r: float
    m: float
    beta: float = 0.0

    def energy(self, undamaged: Expr, peak: Expr) -> Expr:
        """∫ η dW, which is what unloading gives back."""
        width = self.m + self.beta * peak
        below = (peak - undamaged) / width
        return undamaged - width / self.r * (_integral_of_erf(peak / width) - _integral_of_erf(below))


def mullins_of(given: Any) -> Mullins | None:
    """From a table of r, m and beta."""
    if isinstance(given, Mullins | None):
        return given
    values = {str(key).lower(): x for key, x in given.items()} if isinstance(given, Mapping) else {}
    if not {"r", "m"} <= values.keys() <= set(Mullins._fields):
        raise InputError("mullins must be a table such as { r = 2, m = 0.5, beta = 0.1 }", key="mullins")
    found = Mullins(
        require_number("mullins.r", values["r"], above=1),
        require_number("mullins.m", values["m"], at_least=0),
        require_number("mullins.beta", values.get("beta", 0), at_least=0),
    )
    if not (found.m or found.beta):
        raise InputError("mullins.m and mullins.beta must not both be 0", key="mullins")
    return found


def _integral_of_erf(z: Expr) -> Expr:
    return z * ufl.erf(z) + ufl.exp(-z * z) / math.sqrt(math.pi)
