"""The hard jobs of squash.py in which bodies touch each other, themselves, or a shaped tool."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import ufl
from assemblies import assembly, block, quarter_disc, sector

import elastodyn as ed


class Job(NamedTuple):
    """`column` holds its force. The functions below draw one from a material, a share and a fineness."""

    problem: ed.Problem
    column: str
    end: float | None = None


def pair(friction: float = 0.0, kind: str = "separable") -> list[ed.Contact]:
    return [ed.Contact(name="pair", between=["a", "b"], friction=friction, kind=kind)]


def stack(cell: str, rubber: ed.Material, share: float, n: int) -> Job:
    """A narrow block sinks into a wide one."""
    domain = assembly(cell, a=block([2 * n, n], [0, 0], [2, 1]), b=block([n + 1, n], [0, 1], [0.8, 1.6]))
    held = [ed.Roller(["a_xmin", "b_xmin"], name="mirror"), ed.Displacement("a_ymin", (0, 0))]
    held.append(ed.Displacement("b_ymax", (0, -0.25 - 0.1 * share)))
    return Job(ed.Problem(domain, rubber, held, contacts=pair(0.5 * share)), "contact_pair_y")


def discs(cell: str, rubber: ed.Material, share: float, n: int) -> Job:
    """Two unlike balls are squashed by a third."""
    domain = assembly(cell, "axisymmetric", a=quarter_disc(n, 1, -1, 1), b=quarter_disc(n + 1, 0.7, 0.7, -1))
    held = [ed.Displacement("a_ymin", ("free", 0)), ed.Displacement("b_ymin", ("free", -0.5))]
    return Job(ed.Problem(domain, rubber, held, contacts=pair(0.3 * share)), "contact_pair_y")


def ironing(cell: str, rubber: ed.Material, share: float, n: int) -> Job:
    """A stiffer shoe presses on a layer, and slides along it for its own radius."""
    shoe = sector([n // 3, 2 * n], (0.6, 1), (215, 325), (1.5, 2))
    domain = assembly(cell, a=block([4 * n, n], [0, 0], [4, 1]), b=shoe)
    path = ed.Displacement("b_xmin", lambda x, t: (ufl.max_value(t - 1, 0), -0.2 * ufl.min_value(t, 1)))
    materials = {"a": rubber, "b": ed.NeoHookean(shear=10)}
    problem = ed.Problem(
        domain, materials, [ed.Displacement("a_ymin", (0, 0)), path], contacts=pair(0.2 * share)
    )
    return Job(problem, "contact_pair_x", 2)


def pinch(cell: str, rubber: ed.Material, share: float, n: int) -> Job:
    """Plates flatten half of a tube until its bore is shut. No contact is declared."""
    domain = assembly(cell, a=sector([n // 3 + 1, 6 * n], (0.7, 1), (-90, 90)))
    plates = [
        ed.Obstacle(
            name=name,
            shape="plane",
            point=(0, y),
            normal=(0, -y),
            friction=0.3 * share,
            displacement=(0, -0.73 * y),
        )
        for name, y in (("floor", -1), ("lid", 1))
    ]
    mirror = ed.Displacement(["a_ymin", "a_ymax"], (0, "free"), name="mirror")
    return Job(ed.Problem(domain, rubber, [mirror], obstacles=plates), "contact_lid_y")


def bellows(cell: str, rubber: ed.Material, share: float, n: int) -> Job:
    """The folds of a boot close on each other."""

    def wall(x: np.ndarray) -> list[np.ndarray]:
        turn = 4 * np.pi * x[1]
        slope, side = -0.3 * 2 * np.pi * np.sin(turn), 0.1 * (x[0] - 0.5)
        return [
            1.5 + 0.3 * np.cos(turn) + side / np.hypot(1, slope),
            2 * x[1] - side * slope / np.hypot(1, slope),
        ]

    domain = assembly(cell, "axisymmetric", a=([1 + n // 6, 12 * n], wall))
    held = [ed.Displacement("a_ymin", (0, 0)), ed.Displacement("a_ymax", (0, -1.5))]
    return Job(
        ed.Problem(domain, rubber, held, contacts=[ed.Contact(friction=0.3 * share)]), "reaction_a_ymax_y"
    )


def groove(cell: str, rubber: ed.Material, share: float, n: int) -> Job:
    """A square seal is pressed into a tapered groove."""
    domain = assembly(cell, a=block([n, 2 * n], [0, 0], [0.5, 1]))
    outline = [(-1, -0.2), (0.4, -0.2), (0.6, 0.3), (2, 0.3), (2, -1), (-1, -1)]
    tools = [
        ed.Obstacle(name="groove", shape="polygon", points=outline, friction=0.2 * share),
        ed.Obstacle(name="lid", shape="plane", point=(0, 1), normal=(0, -1), displacement=(0, -0.35)),
    ]
    return Job(ed.Problem(domain, rubber, [ed.Roller("a_xmin")], obstacles=tools), "contact_lid_y")


def cam(cell: str, rubber: ed.Material, share: float, n: int) -> Job:
    """An oval cam makes a third of a turn on a pad."""
    angles = np.linspace(0, 2 * np.pi, 200, endpoint=False)
    outline = np.column_stack([1.5 + 1.2 * np.cos(angles), 2 + np.sin(angles)]).tolist()
    turn = ed.Rotation(centre=(1.5, 2), angle=2.1)
    tool = ed.Obstacle(name="cam", shape="polygon", points=outline, friction=0.3 * share, rotation=turn)
    domain = assembly(cell, a=block([3 * n, n], [0, 0], [3, 1]))
    return Job(
        ed.Problem(domain, rubber, [ed.Displacement("a_ymin", (0, 0))], obstacles=[tool]), "contact_cam_y"
    )


def sleeve(cell: str, rubber: ed.Material, share: float, n: int) -> Job:
    """A bush turns by 25° in a sleeve that it cannot leave, and swells."""
    domain = assembly(
        cell,
        a=sector([n // 3 + 1, 2 * n], (0.5, 1), (30, 90)),
        b=sector([n // 3, 3 * n + 1], (1, 1.3), (0, 150)),
    )
    grow, turn = 1.05 + 0.05 * share, np.radians(25)

    def driven(x: ufl.SpatialCoordinate, t: ufl.Constant) -> ufl.core.expr.Expr:
        c, s = ufl.cos(turn * t), ufl.sin(turn * t)
        return (1 + (grow - 1) * t) * ufl.as_vector([c * x[0] - s * x[1], s * x[0] + c * x[1]]) - x

    held = [ed.Displacement("a_xmin", driven), ed.Displacement("b_xmax", (0, 0))]
    return Job(ed.Problem(domain, rubber, held, contacts=pair(kind="sliding")), "contact_pair_normal")


def dome(cell: str, rubber: ed.Material, share: float, n: int) -> Job:
    """A quarter of a domed pad on a block."""
    n = n.bit_length() + (n > 4)
    pad = [n + 1, 2, n + 1], lambda x: [x[0], 1 + x[1] / 2 + (1 - x[1]) * (x[0] ** 2 + x[2] ** 2) / 6, x[2]]
    domain = assembly(cell, a=block([n + 1, 2, n + 1], [0, 0, 0], [1.5, 1, 1.5]), b=pad)
    held = [ed.Roller([f"a_{axis}min", f"b_{axis}min"], name=axis) for axis in "xz"]
    held += [ed.Displacement("a_ymin", (0, 0, 0)), ed.Displacement("b_ymax", (0, -0.25, 0))]
    return Job(ed.Problem(domain, rubber, held, contacts=pair(0.4 * share)), "contact_pair_y")


JOBS: list[tuple[Callable[[str, ed.Material, float, int], Job], str]] = [
    (stack, "quadrilateral"),
    (discs, "triangle"),
    (ironing, "quadrilateral"),
    (pinch, "triangle"),
    (bellows, "quadrilateral"),
    (groove, "quadrilateral"),
    (cam, "triangle"),
    (sleeve, "quadrilateral"),
    (dome, "hexahedron"),
    (dome, "tetrahedron"),
]
