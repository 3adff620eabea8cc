"""Prony series: overstresses that follow the elastic stress, and fade."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import ufl
from ufl.core.expr import Expr

from elastodyn.errors import InputError, require_number

MOST_TERMS = 100


class PronyTerm(NamedTuple):
    gamma: float
    """Its modulus over the long-term one."""
    tau: float

    def weights(self, dt: Expr) -> tuple[Expr, Expr]:
        """The shares of the old overstress, and of a steady change of stress, that are left after a step."""
        x = dt / self.tau
        is_short = ufl.lt(x, 1e-4)
        mean = (1 - ufl.exp(-x)) / ufl.conditional(is_short, 1, x)
        return ufl.exp(-x), ufl.conditional(is_short, 1 - x / 2 + x * x / 6, mean)

    def response(self, omega: Any) -> tuple[Any, Any]:
        """The real and the imaginary part of iωτ/(1 + iωτ), the share of its stiffness that a vibration
        meets."""
        x = omega * self.tau
        return x * x / (1 + x * x), x / (1 + x * x)


def prony_terms(given: Any) -> list[PronyTerm]:
    """From terms as users give them: tables of g and tau, or pairs in that order."""
    if given is None:
        return []
    if isinstance(given, str | Mapping) or not hasattr(given, "__len__"):
        raise InputError("prony must be a list of terms, such as [{ g = 0.5, tau = 0.01 }]", key="prony")
    if all(isinstance(term, PronyTerm) for term in given):
        return list(given)
    if len(given) > MOST_TERMS:
        raise InputError(f"prony has {len(given)} terms, and the limit is {MOST_TERMS}", key="prony")
    pairs = [_pair(f"prony[{index}]", term) for index, term in enumerate(given)]
    if (total := sum(g for g, _ in pairs)) >= 1 - 1e-12:
        raise InputError(
            f"prony has shares g that add up to {total:g}, which leaves no long-term modulus. Each g is a "
            "share of the instantaneous modulus: from ratios to the long-term one, g = γ/(1 + Σγ)",
            key="prony",
        )
    return [PronyTerm(g / (1 - total), tau) for g, tau in pairs if g]


def _pair(name: str, term: Any) -> Sequence[float]:
    values = term
    if isinstance(term, Mapping):
        lowered = {str(key).lower(): value for key, value in term.items()}
        values = [lowered["g"], lowered["tau"]] if len(term) == 2 and lowered.keys() == {"g", "tau"} else None
    if isinstance(values, str) or not hasattr(values, "__len__") or len(values) != 2:
        raise InputError(f"{name} must have g and tau and nothing else, not {term!r:.80}", key=name)
    return require_number(f"{name}.g", values[0], at_least=0), require_number(
        f"{name}.tau", values[1], above=0
    )
