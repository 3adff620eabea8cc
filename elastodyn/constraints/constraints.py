"""All that restricts the motion of nodes for good: prescribed components, rollers and rigid regions."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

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


class Targets(NamedTuple):
    """What the supports ask for at one time."""

    prescribed: np.ndarray
    rollers: np.ndarray | None


class Constraints:
    """Its methods take and give arrays over `entries`: the prescribed ones, and those of the other nodes."""

    def __init__(self, model: Model, prescribed: Prescribed) -> None:
        self._model, self._prescribed, vectors = model, prescribed, model.vectors
        has_rollers = any(isinstance(boundary, Roller) for boundary in model.problem.boundaries)
        self.rollers = Rollers(model, prescribed.entries) if has_rollers else None
        self.rigid = RigidBodies(model) if model.rigid_parts else None
        self.is_plain = self.rollers is None and self.rigid is None
        """Whether `entries` are just the prescribed ones."""
        rolling, rigid = (
            prescribed.entries[:0] if x is None else vectors.expand(x.nodes)
            for x in (self.rollers, self.rigid)
        )
        self.entries = np.unique(np.concatenate([prescribed.entries, rolling, rigid]))
        self._at_prescribed, self._at_rigid = (
            np.searchsorted(self.entries, x) for x in (prescribed.entries, rigid)
        )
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
            self.require_rigid(self.settled(np.zeros(len(self.entries)), targets)[0], targets)
        self.has_free_bodies = self.rigid is not None and bool(self.rigid.can_move.any())

    def projectors(self, nodes: np.ndarray) -> np.ndarray:
        """Onto the directions in which each of the nodes can move by itself."""
        free = self._unprescribed(nodes, self.fixed)
        return free if self.slides is None else self.slides.overwrite(nodes, free)

    def targets(self, t: float) -> Targets:
        """Leaves the model's time at `t`."""
        return Targets(self._prescribed.at(t), self.rollers.at(t) if self.rollers else None)

    def pose(self, u: Vector) -> Pose | None:
        return self.rigid.pose(u[self.rigid.entries]) if self.rigid else None

    def settled(self, u: np.ndarray, targets: Targets) -> tuple[np.ndarray, Pose | None]:
        """The displacement near `u` that meets the targets, and the pose of the rigid bodies in it."""
        if self.is_plain:
            return targets.prescribed, None
        settled = self._by_nodes(u, targets)
        if self.rigid is None:
            return settled, None
        pose = self.rigid.pose(u[self._at_rigid], settled[self._at_rigid])
        settled[self._at_rigid] = self.rigid.shapes @ pose.affine.ravel()
        return settled, pose

    def require_rigid(self, u: np.ndarray, targets: Targets) -> None:
        """Refuse targets that a settled displacement has missed, because no rigid motion meets them."""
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

    def rates(self, instant: float) -> tuple[Targets, Targets]:
        """The velocity and acceleration of the targets at the start."""
        prescribed = self._prescribed.rates(0, instant)
        rolling = starting_rates(self.rollers.at, instant) if self.rollers else (None, None)
        return Targets(prescribed[0], rolling[0]), Targets(prescribed[1], rolling[1])

    def driven(self, rates: Targets, pose: Pose | None, v: Vector | None = None) -> np.ndarray:
        """Some velocity that has the targets' rates. Given the body's velocity `v`, an acceleration."""
        driven = self._by_nodes(np.zeros(len(self.entries)), rates)
        if self.rigid is not None and pose is not None:
            speeds = None if v is None else v[self.rigid.entries]
            driven[self._at_rigid] = self.rigid.driven(pose, driven[self._at_rigid], speeds)
        return driven

    def reactions(self, holding: np.ndarray, pose: Pose | None) -> tuple[np.ndarray, dict[str, Vector]]:
        """From the force that holds each entry: that on each prescribed one, and each roller's."""
        if self.is_plain:
            return holding, {}
        holding, kept = holding.copy(), {}
        if self.rigid is not None and pose is not None:
            holding[self._at_rigid] = self.rigid.reactions(pose, holding[self._at_rigid])
        for index, force in enumerate(self.rollers.forces(holding[self._at_rollers]) if self.rollers else ()):
            holding[self._at_rollers] -= force
            kept[roller_key(index)] = vector = self._model.vectors.zeros()
            vector[self.entries[self._at_rollers]] = force
        return holding[self._at_prescribed], kept

    def work(self, du: Vector, *histories: Mapping[str, Vector]) -> float:
        """That of the rollers over a step, from their forces at its two ends."""
        keys = map(roller_key, range(len(self.rollers.names) if self.rollers else 0))
        forces = [(0.5, memory.get(key)) for key in keys for memory in histories]
        return self._model.vectors.dot(self._model.vectors.combine(*forces), du)

    def _by_nodes(self, u: np.ndarray, targets: Targets) -> np.ndarray:
        """Meet the targets node by node, as if nothing were rigid."""
        u = u.copy()
        u[self._at_prescribed] = targets.prescribed
        if self.rollers is not None and targets.rollers is not None:
            u[self._at_rollers] = self.rollers.settled(u[self._at_rollers], targets.rollers)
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


def roller_key(index: int) -> str:
    """Where a state's memory has the nodal forces of a roller."""
    return f"roller {index}"


def starting_rates(at: Callable[[float], np.ndarray], instant: float) -> tuple[np.ndarray, np.ndarray]:
    """The first two derivatives of a function at zero, from a cubic through its first `instant`."""
    h = instant / 4
    values = np.array([at(k * h) for k in (3, 2, 1, 0)])[::-1]
    first, second, third = (np.diff(values, order, axis=0)[0] for order in (1, 2, 3))
    return (first - second / 2 + third / 3) / h, (second - third) / h**2
