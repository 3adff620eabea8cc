"""Settings that nothing reads, and a fixed step that the loads rule out."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from elastodyn.checks.motions import record_faults
from elastodyn.loop.loop import Loop
from elastodyn.mechanics.values import Value
from elastodyn.plumbing.notices import warn
from elastodyn.solvers.options import Solver
from elastodyn.stepping.timing import OPTION_DEFAULTS


def idle_settings(loop: Loop, solver: Solver) -> Iterator[str]:
    """Physics that the run would leave out, and accuracy that it would not give."""
    timing, problem = loop.timing, loop.system.model.problem
    scheme, is_static = f"the scheme {timing.name!r}", timing.is_static

    def changed(name: str) -> bool:
        return getattr(timing, name) != OPTION_DEFAULTS[name]

    tuning = [f"time.{name}" for name in timing.ignored if name != "tolerance"]
    if solver.newton != Solver().newton and not (timing.may_be_implicit or problem.start_static):
        tuning.append("solver.newton")
    if is_static and changed("safety"):
        tuning.append("time.safety")
    # The tuning of another method leaves the answer right, so that one key can switch between schemes.
    for text in _idle(tuning, scheme, "choose another time.scheme"):
        warn(text)

    lost = ["time.tolerance"] * ("tolerance" in timing.ignored) + (_dynamic_input(loop) if is_static else [])
    yield from _idle(lost, scheme, 'set time.scheme = "auto"')
    if not is_static and timing.step is not None and not timing.is_auto:
        stepping = [
            f"time.{name}" for name in ("safety", "tolerance") if changed(name) and name not in timing.ignored
        ]
        yield from _idle(stepping, "a fixed step", 'set time.step = "auto"')
    yield from record_faults(loop.system, loop.end)

    if (problem.start_static or is_static) and _is_set(loop, "displacement", problem.initial_displacement):
        cause = scheme if is_static else "initial.static"
        yield (
            f"with {cause}, the equilibrium takes the place of initial.displacement. "
            "Remove one of the two, or deform the body by a load or a prescribed displacement"
        )


def step_faults(loop: Loop) -> Iterator[str]:
    step, timing = loop.timing.step, loop.timing
    if step is None or timing.allow_inaccurate:
        return
    is_preloaded = timing.is_static or loop.system.model.problem.start_static
    if (missed := loop.analysis.schedule.missed_by(step, starts_unloaded=not is_preloaded)) is not None:
        yield (
            f"the step {step:g} is too long for a pulse in a load at t = {missed:.6g}, and would get its "
            'peak or its impulse wrong. Set time.step = "auto", or a step well below the length of the pulse'
        )


def unused_names(case: Mapping[str, Any], plain_name: Callable[[str], str]) -> Iterator[str]:
    """A case file's idle curves, definitions and parameters. `plain_name` spells text as formulas read it."""
    definitions = {plain_name(name): text for name, text in case["define"].items()}

    def lacking(names: Iterable[str], formulas: Any) -> list[str]:
        words: set[str] = set()
        while new := {*re.findall(r"[\w\x80-\U0010ffff]+", plain_name(" ".join(_texts(formulas))))} - words:
            words |= new
            formulas = [definitions.get(word) for word in new]
        return [name for name in names if plain_name(name) not in words]

    users = [
        case.get(key, [])
        for key in (
            "material",
            "boundary",
            "obstacle",
            "contact",
            "cavity",
            "load",
            "initial",
            "output",
            "harmonic",
        )
    ]
    if names := lacking(case["curves"], users):
        yield f"no expression uses {_keys('curves', names)}. Write {names[0]}(t) in one, or remove the curve"
    if names := lacking(case["define"], users):
        yield f"no expression uses {_keys('define', names)}. Write {names[0]} in one, or remove it"
    for material in case["material"] if isinstance(case["material"], list) else [case["material"]]:
        if names := lacking(material.get("parameters", ()), material.get("formula")):
            yield f"the material's formula does not use {_keys('parameters', names)}. Correct one of the two"


def depends_on_time(case: Mapping[str, Any]) -> bool:
    """Whether any expression that may drive a case file's body does."""
    users = [
        case.get(key, [])
        for key in ("material", "boundary", "obstacle", "contact", "cavity", "load", "define")
    ]
    return bool(case["curves"]) or any(re.search(r"(?i)\bt\b", text) for text in _texts(users))


def _keys(table: str, names: list[str]) -> str:
    listed = ", ".join(f"{table}.{name}" for name in names[:3])
    return f"{listed} and {len(names) - 3:,} more" if len(names) > 3 else listed


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, list | dict):
        for entry in value.values() if isinstance(value, dict) else value:
            yield from _texts(entry)


def _dynamic_input(loop: Loop) -> list[str]:
    """What the problem says about motion, of which a static run has none."""
    system, problem = loop.system, loop.system.model.problem
    # A body comes to rest under steady loads wherever they put it, whatever damps it.
    moves = system.follows_time
    given = {
        "initial.velocity": _is_set(loop, "velocity", problem.initial_velocity),
        "load.damping": moves and problem.damping > 0,
        "boundary.absorbing"
        if any(getattr(x, "absorbing", False) for x in problem.boundaries)
        else "boundary.dashpot": moves and system.foundation.has_dashpots,
    }
    return [name for name, is_given in given.items() if is_given]


def _is_set(loop: Loop, name: str, value: Value | None) -> bool:
    """Whether an initial value is anything but zero."""
    vector = loop.system.model.interpolate(f"the initial {name}", value)
    return loop.system.vectors.dot(vector, vector) > 0


def _idle(names: list[str], cause: str, cure: str) -> Iterator[str]:
    if names:
        verb, pronoun = ("has", "it") if len(names) == 1 else ("have", "them")
        yield f"{', '.join(names)} {verb} no effect with {cause}. Remove {pronoun}, or {cure}"
