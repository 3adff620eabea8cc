"""Distributed vectors as plain NumPy arrays: this rank's own entries, then its ghosts."""

import weakref
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path

import dolfinx
import numpy as np
import scipy
from mpi4py import MPI
from petsc4py import PETSc

from elastodyn.plumbing.exchange import Route
from elastodyn.plumbing.garbage import free_after
from elastodyn.plumbing.jit import Library

Vector = np.ndarray
Summand = tuple[float, Vector | None]
Sum = Sequence[Summand]
"""Σ weight × vector, left unevaluated so that one pass over memory can do several sums."""


def scaled(factor: float, summands: Sum) -> list[Summand]:
    return [(factor * weight, x) for weight, x in summands]


def values_at(entries: np.ndarray, summands: Sum) -> np.ndarray:
    return sum((weight * x[entries] for weight, x in summands if x is not None), np.zeros(len(entries)))


def library(comm: MPI.Comm) -> Library:
    sources = {name: Path(__file__).with_name(name).read_text() for name in ("vectors.c", "vectors.h")}
    return Library(comm, sources, main="vectors.c", header="vectors.h")


def _recycling(size: int) -> Callable[[], Vector]:
    """Makes vectors in the memory of dead ones, since fresh pages cost more than a pass over them."""
    spare: list[memoryview] = []
    lent: dict[int, tuple[object, memoryview]] = {}

    def take_back(loan: object) -> None:
        spare.append(lent.pop(id(loan))[1])

    def empty() -> Vector:
        memory = spare.pop() if spare else np.empty(size).data
        loan = weakref.ref(vector := np.frombuffer(memory), take_back)
        lent[id(loan)] = loan, memory
        return vector

    return empty


class Layout:
    """How one function space's vectors are spread over the ranks, and their arithmetic.

    A vector's ghosts agree with their owners unless a docstring says otherwise.
    """

    def __init__(self, space: dolfinx.fem.FunctionSpace) -> None:
        self.space = space
        self.comm = space.mesh.comm
        # Whatever holds PETSc objects holds a layout too, so they are dropped no later than it is.
        free_after(self, self.comm)
        index_map = space.dofmap.index_map
        self.block = space.dofmap.index_map_bs
        self.owned = self.block * index_map.size_local
        self.size = self.owned + self.block * index_map.num_ghosts
        self.total = self.block * index_map.size_global
        self.empty = _recycling(self.size)
        """Gives a new vector."""
        self._handles: dict[object, tuple[PETSc.Vec, PETSc.Vec]] = {}

        self._library = library(self.comm)

        self._halo = None
        if self.comm.size > 1:
            starts = np.array(self.comm.allgather(index_map.local_range[0]))
            owners = np.repeat(index_map.owners, self.block)
            offsets = self.expand(index_map.ghosts - starts[index_map.owners])
            self._halo = PETSc.SF().create(self.comm)
            self._halo.setGraph(self.owned, None, np.column_stack([owners, offsets]).astype(PETSc.IntType))

    def expand(self, nodes: np.ndarray) -> np.ndarray:
        """The entries of the given nodes."""
        return (self.block * nodes[..., None] + np.arange(self.block, dtype=nodes.dtype)).ravel()

    def zeros(self) -> Vector:
        vector = self.empty()
        vector.fill(0)
        return vector

    def from_owned(self, values: np.ndarray) -> Vector:
        vector = self.empty()
        vector[: self.owned] = values
        return self.share(vector)

    def function(self, vector: Vector, name: str = "f") -> dolfinx.fem.Function:
        function = dolfinx.fem.Function(self.space, name=name)
        function.x.array[:] = vector
        return function

    def combine(self, *terms: Summand, scale: Vector | None = None, out: Vector | None = None) -> Vector:
        """scale × Σ weight × vector. A vector that is None counts as zero. `out` may be a term."""
        out = self.empty() if out is None else out
        present = [(weight, vector) for weight, vector in terms if vector is not None and weight]
        if not present:
            out.fill(0)
            return out
        doubles = self._library.doubles
        weights, vectors = [weight for weight, _ in present], [doubles(vector) for _, vector in present]
        self._library.functions.combine(
            len(out), doubles(out), doubles(scale), len(weights), weights, vectors
        )
        return out

    def relax(self, x: Vector, change: Vector, excess: Vector, kept: float, diagonal: Vector) -> None:
        """A smoother's updates in one pass: x += change, and excess = kept × excess − diagonal × change."""
        self._library.functions.relax(
            len(x), kept, *map(self._library.doubles, (x, change, excess, diagonal))
        )

    def local_dot(self, a: Vector, b: Vector, weight: Vector | None = None) -> float:
        """This rank's share of Σ weight × a × b."""
        doubles = self._library.doubles
        return self._library.functions.dot(self.owned, doubles(weight), doubles(a), doubles(b))

    def dot(self, a: Vector, b: Vector, weight: Vector | None = None) -> float:
        total = np.array(self.local_dot(a, b, weight))
        self.comm.Allreduce(MPI.IN_PLACE, total)
        return float(total)

    def share(self, vector: Vector) -> Vector:
        """Copy each owner's entries to their ghosts."""
        if self._halo is not None:
            arguments = (MPI.DOUBLE, vector[: self.owned], vector[self.owned :], MPI.REPLACE)
            self._halo.bcastBegin(*arguments)
            self._halo.bcastEnd(*arguments)
        return vector

    def collect(self, vector: Vector, op: MPI.Op = MPI.SUM) -> Vector:
        """Add the ghosts' contributions to their owners. The ghosts are left stale."""
        if self._halo is not None:
            arguments = (MPI.DOUBLE, vector[self.owned :], vector[: self.owned], op)
            self._halo.reduceBegin(*arguments)
            self._halo.reduceEnd(*arguments)
        return vector

    def accumulate(self, vector: Vector, op: MPI.Op = MPI.SUM) -> Vector:
        """Turn each rank's contributions into the whole, on owners and ghosts."""
        return self.share(self.collect(vector, op))

    def touched(self, cells: np.ndarray) -> np.ndarray:
        """Whether each entry belongs to one of the cells that any rank names."""
        marks = self.zeros()
        marks[self.expand(self.space.dofmap.list[cells])] = 1
        return self.accumulate(marks) > 0

    def around(self, nodes: np.ndarray, *arrays: np.ndarray) -> list[np.ndarray]:
        """Give rows that belong to nodes to each rank that has their node. Returns the nodes and the arrays.

        The rows go by way of the node's owner, so those of one node have the same order on all ranks.
        """
        index_map, comm = self.space.dofmap.index_map, self.comm
        local = np.arange(self.size // self.block, dtype=np.int32)
        numbers, first = index_map.local_to_global(local), index_map.local_range[0]
        owners = np.concatenate([np.full(index_map.size_local, comm.rank), index_map.owners])
        inward, copies = Route(comm, owners[nodes]), Route(comm, owners)
        held, wanted = inward.send(numbers[nodes]) - first, copies.send(numbers) - first
        by_node = scipy.sparse.csr_array(
            (np.ones(len(held)), (held, np.arange(len(held)))), (index_map.size_local, len(held))
        )
        copy, row = by_node[wanted].nonzero()
        outward = Route(comm, copies.sources[copy])
        return [outward.send(copies.send(local)[copy]), *(outward.send(inward.send(x)[row]) for x in arrays)]

    def assemble(self, *forms: dolfinx.fem.Form) -> Vector:
        """The sum of linear forms."""
        vector = self.zeros()
        for form in forms:
            dolfinx.fem.assemble_vector(vector, form)
        return self.accumulate(vector)

    def multiply(
        self, matrix: PETSc.Mat, vector: Vector, *, transpose: bool = False, onto: Vector | None = None
    ) -> Vector:
        """A matrix times a vector, into this layout or added to `onto`. The ghosts are left stale."""
        key = (matrix.getSize(), transpose)
        if key not in self._handles:
            # Making a PETSc vector is a collective operation, so each pair is made once.
            right, left = matrix.createVecs()
            self._handles[key] = (left, right) if transpose else (right, left)
        source, target = self._handles[key]
        out = self.zeros() if onto is None else onto
        source.placeArray(vector[: source.local_size])
        target.placeArray(out[: self.owned])
        (matrix.multTransposeAdd if transpose else matrix.multAdd)(source, target, target)
        source.resetArray()
        target.resetArray()
        return out

    @cached_property
    def coordinates(self) -> np.ndarray:
        """The position of each node, with three columns."""
        return self.space.tabulate_dof_coordinates()

    def noise(self, origin: np.ndarray, length: float) -> Vector:
        """Rough values in [−1, 1] that depend on position alone, and so not on the partition."""
        x = (self.coordinates[:, : len(origin)] - origin) / length
        phase = x @ np.array([7.31, 11.87, 5.23])[: len(origin)] + 3.7 * (x * x).sum(axis=1)
        phases = phase[:, None] + 1.3 * np.arange(1, self.block + 1)
        return self.share(np.sin(997 * np.sin(phases) + 1531 * phases).ravel())
