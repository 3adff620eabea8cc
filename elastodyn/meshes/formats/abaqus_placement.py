"""Where Abaqus puts nodes: their coordinates, local systems and the placement of instances."""

import numpy as np
import scipy

from elastodyn.errors import InputError
from elastodyn.meshes.cells import Indices
from elastodyn.meshes.formats.abaqus_deck import Card
from elastodyn.meshes.raw import Values, whole


def read_nodes(card: Card, system: Card | None) -> tuple[Indices, Values]:
    """The labels and positions of a *NODE card, under the *SYSTEM in force."""
    rows = _table(card, 4)
    points = rows[:, 1:]
    kind = card.choice("system", ("rectangular", "cylindrical", "spherical"))
    if kind != "rectangular":
        radius, angle = points[:, 0], np.radians(points[:, 1])
        height = points[:, 2]
        if kind == "spherical":
            radius, height = radius * np.cos(np.radians(height)), radius * np.sin(np.radians(height))
        points = np.column_stack([radius * np.cos(angle), radius * np.sin(angle), height])
    if system is not None and system.lines:
        points = _from_local(points, system)
    return whole(rows[:, 0], f"the labels of {card}"), points


def place(points: Values, instance: Card) -> Values:
    """Translate a part's points, then turn them about an axis."""
    for line, row in zip(instance.lines, _table(instance, 7), strict=True):
        if line.rstrip(", ").count(",") < 3:
            points = points + row[:3]
        elif row[6]:
            origin, axis = row[:3], _unit(row[3:6] - row[:3], instance)
            turn = scipy.spatial.transform.Rotation.from_rotvec(np.radians(row[6]) * axis)
            points = origin + (points - origin) @ turn.as_matrix().T
    return points


def _from_local(points: Values, system: Card) -> Values:
    rows = _table(system, 6)
    origin = rows[0, :3]
    if system.lines[0].rstrip(", ").count(",") < 3:
        return points + origin
    along = rows[0, 3:] - origin
    if len(rows) > 1:
        z = _unit(np.cross(along, rows[1, :3] - origin), system)
    else:
        z, along = np.array([0.0, 0.0, 1.0]), along * [1, 1, 0]
    x = _unit(along, system)
    return origin + points @ np.array([x, np.cross(z, x), z])


def _table(card: Card, width: int) -> Values:
    """The first numbers of each data line. Those left blank or left out are zero."""
    fields = []
    for line in card.lines:
        given = line.split(",") if "," in line else line.split()
        fields += [text.strip() or "0" for text in given[:width]] + ["0"] * (width - len(given))
    values = card.numbers(np.float64, " ".join(fields))
    if len(values) != len(fields):
        raise InputError(f"{card} has numbers with no comma between them")
    return values.reshape(-1, width)


def _unit(vector: Values, card: Card) -> Values:
    if not np.linalg.norm(vector) > 0:
        raise InputError(f"{card} has an axis of no length")
    return vector / np.linalg.norm(vector)
