"""The rigid-body modes: the rigid motions that the supports leave free."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy
import ufl
from mpi4py import MPI

from elastodyn.fem.blocks import Blocks, find, sums_by, traces
from elastodyn.fem.connectivity import connected_pieces
from elastodyn.fem.model import Model
from elastodyn.fem.rows import Links
from elastodyn.fem.vectors import Vector
from elastodyn.system.system import System

# A motion slides along a face if the mean square of its angle to the face is less.
_GRAZING = 1e-4


class Motion(NamedTuple):
    centre: np.ndarray
    """The middle of the body that moves."""
    turns: bool
    axis: np.ndarray
    """The unit vector that it slides along or turns about, with three components."""


def lumped_volumes(model: Model) -> Vector:
    """What the lumped mass would be if every density were one."""
    return model.lumped_mass(ufl.as_ufl(1))


def rigid_modes(x: np.ndarray) -> np.ndarray:
    """The translations and then the rotations at the points x, with shape (points, dim, modes)."""
    dim = x.shape[1]
    padded = np.pad(x, ((0, 0), (0, 3 - dim)))
    turns = [np.cross(axis, padded)[:, :dim] for axis in np.eye(3)[0 if dim == 3 else 2 :]]
    return np.stack([*(np.broadcast_to(axis, x.shape) for axis in np.eye(dim)), *turns], axis=2)


class RigidBodyModes:
    """The slides and turns of each separate body that meet no support, and none of the `contacts` or `links`.

    They are those of the body displaced by `u`. Means are weighted by `weight`, or else by volume.
    """

    def __init__(
        self,
        system: System,
        weight: Vector | None = None,
        u: Vector | None = None,
        contacts: Sequence[Blocks] = (),
        links: Links | None = None,
    ) -> None:
        self._system = system
        model, vectors = system.model, system.vectors
        nodes = vectors.space.dofmap.list[model.domain.cells()]
        pieces, self.bodies = connected_pieces((vectors, nodes))
        self._body = np.zeros(vectors.size // model.dim, dtype=np.int64)
        self._body[nodes] = pieces[:, None]
        x = vectors.coordinates[:, : model.dim] + (0 if u is None else u.reshape(-1, model.dim))
        centres, x = self._centred(x)

        self.motions: list[Motion] = []
        bases = [_unresisted(gram, model.dim) for gram in self._grams(x, self._supported())]
        rollers = system.constraints.rollers.resistances() if system.constraints.rollers else []
        springs = [x.slanted for _, x, _ in system.foundation.supports if x.slanted is not None]
        for blocks in (*rollers, *springs, *contacts):
            bases = self._sliding_along(blocks, x, bases)
        if not any(basis.size for basis in bases):
            return
        self._weight = lumped_volumes(model) if weight is None else weight
        columns = []
        for body, gram in enumerate(self._grams(x, self._weight, allowed=True)):
            if (basis := bases[body]).size:
                self.motions += [_described(centres[body], column) for column in basis.T]
                orthonormal = basis @ np.linalg.inv(np.linalg.cholesky(basis.T @ gram @ basis)).T
                columns.append(self._columns(x, body, orthonormal))
        self.shapes = scipy.sparse.hstack(columns, format="csr")
        """One column for each motion, orthonormal in the weight. It exists only if there are motions."""
        if links is not None:
            self._join(links)
        self._own = self.shapes[: vectors.owned].T

    def vectors(self) -> Iterator[Vector]:
        return (self.shapes[:, [k]].toarray().ravel() for k in range(len(self.motions)))

    def keep(self, wanted: list[bool]) -> None:
        """Forget the other motions."""
        self.motions = list(itertools.compress(self.motions, wanted))
        self.shapes, self._own = self.shapes[:, np.flatnonzero(wanted)], self._own[np.flatnonzero(wanted)]

    def removed(self, u: Vector) -> Vector:
        """A displacement, less its mean in each motion."""
        return u - self.shapes @ self.resultants(self._weight * u) if self.motions else u

    def balanced(self, force: Vector) -> Vector:
        """A force, less the evenly spread force that has the same resultants."""
        return force - self._weight * (self.shapes @ self.resultants(force)) if self.motions else force

    def resultants(self, force: Vector) -> np.ndarray:
        """The work of a force in each motion."""
        return self._summed(self._own @ force[: self._system.vectors.owned])

    def magnitudes(self, force: Vector) -> np.ndarray:
        """For each motion, what the work would be if every nodal force on its body helped it fully."""
        dim, owned = self._system.model.dim, self._system.vectors.owned
        lengths = np.linalg.norm(force[:owned].reshape(-1, dim), axis=1)
        return self._summed(abs(self._own) @ np.repeat(lengths, dim))

    def _join(self, links: Links) -> None:
        """Keep the combinations of the bodies' motions that the links between them do not resist."""
        rows, comm = links.rows, self._system.comm
        nodal = np.array(
            [rows._replace(shared=None, opposite=None).gather(x)[rows.is_own] for x in self.vectors()]
        )
        moves = np.array([rows.gather(x)[rows.is_own] for x in self.vectors()])
        against = np.einsum("ari,rij,brj->ab", moves, links.matrices[rows.is_own], moves, optimize=True)
        against, sizes = (
            comm.bcast(self._summed(x.copy()))
            for x in (against, (nodal**2 + (moves - nodal) ** 2).sum(axis=(1, 2)))
        )
        values, axes = np.linalg.eigh(against)
        free = axes[:, values <= _GRAZING * sizes @ axes**2 + 1e-13 * sizes.sum()]
        leading = np.sort(scipy.linalg.qr((free @ free.T).round(9), pivoting=True)[2][: free.shape[1]])
        self.motions = [self.motions[k] for k in leading]
        self.shapes = self.shapes @ scipy.sparse.csr_array(np.linalg.qr(free @ free[leading].T)[0].round(14))

    def _summed(self, values: np.ndarray) -> np.ndarray:
        self._system.comm.Allreduce(MPI.IN_PLACE, values)
        return values

    def _by_body(self, values: np.ndarray) -> np.ndarray:
        own = self._system.vectors.owned // self._system.model.dim
        return self._summed(np.bincount(self._body[:own], values[:own], self.bodies).astype(float))

    def _centred(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each body's middle, and the nodes' positions from there in units of the body's radius."""
        counts = self._by_body(np.ones(len(x)))
        centres = np.column_stack([self._by_body(column) / counts for column in x.T])
        x = x - centres[self._body]
        return centres, x / np.sqrt(self._by_body((x * x).sum(axis=1)) / counts)[self._body, None]

    def _supported(self) -> Vector:
        springs = self._system.foundation.stiffness
        marks = self._system.vectors.zeros() if springs is None else (springs.diagonal > 0).astype(float)
        marks[self._system.constraints.prescribed.entries] = 1
        if self._system.model.section.has_hoop:
            marks[::2] = 1
        return marks

    def _sliding_along(self, blocks: Blocks, x: np.ndarray, bases: list[np.ndarray]) -> list[np.ndarray]:
        """Narrow each body's motions down to those that some nodal blocks do not resist."""
        system, dim = self._system, x.shape[1]
        own = blocks.where(blocks.nodes < system.vectors.owned // dim)
        modes, units = rigid_modes(x[own.nodes]), own.matrices / traces(own.matrices)[:, None, None]
        grams = np.stack([modes.swapaxes(1, 2) @ units @ modes, modes.swapaxes(1, 2) @ modes], axis=1)
        grams = system.comm.bcast(self._summed(sums_by(self._body[own.nodes], grams, self.bodies)))
        # Even curved cells miss a round face's normal a little. A rigid region would feel that.
        grazing = 1e-10 if system.constraints.rigid else _GRAZING
        narrowed = []
        for basis, (against, whole) in zip(bases, grams, strict=True):
            basis = np.linalg.qr(basis)[0]
            values, axes = np.linalg.eigh(basis.T @ against @ basis)
            basis = basis @ axes
            free = basis[:, values <= grazing * np.diag(basis.T @ whole @ basis) + 1e-13 * np.trace(whole)]
            narrowed.append(_unresisted(np.eye(len(whole)) - free @ free.T, dim, least=1e-10))
        return narrowed

    def _modes(self, x: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """The rigid modes at some nodes, without what little of them would cross a roller."""
        modes, slides = rigid_modes(x[nodes]), self._system.constraints.slides
        if slides is not None:
            is_sliding, places = find(slides.nodes, nodes)
            modes[is_sliding] = slides.matrices[places] @ modes[is_sliding]
        return modes

    def _grams(self, x: np.ndarray, weight: Vector, *, allowed: bool = False) -> np.ndarray:
        """For each body, the weighted products of its rigid modes."""
        weights = weight[: self._system.vectors.owned].reshape(-1, x.shape[1])
        nodes = np.flatnonzero(weights.any(axis=1))
        modes = self._modes(x, nodes) if allowed else rigid_modes(x[nodes])
        grams = np.zeros((self.bodies, modes.shape[2], modes.shape[2]))
        np.add.at(grams, self._body[nodes], modes.swapaxes(1, 2) @ (weights[nodes, :, None] * modes))
        # Rank 0 speaks for all, so that round-off cannot make ranks choose different bases.
        return self._system.comm.bcast(self._summed(grams))

    def _columns(self, x: np.ndarray, body: int, basis: np.ndarray) -> scipy.sparse.coo_array:
        vectors, count = self._system.vectors, basis.shape[1]
        nodes = np.flatnonzero(self._body == body)
        values = (self._modes(x, nodes) @ basis).ravel()
        places = np.repeat(vectors.expand(nodes), count), np.arange(len(values)) % count
        return scipy.sparse.coo_array((values, places), shape=(vectors.size, count))


def _unresisted(gram: np.ndarray, dim: int, least: float | None = None) -> np.ndarray:
    """A basis of the null space: slides and then turns, along the axes where that is possible."""
    least = least or 1e-13 * np.trace(gram)

    def projector(matrix: np.ndarray) -> np.ndarray:
        values, vectors = np.linalg.eigh(matrix)
        return vectors[:, values <= least] @ vectors[:, values <= least].T

    def spanning(matrix: np.ndarray) -> np.ndarray:
        pivots = scipy.linalg.qr(matrix.round(9), pivoting=True)[2]
        return matrix[:, np.sort(pivots[: round(np.trace(matrix))])]

    slides = np.pad(projector(gram[:dim, :dim]), (0, len(gram) - dim))
    return np.hstack([spanning(slides), spanning(projector(gram) - slides)])


def _described(centre: np.ndarray, coefficients: np.ndarray) -> Motion:
    dim = len(centre)
    slide, turn = np.pad(coefficients[:dim], (0, 3 - dim)), coefficients[dim:]
    turns = bool(abs(turn).max() > 1e-9)
    axis = np.pad(turn, (3 - len(turn), 0)) if turns else slide
    return Motion(centre, turns, axis / np.copysign(np.linalg.norm(axis), max(axis, key=abs)))
