"""Norms and convergence rates. All of them are collective, and give every rank the same numbers."""

from collections.abc import Sequence
from itertools import pairwise

import basix
import dolfinx
import numpy as np
import ufl
from numpy.typing import ArrayLike

from elastodyn.errors import InputError, require_count
from elastodyn.fem.model import chunks
from elastodyn.plumbing.jit import PointValues


def norms(expression: ufl.core.expr.Expr, *, degree: int = 6) -> dict[str, float]:
    """The "L1", "L2" and "Linf" norms of a Function or UFL expression over the undeformed body.

    Vectors and tensors are measured by their Euclidean length. Linf is the largest value at the points
    of the quadrature rule, which is exact to `degree`.
    """
    mesh, lengths, weights = _sampled(expression, degree)
    total, squares = mesh.comm.allreduce(np.array([(weights * lengths).sum(), (weights * lengths**2).sum()]))
    # MPI's maximum would keep or drop a NaN according to the rank that holds it.
    largest = np.max(mesh.comm.allgather(lengths.max(initial=0)))
    return {"L1": float(total), "L2": float(np.sqrt(squares)), "Linf": float(largest)}


def cell_maxima(expression: ufl.core.expr.Expr, *, degree: int = 6) -> dolfinx.fem.Function:
    """The largest magnitude of an expression in each cell, as a piecewise constant Function."""
    mesh, lengths, _ = _sampled(expression, degree)
    maxima = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 0)))
    maxima.x.array[maxima.function_space.dofmap.list[: len(lengths), 0]] = lengths.max(axis=1)
    maxima.x.scatter_forward()
    return maxima


def self_convergence(solutions: Sequence[dolfinx.fem.Function], *, degree: int = 6) -> dict[str, np.ndarray]:
    """Each norm of the differences between successive solutions, which must share one mesh."""
    if len(solutions) < 2 or any(
        s.function_space.mesh is not solutions[0].function_space.mesh for s in solutions
    ):
        raise InputError("self-convergence needs two or more solutions on the same mesh")
    differences = [norms(coarse - fine, degree=degree) for coarse, fine in pairwise(solutions)]
    return {name: np.array([difference[name] for difference in differences]) for name in differences[0]}


def convergence_rate(sizes: ArrayLike, errors: ArrayLike) -> float:
    """The slope of the least-squares line through log error against log size."""
    sizes, errors = np.asarray(sizes, dtype=float), np.asarray(errors, dtype=float)
    is_paired = sizes.ndim == 1 and sizes.shape == errors.shape and len(np.unique(sizes)) > 1
    if not is_paired or not all((np.isfinite(x) & (x > 0)).all() for x in (sizes, errors)):
        raise InputError("a rate needs two or more different positive sizes, and a positive error for each")
    return float(np.polyfit(np.log(sizes), np.log(errors), 1)[0])


def _sampled(expression: ufl.core.expr.Expr, degree: int) -> tuple[dolfinx.mesh.Mesh, np.ndarray, np.ndarray]:
    domains = ufl.domain.extract_domains(ufl.as_ufl(expression))
    if len(domains) != 1:
        raise InputError("a norm needs an expression that lives on exactly one mesh")
    mesh = dolfinx.mesh.Mesh(domains[0].ufl_cargo(), domains[0])
    points, weights = basix.make_quadrature(mesh.basix_cell(), require_count("degree", degree, at_most=30))
    pair = ufl.as_vector([ufl.inner(expression, expression), abs(ufl.JacobianDeterminant(mesh))])
    evaluate = PointValues(mesh, pair, points)
    cells = np.arange(mesh.topology.index_map(mesh.topology.dim).size_local)
    values = np.concatenate([evaluate(some) for some in chunks(cells) or [cells]])
    return mesh, np.sqrt(values[..., 0]), values[..., 1] * weights
