"""All that restricts the motion of nodes for good: prescribed components, rollers and rigid bodies."""

from collections.abc import Iterator

import numpy as np
from mpi4py import MPI

from elastodyn.constraints.prescribed import Prescribed
from elastodyn.constraints.rigid_bodies import Pose, RigidBodies
from elastodyn.constraints.rollers import Rollers
from elastodyn.errors import InputError
from elastodyn.fem.blocks import Blocks, are_diagonal, diagonals
from elastodyn.fem.model import Model
from elastodyn.fem.vectors import Vector
from elastodyn.mechanics.loads import Roller


class Constraints:
    """Its methods take and give arrays over `entries`: the prescribed ones, and those of the other nodes.

    `retract` moves a displacement onto the constraints. Their tangent space there is given by `fixed`,
    `slides` and the rigid bodies' `Pose`, and W is the inverse mass on that space.
    """

    def __init__(self, model: Model) -> None:
        self._model, vectors = model, model.vectors
        self.prescribed = prescribed = Prescribed(model)
        has_rollers = any(isinstance(boundary, Roller) for boundary in model.problem.boundaries)
        self.rollers = Rollers(model, prescribed.entries) if has_rollers else None
        self.rigid = RigidBodies(model) if model.rigid_parts else None
        self.is_plain = self.rollers is None and self.rigid is None
        """Whether `entries` are just the prescribed ones."""
        self.names = prescribed.names + (self.rollers.names if self.rollers else [])
        self.expressions = prescribed.expressions + (self.rollers.expressions if self.rollers else [])
        rolling, rigid = (
            prescribed.entries[:0] if x is None else vectors.expand(x.nodes)
            for x in (self.rollers, self.rigid)
        )
        self.entries = np.unique(np.concatenate([prescribed.entries, rolling, rigid]))
        self.owned = int(np.searchsorted(self.entries, vectors.owned))
        """How many of the entries, from the front, this rank owns."""
        self._at_prescribed, self._at_rigid = (
            np.searchsorted(self.entries, x) for x in (prescribed.entries, rigid)
        )
        is_own = prescribed.entries < vectors.owned
        self._groups = [
            self._at_prescribed[is_own & (prescribed.groups == k)] for k in range(len(prescribed.names))
        ]
        self._at_rollers = np.searchsorted(self.entries, rolling).reshape(-1, model.dim)

        self.fixed = np.union1d(prescribed.entries, rigid)
        """The entries that cannot move by themselves."""
        self.slides: Blocks | None = None
        """Projectors onto the free directions of the nodes where those are not along the axes."""
        if self.rollers is not None:
            self._sort_rollers(self.rollers.slides.where(~np.isin(model.dim * self.rollers.nodes, rigid)))
        if self.rigid is not None:
            free = self._unprescribed(self.rigid.nodes, prescribed.entries)
            if self.rollers is not None:
                self.rollers.slides.overwrite(self.rigid.nodes, free)
            self.rigid.hold(np.eye(model.dim) - free)
            targets = self.targets(0.0)
            self.require_rigid(self.retract(np.zeros(len(self.entries)), targets)[0], targets)
        self.has_free_bodies = self.rigid is not None and bool(self.rigid.can_move.any())

    def projectors(self, nodes: np.ndarray) -> np.ndarray:
        """Onto the directions in which each of the nodes can move by itself."""
        free = self._unprescribed(nodes, self.fixed)
        return free if self.slides is None else self.slides.overwrite(nodes, free)

    def targets(self, t: float) -> np.ndarray:
        """The prescribed values, and then the rollers'. Leaves the model's time at `t`."""
        values = self.prescribed.at(t)
        return np.append(values, self.rollers.at(t)) if self.rollers else values

    def pose(self, u: Vector) -> Pose | None:
        return self.rigid.pose(u[self.rigid.entries]) if self.rigid else None

    def retract(self, u: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, Pose | None]:
        """The displacement near `u` that meets the targets, and the pose of the rigid bodies in it."""
        if self.is_plain:
            return targets, None
        retracted = self._by_nodes(u, targets)
        if self.rigid is None:
            return retracted, None
        pose = self.rigid.pose(u[self._at_rigid], retracted[self._at_rigid])
        retracted[self._at_rigid] = self.rigid.shapes @ pose.affine.ravel()
        return retracted, pose

    def require_rigid(self, u: np.ndarray, targets: np.ndarray) -> None:
        """Refuse targets that a retracted displacement has missed, because no rigid motion meets them."""
        model, rigid = self._model, self.rigid
        # Part of the way along a ramp, a finite rotation is not a rotation. The nearest one serves.
        if rigid is None or float(model.time.load_factor.value) < 1:
            return
        misfits = rigid.misfits(u[self._at_rigid], self._by_nodes(u, targets)[self._at_rigid])
        if (misfits <= 1e-9 * rigid.radii).all():
            return
        reach = abs(rigid.coefficients(u[self._at_rigid])).max(axis=1)
        allowed = np.clip(1e-3 * reach, 1e-9 * rigid.radii, 1e-4 * rigid.radii + 1e-6 * reach)
        if misfits[body := int((misfits / allowed).argmax())] > allowed[body]:
            centre = ", ".join(f"{x + 0:.4g}" for x in rigid.centres[body].round(9))
            raise InputError(
                f"no rigid motion meets the displacements on the rigid region around ({centre}): at t = "
                f"{float(model.time.value):g} the nearest misses by {misfits[body]:.3g}. Prescribe one rigid "
                "motion, on all boundaries that touch the region, and write a turn as a rotation"
            )

    def driven(self, rates: np.ndarray, pose: Pose | None, v: Vector | None = None) -> np.ndarray:
        """Some velocity that has the targets' rates. Given the body's velocity `v`, an acceleration."""
        driven = self._by_nodes(np.zeros(len(self.entries)), rates)
        if self.rigid is not None and pose is not None:
            speeds = None if v is None else v[self.rigid.entries]
            driven[self._at_rigid] = self.rigid.driven(pose, driven[self._at_rigid], speeds)
        return driven

    def reaction(self, residual: np.ndarray, pose: Pose | None) -> np.ndarray:
        """The force of the constraints, from the residual. A rigid body's inner forces are left out."""
        if self.rigid is not None and pose is not None:
            residual = residual.copy()
            residual[self._at_rigid] = self.rigid.reactions(pose, residual[self._at_rigid])
        return residual

    def forces(self, reaction: np.ndarray | None) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
        """For each boundary: its name, its entries that this rank owns, and its part of the reaction."""
        rest = np.zeros(len(self.entries)) if reaction is None else reaction.copy()
        for name, places, force in self.rollers.forces(rest[self._at_rollers]) if self.rollers else ():
            rest[self._at_rollers] -= force
            yield name, self.entries[self._at_rollers[places]].ravel(), force[places].ravel()
        for name, places in zip(self.prescribed.names, self._groups, strict=True):
            yield name, self.entries[places], rest[places]

    def _by_nodes(self, u: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """Meet the targets node by node, as if nothing were rigid."""
        u = u.copy()
        u[self._at_prescribed], along_normals = np.split(targets, [len(self._at_prescribed)])
        if self.rollers is not None:
            u[self._at_rollers] = self.rollers.retract(u[self._at_rollers], along_normals)
        return u

    def _sort_rollers(self, slides: Blocks) -> None:
        """A roller that is square to an axis only fixes a component, which costs a step nothing."""
        model, is_square = self._model, are_diagonal(slides.matrices)
        is_fixed = is_square[:, None] & (slides.matrices.diagonal(axis1=1, axis2=2) < 0.5)
        self.fixed = np.union1d(self.fixed, model.vectors.expand(slides.nodes)[is_fixed.ravel()])
        if model.comm.allreduce(not is_square.all(), op=MPI.LOR):
            self.slides = slides.where(~is_square)

    def _unprescribed(self, nodes: np.ndarray, entries: np.ndarray) -> np.ndarray:
        is_free = ~np.isin(self._model.vectors.expand(nodes), entries)
        return diagonals(is_free.reshape(-1, self._model.dim) * 1.0)
