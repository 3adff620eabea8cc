"""A numerical fingerprint of a problem's physics, which guards restarts.

It records what the discrete problem does, not how it was written down, so it is the same on any number
of ranks, on either operator path, and for a case file and the equivalent Python. Checkpoints store it:
its sampling is part of their format.
"""

import math
from collections.abc import Mapping

import numpy as np

from elastodyn.fem.vectors import Layout, Vector
from elastodyn.output.node_keys import node_keys
from elastodyn.system.system import System

Fingerprint = dict[str, list[list[float]]]

_TIMES = 48


def fingerprint(system: System, horizon: float = 0.0) -> Fingerprint:
    """The marks of each part of the physics at t = 0. Version 1 had them at times up to a `horizon` too."""
    with system.model.unstabilised():
        return _marks(system, horizon)


def _marks(system: System, horizon: float) -> Fingerprint:
    model, vectors, scalars, operators = system.model, system.vectors, system.scalars, system.operators
    problem, domain, held = model.problem, model.domain, system.constraints.prescribed.entries
    on_vectors, on_scalars = _Marker(system, vectors), _Marker(system, model.interfaces.vertices)
    factor = float(model.time.load_factor.value)
    model.time.load_factor.value = 1.0

    # Strains of about 0.1 in both senses, so that fibres which only bear tension show too.
    u, no_pressure = 0.03 * domain.size * on_vectors.wave, scalars.zeros()
    numbered = vectors.zeros()
    numbered[: vectors.owned] = np.repeat(np.cos(node_keys(vectors)), model.dim)
    is_held, targets = vectors.zeros(), vectors.zeros()
    is_held[held] = 1
    model.time.move_to(0)
    compliance = model.comply(no_pressure + 1)
    marks = {
        "mesh": [on_vectors(vectors.coordinates[:, : model.dim].ravel()), on_vectors(numbered)],
        "material": [
            on_vectors(model.mass),
            on_scalars(None if compliance is None else model.interfaces.joined(compliance)),
            on_scalars(model.interfaces.joined(operators.volume_strain(u))),
            on_vectors(operators.force(-u, no_pressure)),
        ],
        "supports or damping": [
            on_vectors(is_held),
            *(
                on_vectors(None if x is None else x.diagonal)
                for x in (system.foundation.stiffness, system.foundation.damping)
            ),
        ],
        "loads": [],
        "initial conditions": [
            on_vectors(model.interpolate("the initial displacement", problem.initial_displacement)),
            on_vectors(model.interpolate("the initial velocity", problem.initial_velocity)),
            [float(problem.project), 0.0],
            [float(problem.start_static), 0.0],
        ],
    }
    # Spaced by the golden ratio, the times cannot all fall on the zeros of a periodic load.
    fractions = [0, 1, *(k * (math.sqrt(5) - 1) / 2 % 1 for k in range(1, _TIMES - 1))]
    is_active = any(part.solid.tension is not None for part in model.parts)
    for fraction in fractions if horizon and system.follows_time else fractions[:1]:
        targets[held] = system.constraints.prescribed.at(fraction * horizon)
        marks["supports or damping"].append(on_vectors(targets))
        marks["loads"].append(on_vectors(system.loads.at(fraction * horizon, u)))
        if is_active or fraction == 0:
            marks["material"].append(on_vectors(operators.force(u, no_pressure)))
    model.time.move_to(0)
    marks["material"] += map(on_vectors, operators.rate_dependent_forces(u))
    model.time.load_factor.value = factor
    return marks


def first_difference(stored: Mapping[str, list[list[float]]], present: Fingerprint) -> str | None:
    """The name of the first part that differs by more than round-off."""
    # A later release may sample further parts.
    present = {name: marks for name, marks in present.items() if name in stored}
    for name, marks in present.items():
        for old, new in zip(stored[name], marks, strict=False):
            if not np.allclose(old, new, rtol=0, atol=1e-9 * np.nan_to_num(old[0]), equal_nan=True):
                return name
    lengths = [name for name in ("loads", *present) if len(stored[name]) != len(present[name])]
    return lengths[0] if lengths else None


class _Marker:
    """Reduces a vector to its length and its component along a fixed wave."""

    def __init__(self, system: System, layout: Layout) -> None:
        self._layout = layout
        domain = system.model.domain
        x = (layout.coordinates[:, : domain.dim] - domain.bounds[0]) / domain.size
        waves = np.array([[3.1, -1.7, 2.3], [1.3, 2.9, -2.1], [-1.9, 1.1, 3.3]])[: domain.dim, : layout.block]
        self.wave = np.sin(x @ waves + 0.4).ravel()
        self._wave_length = math.sqrt(layout.dot(self.wave, self.wave))

    def __call__(self, vector: Vector | None) -> list[float]:
        if vector is None:
            return [0.0, 0.0]
        dot = self._layout.dot
        return [math.sqrt(dot(vector, vector)), dot(vector, self.wave) / self._wave_length]
