"""Fibres and sheets are axes: a vector and its opposite are the same, and must not cancel between nodes."""

from functools import cache
from math import prod

import dolfinx
import numpy as np
import scipy
from numpy.typing import NDArray
from ufl import classes
from ufl.algorithms import extract_coefficients
from ufl.core.expr import Expr

Values = NDArray[np.float64]

_CELLS_PER_CHUNK = 4096
# No likely fibre is at right angles to this.
_OBLIQUE = np.array([1, 0.7390851, 0.5671433])
_PRODUCTS = (classes.Product, classes.Division, classes.Dot, classes.Inner, classes.Cross, classes.Outer)
_SELECTIONS = (classes.Indexed, classes.ComponentTensor, classes.IndexSum, classes.Variable, classes.Conj)


def axis_fields(direction: Expr) -> list[list[dolfinx.fem.Function]]:
    """The vector fields whose sign a direction ignores. Each is a Function, or one for each component."""
    functions = extract_coefficients(direction)
    fields = [[function] for function in functions if function.ufl_shape in ((2,), (3,))]
    scalars = [function for function in functions if not function.ufl_shape]
    if len(scalars) in (2, 3) and len({(f.ufl_element(), f.function_space.mesh) for f in scalars}) == 1:
        fields.append(scalars)
    return [field for field in fields if _parity(direction, set(field))]


def _parity(e: Expr, reversed_: set[Expr]) -> int:
    """The factor, 1 or -1, by which reversing some functions changes an expression; 0 if there is none."""
    if not e.ufl_operands:
        return -1 if e in reversed_ else 1
    if isinstance(e, classes.Derivative):
        return int(reversed_.isdisjoint(extract_coefficients(e)))
    parities = [_parity(x, reversed_) for x in e.ufl_operands if not isinstance(x, classes.Zero)]
    if isinstance(e, _PRODUCTS + _SELECTIONS):
        return prod(parities)
    if isinstance(e, classes.Sum | classes.ListTensor) and len(set(parities)) == 1:
        return parities[0]
    if isinstance(e, classes.Power) and isinstance(exponent := e.ufl_operands[1], classes.RealValue):
        power = abs(float(exponent))
        return parities[0] ** int(power) if power.is_integer() else int(parities[0] == 1)
    return int(all(parity == 1 for parity in parities))


def aligned(vectors: Values, nodes: Values) -> Values:
    """Vectors by cell and node, reversed where needed to agree with their neighbours within the cell.

    `nodes` are the nodes' places in a regular cell. Most of each cell's vectors keep their sign.
    """
    neighbours = _neighbours(tuple(map(tuple, nodes)))
    result = vectors.copy()
    for start in range(0, len(result), _CELLS_PER_CHUNK):
        chunk = result[start : start + _CELLS_PER_CHUNK]
        lengths = np.linalg.norm(chunk, axis=2, keepdims=True)
        units = np.divide(chunk, lengths, out=np.zeros_like(chunk), where=lengths > 0)
        mixed = ((units @ units.swapaxes(1, 2) <= 0) & neighbours).any(axis=(1, 2))
        chunk[mixed] *= _signs(units[mixed], neighbours)[..., None]
    return result


@cache
def _neighbours(nodes: tuple[tuple[float, ...], ...]) -> NDArray[np.bool_]:
    """The pairs of nodes that are no further apart than it takes to link them all."""
    distances = np.linalg.norm(np.array(nodes)[:, None] - nodes, axis=2)
    return (distances > 0) & (
        distances <= 1.001 * scipy.sparse.csgraph.minimum_spanning_tree(distances).max()
    )


def _signs(units: Values, neighbours: NDArray[np.bool_]) -> Values:
    """Pass a sign from node to neighbouring node, always along the pair that is nearest to parallel."""
    # Between axes at right angles the given signs would decide, so start from a rule instead.
    start = np.where(units @ _OBLIQUE[: units.shape[2]] < 0, -1.0, 1.0)
    units = units * start[..., None]
    cosines = units @ units.swapaxes(1, 2)
    strengths = np.where(neighbours, abs(cosines), -1)
    cells, node = np.arange(len(units)), np.zeros(len(units), dtype=int)
    signs, offered, strongest = np.zeros(start.shape), np.ones(start.shape), np.full(start.shape, -1.0)
    for _ in neighbours:
        signs[cells, node] = offered[cells, node]
        agreeing = np.where(cosines[cells, node] < 0, -1, 1) * signs[cells, node, None]
        offered = np.where(strengths[cells, node] > strongest, agreeing, offered)
        strongest = np.maximum(strongest, strengths[cells, node])
        node = np.where(signs == 0, strongest, -2).argmax(axis=1)
    signs *= start
    return np.where(signs.sum(axis=1, keepdims=True) < 0, -signs, signs)
