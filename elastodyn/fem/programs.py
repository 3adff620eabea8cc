"""Formulas in x and t as plain data, which a checkpoint can store and NumPy can evaluate.

A program is a list of instructions, each a name and its arguments, and its value is the last one's.
Arguments are the places of earlier instructions, except in the leaves: number, t, x, curve and field.
Checkpoints store programs, so the names are part of their format.
"""

import zlib
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
import scipy
import ufl
from ufl.algorithms import expand_derivatives
from ufl.algorithms.expand_indices import IndexExpander
from ufl.core.expr import Expr

from elastodyn.mechanics.values import Time

Program = list[list[Any]]

_AT_ONCE = 10**7
_MOST_ROWS = 20_000
# Switches that only show between other switches take a round of their own.
_ROUNDS = 4
_LEAVES = ("number", "t", "x", "curve", "field")
_COMPARISONS = {
    "LT": np.less,
    "GT": np.greater,
    "LE": np.less_equal,
    "GE": np.greater_equal,
    "EQ": np.equal,
    "NE": np.not_equal,
    "MinValue": np.minimum,
    "MaxValue": np.maximum,
}


def _special(name: str, *arguments: Any) -> Any:
    """SciPy loads these on first use, which takes a while."""
    return getattr(scipy.special, name)(*arguments)


_OPERATIONS: dict[str, Callable[..., Any]] = {
    **_COMPARISONS,
    **{name: getattr(np, name.lower()) for name in ("Sin", "Cos", "Tan", "Sinh", "Cosh", "Tanh")},
    **{name: getattr(np, name.lower()) for name in ("Exp", "Sqrt", "Abs", "Power", "Real", "Conj")},
    **{f"A{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan", "tan2")},
    "Sum": np.add,
    "Product": np.multiply,
    "Division": np.divide,
    "Ln": np.log,
    "Erf": partial(_special, "erf"),
    **{f"Bessel{kind}": partial(_special, f"{kind.lower()}v") for kind in "JYIK"},
    "AndCondition": np.logical_and,
    "OrCondition": np.logical_or,
    "NotCondition": np.logical_not,
    "Conditional": np.where,
}


class _Expander(IndexExpander):
    """UFL's own walks a shared subexpression again at each use, which takes seconds on a derivative."""

    def __init__(self) -> None:
        super().__init__()
        self._known: dict[Any, Expr] = {}

    def visit(self, node: Expr) -> Expr:
        if isinstance(node, ufl.classes.MultiIndex | ufl.classes.Label | ufl.classes.Condition):
            return super().visit(node)
        indices = [int(self._index2value[ufl.Index(count)]) for count in node.ufl_free_indices]
        key = node, tuple(map(int, self.component())), *indices
        if key not in self._known:
            self._known[key] = super().visit(node)
        return self._known[key]


def program_of(scalar: Expr, leaf: Callable[[Expr, tuple[int, ...]], list[Any]]) -> Program:
    """`leaf` gives the instruction for one component of a terminal that is not a number."""
    program: Program = []
    places: dict[Expr, int] = {}

    def place(node: Expr) -> int:
        if node not in places:
            program.append(instruction(node))
            places[node] = len(program) - 1
        return places[node]

    def instruction(node: Expr) -> list[Any]:
        if isinstance(node, ufl.classes.ScalarValue | ufl.classes.Zero):
            return ["number", float(node)]
        if isinstance(node, ufl.classes.Indexed):
            return leaf(node.ufl_operands[0], tuple(map(int, node.ufl_operands[1])))
        if isinstance(node, ufl.classes.Variable):
            return instruction(node.expression())
        return [type(node).__name__, *map(place, node.ufl_operands)] if node.ufl_operands else leaf(node, ())

    place(_Expander().visit(expand_derivatives(scalar)))
    return program


def known_leaf(time: Time, node: Expr, index: tuple[int, ...]) -> list[Any] | None:
    """The instruction for time, a curve, a Constant as it is now or a coordinate. None for a field."""
    if node is time:
        return ["t"]
    for curve, constant in time.curves.items():
        if node is constant:
            return ["curve", curve.times, curve.values]
    if isinstance(node, ufl.Constant):
        return ["number", float(node.value[index])]
    return ["x", *index] if isinstance(node, ufl.SpatialCoordinate) else None


def cut(program: Program, end: float) -> Program:
    """The program with its curves ending at `end`, as lists.

    A very long curve gives way to the means of groups of its rows, which still change if any row does.
    """

    def curve(times: np.ndarray, values: np.ndarray) -> list[Any]:
        count = int(np.searchsorted(times, end))
        groups = np.arange(0, count, 1 + (count - 1) // _MOST_ROWS or 1)
        sizes = np.diff(groups, append=count)
        rows = [(np.add.reduceat(x[:count], groups) / sizes).tolist() for x in (times, values)]
        return ["curve", [*rows[0], end], [*rows[1], float(np.interp(end, times, values))]]

    return [curve(*map(np.asarray, entry[1:])) if entry[0] == "curve" else entry for entry in program]


def varies_in_space(program: Program) -> bool:
    return any(name in ("x", "field") for name, *_ in program)


def evaluate(program: Program, points: np.ndarray, times: np.ndarray) -> list[np.ndarray]:
    """Each instruction's values, broadcastable by time and point, and the last one's in full.

    Each point may have its own column of times.
    """
    values: list[Any] = []
    with np.errstate(all="ignore"):
        for name, *arguments in program:
            if name in _LEAVES:
                values.append(_leaf(name, arguments, points, times if times.ndim == 2 else times[:, None]))
            else:
                values.append(_operation(name)(*(values[place] for place in arguments)))
    return [*values[:-1], np.broadcast_to(values[-1], (len(times), len(points)))]


def tabulated(program: Program, points: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The program's value by time and point, found in bounded memory."""
    return np.vstack([evaluate(program, points, some)[-1] for some in _batches(program, points, times)])


def _batches(program: Program, points: np.ndarray, times: np.ndarray) -> list[np.ndarray]:
    return np.array_split(times, min(len(times), 1 + len(program) * len(points) * len(times) // _AT_ONCE))


def telling_times(programs: Sequence[Program], point: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The steps' times, the curves' corners, and a time in every piece of the formulas, however short."""
    corners = [entry[1] for program in programs for entry in program if entry[0] == "curve"]
    fixed = np.concatenate([steps, *corners]).clip(0, steps[-1])
    grid = with_switches(programs, point, np.union1d(fixed, np.linspace(0, steps[-1], 1025)), 10**5)
    # Equivalent formulas may switch a round-off apart, so the switches themselves are left out.
    is_piece = np.diff(grid) > 1e-12 * steps[-1]
    starts, lengths = grid[:-1][is_piece], np.diff(grid)[is_piece]
    shares = np.array([1e-6, 1e-4, 1e-2, 0.4142])[:, None]
    return np.union1d(fixed, starts + np.maximum(shares * lengths, 5e-13 * steps[-1]))


def with_switches(programs: Sequence[Program], points: np.ndarray, grid: np.ndarray, most: int) -> np.ndarray:
    """A grid of times, plus about `most` or fewer that lie just before and just after the programs' switches.

    A pulse that is too short for any grid lies about the zero of a sum such as t − c, or between the
    switches of comparisons.
    """
    largest = len(grid) + most
    for program in programs:
        for _ in range(_ROUNDS if switch_places(program) else 0):
            some = points if varies_in_space(program) else points[:1]
            found = _switches(program, some, grid, max(largest - len(grid), 0) // 2)
            if not len(found):
                break
            grid = np.union1d(grid, found)
    return grid


def switch_places(program: Program) -> list[int]:
    """The comparisons, then the sums within functions: where these change side, a pulse may hide."""
    inner: set[int] = set()
    for place, (name, *operands) in reversed(list(enumerate(program))):
        if name not in _LEAVES and (place in inner or name not in ("Sum", "Product")):
            inner.update(operands[1:] if name == "Division" and place not in inner else operands)
    comparisons = [place for place, (name, *_) in enumerate(program) if name in _COMPARISONS]
    return comparisons + [place for place in sorted(inner) if program[place][0] == "Sum"]


def sides(program: Program, places: Iterable[int], values: list[np.ndarray]) -> np.ndarray:
    """Which side some sums and comparisons are on, by place, time and point. `values` are `evaluate`'s."""

    def side(place: int) -> np.ndarray:
        name, left, right = program[place]
        return values[place] > 0 if name == "Sum" else values[left] > values[right]

    return np.array([np.broadcast_to(side(place), values[-1].shape) for place in places])


def stand_ins(program: Program) -> list[str]:
    """The operations that `evaluate` only imitates."""
    return [name for name, *_ in program if name not in _LEAVES and name not in _OPERATIONS]


def _switches(program: Program, points: np.ndarray, grid: np.ndarray, most: int) -> np.ndarray:
    """The times round up to `most` changes of side that the grid does not yet pin down."""
    places = np.array(switch_places(program))
    program = program[: places.max() + 1]
    batches = _batches(program, points, grid)
    known = np.hstack([sides(program, places, evaluate(program, points, some)) for some in batches])
    is_open = (np.diff(grid) > 1e-15 * grid[-1])[:, None]
    which, spans, point = (x[:most] for x in np.nonzero((known[:, 1:] != known[:, :-1]) & is_open))
    low, high, before = grid[spans], grid[spans + 1], known[which, spans, point]
    changing, rows = np.unique(places[which], return_inverse=True)
    while (high - low).max(initial=0) > 2e-16 * grid[-1] + np.spacing(grid[-1]):
        middle = (low + high) / 2
        values = evaluate(program[: changing[-1] + 1], points[point], middle[None])
        is_before = sides(program, changing, values)[rows, 0, np.arange(len(rows))] == before
        low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
    return np.concatenate([low, high])


def _leaf(name: str, arguments: list[Any], points: np.ndarray, t: np.ndarray) -> Any:
    match name:
        case "number":
            return np.float64(arguments[0])
        case "t":
            return t
        case "x":
            return points[:, arguments[0]]
        case "curve":
            return np.interp(t, *arguments)
    # A field's values are not stored. Its mean and spread make a stand-in, which differs if it does.
    mean, spread = arguments
    return mean + spread * np.sin(3 * points.sum(axis=1) / (abs(points).max() or 1) + 1)


def _operation(name: str) -> Callable[..., Any]:
    """Rare operations get a stand-in that depends on their name and arguments."""
    return _OPERATIONS.get(name) or (lambda *operands: np.sin(zlib.crc32(name.encode()) % 97 + sum(operands)))
