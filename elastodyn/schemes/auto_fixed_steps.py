"""How `auto` stays stable at a step that the user has chosen."""

from elastodyn.schemes.auto import Auto
from elastodyn.schemes.auto_control import AutoControl
from elastodyn.stepping.controller import Limit, fixed, require_gradual
from elastodyn.system.state import State


class AutoFixedSteps(AutoControl):
    """The user's step, with as many cells treated as make it stable.

    The steps turn implicit for good if that is cheaper, or if the treatment would add more error than the
    step has anyway.
    """

    lands_on_frames = False

    def __init__(self, scheme: Auto, limit: Limit, step: float) -> None:
        super().__init__(scheme, limit)
        self._step = step

    def _plan_start(self, start: State) -> None:
        self._stabilise(start, 1.0)
        self.memory["wait"] = 0

    def resume(self, state: State) -> None:
        super().resume(state)
        if self.memory.get("step") != self._step:
            self._use(None)
            self.memory.update({"is implicit": False, "wait": 0, "waited": 0, "min_j": 1.0})

    def propose(self, state: State, stop: float, min_j: float) -> tuple[float, float]:
        self.memory["step"] = self._step
        if not self.memory.get("is implicit") and self._watch.update(state, min_j):
            self._stabilise(state, min_j)
        if (
            not self.memory.get("is implicit")
            and self._scheme.viscosity.cost(state, self._step) > self._implicit_cost
        ):
            self.memory["is implicit"] = True
        self._scheme.takes_implicit_steps = self.memory.get("is implicit", False)
        return fixed(state.t, stop, self._step)

    def review(self, old: State, new: State, old_min_j: float, min_j: float) -> State | None:
        memory, vectors = self.memory, self._system.vectors
        if self._scheme.added_inertia and not self._scheme.takes_implicit_steps:
            require_gradual(old_min_j, min_j)
            added, kinetic = self._energies(new)
            peak = max(memory.get("kinetic peak", 0.0), kinetic)
            change = vectors.combine((1, new.v), (-1, old.v))
            jolt = max(memory.get("jolt", 0.0), vectors.dot(change, change, self._system.model.mass) / 2)
            # jolt/peak is (ωΔt)² of the motion, which BDF2's own error is proportional to.
            if added > max(self._tolerance * peak, min(10 * jolt, 0.2 * peak)):
                memory["is implicit"] = True
                return None
            memory["jolt"] = jolt
            self._record.add_energies(added, kinetic)
        self._note(old, new)
        return new

    def retry(self, state: State, dt: float) -> bool:
        was_implicit, self.memory["is implicit"] = self.memory.get("is implicit"), True
        return not was_implicit

    def advice(self, state: State, dt: float) -> str:
        return 'Use a smaller time.step, or "auto".'

    def _stabilise(self, state: State, min_j: float) -> None:
        level = self._scheme.critical / self._step
        for _ in range(4):
            if self._step <= 0.85 * self.memory["limit"]:
                return
            census = self._census(state)
            level = min(level, 0.8 * census.highest)
            if census.at(level).cost > self._implicit_cost:
                break
            self._treat(census, level, state, min_j)
            level *= 0.7
        self.memory["is implicit"] = self._step > 0.85 * self.memory["limit"]
