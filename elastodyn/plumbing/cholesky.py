"""Sparse Cholesky factors that are applied thousands of times.

SuperLU factorises. Its own solves, and MUMPS's, take several times as long as the sweeps in cholesky.c.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np
import scipy
from mpi4py import MPI
from petsc4py import PETSc

from elastodyn.plumbing.exchange import Route, all_rows
from elastodyn.plumbing.jit import Library
from elastodyn.plumbing.parallel import collectively


class Cholesky:
    """The inverse of a symmetric positive definite matrix that is the sum of one such on each rank.

    Row k of this rank's `matrix` belongs to node `nodes[k]` of the vectors, which have `block` right-hand
    sides to a node. `shared` has a global number for each row that other ranks have too, and −1 for the
    rest. Each rank eliminates the rest. Each connected set of shared rows is then solved for on one of
    the ranks that it touches, so only those ranks talk to each other.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        matrix: scipy.sparse.sparray,
        nodes: np.ndarray,
        shared: np.ndarray,
        *,
        block: int,
        precision: type = np.float64,
    ) -> None:
        self._comm, self._block = comm, block
        self._library = _library(comm, block, precision)
        matrix = scipy.sparse.csr_array(matrix)
        inner, rim = np.flatnonzero(shared < 0), np.flatnonzero(shared >= 0)
        order = np.concatenate([inner[_fill_reducing_order(matrix[inner][:, inner])], rim])
        self._nodes = nodes[order].astype(np.int32)
        self._rows = np.zeros((len(order), self._library.functions.lanes()))
        self._inner = len(inner)

        with collectively(comm):
            lower, pivots = _factorised(matrix[order][:, order])
        self._pack(lower, pivots, precision)
        self._interface: Cholesky | None = None
        if comm.allreduce(len(rim)):
            corner = lower[self._inner :, self._inner :]
            self._join(corner @ scipy.sparse.diags_array(pivots[self._inner :]) @ corner.T, shared[rim])

    def solve(self, vector: np.ndarray, components: int = 7) -> None:
        """Replace a right-hand side by the solution, in the components whose bit is set.

        The ranks must agree on the shared nodes' values, and will again afterwards.
        """
        library, rows = self._library, self._rows
        functions, x, whole = library.functions, library.doubles(rows), library.doubles(vector)
        nodes = library.ffi.from_buffer("int[]", self._nodes)
        functions.gather(len(rows), nodes, self._block, whole, x)
        if self._interface is None:
            functions.forward(self._factor, x)
        else:
            rim = rows[self._inner :]
            rim *= self._shares
            functions.forward(self._factor, x)
            sums = np.ascontiguousarray(self._summing @ self._route.send(rim[:, : self._block]))
            self._interface.solve(sums)
            rim[:, : self._block] = self._route.reply(sums[self._arrivals])
        functions.backward(self._factor, x)
        functions.scatter(len(rows), nodes, self._block, components & (2**self._block - 1), x, whole)

    def _pack(self, lower: scipy.sparse.csc_array, pivots: np.ndarray, precision: type) -> None:
        ffi, count = self._library.ffi, self._inner
        entries = int(lower.indptr[count]) - count
        columns, starts = np.empty(count + 1, np.int32), np.empty(count + 1, np.int64)
        rows = np.empty(entries, np.int32)
        values: np.ndarray = np.empty(entries, precision)
        kinds = ["int[]", "int[]", "double[]", "int[]", "long[]", "int[]", "char[]"]
        arrays = [lower.indptr, lower.indices, lower.data, columns, starts, rows, values]
        panels = self._library.functions.pack(count, *map(ffi.from_buffer, kinds, arrays))
        # The structure does not keep its arrays alive.
        self._arrays = [
            ffi.from_buffer("int[]", columns),
            ffi.from_buffer("long[]", starts),
            ffi.from_buffer("int[]", rows[: starts[panels]].copy()),
            ffi.from_buffer(values),
            ffi.from_buffer("double[]", 1 / pivots),
        ]
        self._factor = ffi.new("Factor *", [panels, *self._arrays, entries])

    def _join(self, complement: scipy.sparse.sparray, numbers: np.ndarray) -> None:
        """Sum the ranks' Schur complements on the shared nodes, and factorise each part on its own rank."""
        comm, own = self._comm, scipy.sparse.coo_array(complement)
        homes = _homes(comm, own, numbers)
        self._route, entries = Route(comm, homes), Route(comm, homes[own.row])
        _, arrivals, holders = np.unique(self._route.send(numbers), return_inverse=True, return_counts=True)
        places, size = self._route.reply(arrivals), len(holders)
        self._arrivals, self._shares = arrivals, 1 / self._route.reply(holders[arrivals])[:, None]
        self._summing = scipy.sparse.csr_array(
            (np.ones(len(arrivals)), (arrivals, np.arange(len(arrivals)))), (size, len(arrivals))
        )
        values, rows, columns = map(entries.send, (own.data, places[own.row], places[own.col]))
        total, in_order = scipy.sparse.csr_array((values, (rows, columns)), (size, size)), np.arange(size)
        with collectively(comm):
            self._interface = Cholesky(MPI.COMM_SELF, total, in_order, np.full(size, -1), block=self._block)


def _homes(comm: MPI.Comm, matrix: scipy.sparse.coo_array, numbers: np.ndarray) -> np.ndarray:
    """For each shared row, the lowest rank among those whose matrices connect to it."""
    count, pieces = scipy.sparse.csgraph.connected_components(matrix, directed=False)
    counts = np.array(comm.allgather(count))
    pieces = pieces + counts[: comm.rank].sum()
    # Pieces that share a row meet on the rank that its number hashes to.
    route = Route(comm, numbers % comm.size)
    _, first, same = np.unique(route.send(numbers), return_index=True, return_inverse=True)
    met = route.send(pieces)
    links = all_rows(comm, np.unique(np.column_stack([met, met[first][same]]), axis=0))
    graph = scipy.sparse.coo_array((np.ones(len(links)), tuple(links.T)), (counts.sum(),) * 2)
    wholes = scipy.sparse.csgraph.connected_components(graph, directed=False)[1]
    lowest = np.unique(wholes, return_index=True)[1]
    return np.repeat(np.arange(comm.size), counts)[lowest[wholes[pieces]]]


def _library(comm: MPI.Comm, block: int, precision: type) -> Library:
    sources = {name: Path(__file__).with_name(name).read_text() for name in ("cholesky.c", "cholesky.h")}
    value = "float" if precision is np.float32 else "double"
    sources["sizes.h"] = f"#define LANES {4 if block == 3 else block}\n#define VALUE {value}\n"
    return Library(comm, sources, main="cholesky.c", header="cholesky.h")


def _fill_reducing_order(matrix: scipy.sparse.csr_array) -> np.ndarray:
    if matrix.shape[0] < 3:
        return np.arange(matrix.shape[0])
    matrix.sort_indices()
    pattern = matrix.indptr.astype(PETSc.IntType), matrix.indices.astype(PETSc.IntType), matrix.data
    handle = PETSc.Mat().createAIJWithArrays(matrix.shape, pattern, comm=PETSc.COMM_SELF)
    offered = {"metisnd": "metis", "amd": "suitesparse"}
    kind = next((kind for kind, package in offered.items() if PETSc.Sys.hasExternalPackage(package)), "nd")
    return handle.getOrdering(kind)[0].indices.copy()


def _factorised(matrix: scipy.sparse.sparray) -> tuple[scipy.sparse.csc_array, np.ndarray]:
    """L and the diagonal of D, with no change of order."""
    if not matrix.shape[0]:
        return scipy.sparse.csc_array((0, 0)), np.zeros(0)
    factors = scipy.sparse.linalg.splu(
        scipy.sparse.csc_matrix(matrix), "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True}
    )
    pivots, lower = factors.U.diagonal(), scipy.sparse.csc_array(factors.L)
    if not (pivots > 0).all() or (factors.perm_r != np.arange(len(pivots))).any():
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    lower.sort_indices()
    return lower, pivots
