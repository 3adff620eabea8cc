"""A snapshot as named arrays and JSON values, which do not depend on the partition."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from elastodyn.contact.contact import Contact
from elastodyn.fem.vectors import Vector
from elastodyn.loop.loop import Snapshot
from elastodyn.state import ContactState, Exchange, Stabilisation, State
from elastodyn.stepping.control_state import ControlState
from elastodyn.system.system import System

_BY_CELL = ("stretches", "stabilisation", "auto.scaling")


class Packed(NamedTuple):
    arrays: dict[str, dict[str, Vector]]
    """By their layout, "vectors", "scalars" or "cells", and then by name."""
    variables: dict[str, tuple[int, np.ndarray]]
    """History variables by name, each with the number of its part."""
    numbers: dict[str, Any]


def pack(system: System, snapshot: Snapshot) -> Packed:
    state, reaction = snapshot.state, system.vectors.zeros()
    reaction[system.constraints.entries] = 0 if state.reaction is None else state.reaction
    named: dict[str, Any] = {"reaction": reaction, "load": state.load, "creep_rate": state.creep_rate}
    named |= {
        "stretches": state.stretches,
        "stabilisation": state.stabilisation and state.stabilisation.weights,
    }
    named |= {f"stored.{name}": x for name, x in state.stored.items()}
    named |= {
        f"{part}.{name}": x for part, each in vars(snapshot.control).items() for name, x in vars(each).items()
    }
    if (contact := system.contact) is not None:
        found = contact.state_of(state)
        for slot, key in enumerate(_slot_names(contact)):
            some = found.where(found.pairs // max(len(contact.nodes), 1) == slot)
            named[key] = contact.force(some._replace(facing=None))

    scalars, levels = {f"past.{k}": p for k, (_, p) in enumerate(state.pressures)}, []
    variables: dict[str, Any] = {}
    for age, level in enumerate((state, *state.earlier)):
        mark = f".{age}" * bool(age)
        named |= {f"u{mark}": level.u, f"v{mark}": level.v}
        scalars[f"p{mark}"] = level.p
        variables |= {f"variables{part}{mark}": (part, values) for part, values in level.variables.items()}
        obstacles = level.contact and [
            x[: len(system.model.problem.obstacles)].tolist() for x in level.contact[3:7]
        ]
        levels.append({"t": level.t, "dt": level.dt, "obstacles": obstacles})

    arrays = {name: x for name, x in named.items() if isinstance(x, np.ndarray)}
    return Packed(
        {
            "vectors": {name: x for name, x in arrays.items() if name not in _BY_CELL},
            "scalars": scalars,
            "cells": {name: x for name, x in arrays.items() if name in _BY_CELL},
        },
        variables,
        {
            "levels": levels,
            "pressure_times": [t for t, _ in state.pressures],
            "faces_touch": bool(
                contact and contact.between and contact.awake == len(contact.between.contacts)
            ),
            "exchange": state.exchange,
            "stabilisation": state.stabilisation and state.stabilisation[1:],
            "values": {name: x for name, x in named.items() if x is not None and name not in arrays},
            "projected_energy": snapshot.projected_energy,
        },
    )


def unpack(system: System, packed: Packed) -> Snapshot:
    arrays, numbers = packed.arrays, packed.numbers
    named, scalars = {**arrays["vectors"], **arrays["cells"], **numbers["values"]}, arrays["scalars"]
    if numbers.get("faces_touch"):
        system.let_faces_touch()

    def level(age: int, t: float, dt: float, obstacles: Any) -> State:
        mark, contact = f".{age}" * bool(age), None
        if system.contact:
            contact = _contact(system, obstacles, named, named["u"], has_forces=not age)
        variables = {
            part: x for name, (part, x) in packed.variables.items() if name.partition(".")[2] == mark[1:]
        }
        u, v, p = named[f"u{mark}"], named[f"v{mark}"], scalars[f"p{mark}"]
        return State(t, dt, u, v, p, variables=variables, contact=contact)

    now, *earlier = (level(age, **each) for age, each in enumerate(numbers["levels"]))
    state = now.replace(
        stored={name.removeprefix("stored."): x for name, x in named.items() if name.startswith("stored.")},
        earlier=tuple(earlier),
        pressures=tuple((t, scalars[f"past.{k}"]) for k, t in enumerate(numbers["pressure_times"])),
        stabilisation=numbers["stabilisation"]
        and Stabilisation(named["stabilisation"], numbers["stabilisation"][-1]),
        reaction=named["reaction"][system.constraints.entries],
        iterations=numbers["row"]["iterations"],
        exchange=Exchange(*numbers["exchange"]),
        **{name: named.get(name) for name in ("load", "creep_rate", "stretches")},
    )
    control = ControlState()
    for part, each in vars(control).items():
        for field in dataclasses.fields(each):
            value = named.get(f"{part}.{field.name}", field.default)
            setattr(each, field.name, tuple(value) if isinstance(value, list) else value)
    return Snapshot(state, numbers["row"], control, numbers["projected_energy"])


def _contact(
    system: System, obstacles: Any, named: dict[str, Any], u: Vector, *, has_forces: bool
) -> ContactState:
    contact, dim = system.contact, system.model.dim
    assert contact is not None
    if isinstance(obstacles, dict):  # Version 2 has only those that can move, by name.
        still = [[0.0] * dim] * 2
        obstacles = np.array(
            [np.array(obstacles.get(x.name, still))[:, :dim] for x in contact.obstacles.given]
        ).swapaxes(0, 1)
    found = contact.apart()
    for name, values in zip(
        ("offsets", "velocities", "angles", "spins"), [] if obstacles is None else obstacles, strict=False
    ):
        array = getattr(found, name).copy()
        array[: len(values)] = np.reshape(values, (len(values), *array.shape[1:]))
        found = found._replace(**{name: array})
    if not has_forces:
        return found
    forces = np.concatenate([contact.of(named.get(key, 0 * u)) for key in _slot_names(contact)])
    found = found._replace(pairs=np.arange(len(forces)), forces=forces, is_stuck=forces.any(axis=1))
    return contact.classified(contact.seen(found.where(found.is_stuck), u), u)


def _slot_names(contact: Contact) -> list[str]:
    count = len(contact.obstacles.given)
    return [*contact.keys[:count], *(f"contact.{slot}" for slot in range(count, len(contact.slots)))]
