"""Viscoelasticity that an analysis leaves out."""

import math

from elastodyn.fem.model import Model
from elastodyn.mechanics.prony import prony_terms


def modulus_errors(model: Model, frequency: float) -> tuple[float, float]:
    """How far the long-term and the instantaneous moduli are from the storage moduli at a frequency."""
    omega, errors = 2 * math.pi * frequency, []
    for part in model.parts:
        terms = prony_terms(part.material.prony)
        storage = 1 + sum(term.gamma * term.response(omega)[0] for term in terms)
        errors.append((storage - 1, (1 + sum(gamma for gamma, _ in terms)) / storage - 1))
    return max(error for error, _ in errors), max(error for _, error in errors)
