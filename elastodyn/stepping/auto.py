"""How `auto` picks each step: its size, the cells that it treats, and whether it is implicit."""

import math

from elastodyn.schemes.accurate_steps import Accuracy
from elastodyn.schemes.auto import Auto
from elastodyn.schemes.auto_control import AutoControl
from elastodyn.stepping.controller import FAILURES, Limit, evenly, require_gradual
from elastodyn.stepping.load_schedule import LoadSchedule
from elastodyn.stepping.mass_scaling import SLACK, Treatment
from elastodyn.stepping.relaxation import LONGEST
from elastodyn.system.state import State


class AutoSteps(AutoControl):
    """The kind of step that reaches the end soonest within the tolerance, by a model of each one's cost."""

    # A change must promise this much, since the model is rough.
    _WORTHWHILE = 1.3
    # A plain step's error is sampled this seldom, because it can only lead to longer steps.
    _SAMPLED = 8

    def __init__(
        self, scheme: Auto, limit: Limit, schedule: LoadSchedule, end: float, interval: float
    ) -> None:
        super().__init__(scheme, limit)
        self._schedule, self._end = schedule, end
        self._accuracy = Accuracy(scheme, schedule, self._tolerance, interval, self.memory)

    def _plan_start(self, start: State) -> None:
        self.memory["kinetic at start"] = self._energies(start)[1]
        self._choose(start, 1.0)
        # The limit depends on the pressure, which is not known yet.
        self.memory.update(wait=0 if self._has_pressure else 5)

    def propose(self, state: State, stop: float, min_j: float) -> tuple[float, float]:
        if "limit" not in self.memory or not self.memory.get("is implicit"):
            self._watch.update(state, min_j)
        wanted = self._choose(state, min_j)
        if self._scheme.takes_implicit_steps:
            return evenly(state.t, stop, self._accuracy.ramped(state, wanted))
        return evenly(state.t, stop, self._steady(min(self._stable_step(state), wanted)))

    def review(self, old: State, new: State, old_min_j: float, min_j: float) -> State | None:
        memory, scheme, estimator = self.memory, self._scheme, self._accuracy.estimator
        new = estimator.remembering_origin(old, new)
        memory["reviewed"] = count = memory.get("reviewed", 0) + 1
        if scheme.takes_implicit_steps:
            is_accurate = self._accuracy.accepts(old, new, growth=2)
        else:
            require_gradual(old_min_j, min_j)
            if scheme.added_inertia or estimator.strictness > 1:
                is_accurate = self._bears_inertia(new) and self._accuracy.accepts(old, new, growth=1.2)
            elif count % self._SAMPLED == 1 or "before trial" in memory or self._schedule.jumps_at(old.t):
                is_accurate = self._accuracy.accepts(old, new, growth=2)
                self._record.add_energies(*self._energies(new))
            else:
                is_accurate = True
        if not is_accurate:
            return None
        self._note(old, new)
        return new

    def accept(self, old: State, new: State, dissipation: float) -> None:
        self._accuracy.accumulated.add(old, new, dissipation)

    @property
    def time_error(self) -> float:
        return self._accuracy.accumulated.estimate

    def retry(self, state: State, dt: float) -> bool:
        if not self._scheme.takes_implicit_steps:
            return super().retry(state, dt)
        self.memory.update({"implicit cap": dt / 3, FAILURES: self.memory.get(FAILURES, 0) + 1})
        return True

    @property
    def _has_pressure(self) -> bool:
        problem = self._system.model.problem
        return problem.start_static or problem.initial_displacement is not None

    def _choose(self, state: State, min_j: float) -> float:
        """Settle the kind of the next step, and return the size that accuracy allows it."""
        memory = self.memory
        wanted = self._accuracy.wanted(state, self._scheme.safety * self.plain_limit, self.may_be_steered)
        converging = memory.get("implicit cap", math.inf)
        implicit = min(wanted, converging, memory.get(LONGEST, math.inf))
        if "implicit cap" in memory:
            memory["implicit cap"] = min(
                memory["implicit cap"] * (1.5 if memory["is implicit"] else 1.02), 1e300
            )

        if self._system.operators.is_viscous:
            cost = self._scheme.viscosity.cost(state, min(wanted, self._safety * memory["limit"]))
            memory["viscous cost"] = min(cost, 1e30)

        was_implicit, span = memory.get("is implicit", False), self._end - state.t
        # The first implicit step also sets its solver up.
        implicit_time = span / implicit * self._implicit_cost + (
            0 if was_implicit else 3 * self._implicit_cost + 100
        )
        # No treatment can follow a motion that is slow beside the body's own waves.
        if wanted < self._accuracy.estimator.response_time or converging < wanted:
            if was_implicit and self._should_survey(wanted):
                self._watch.renew(state, min_j)
            if self._should_survey(wanted):
                self._survey(state, min_j, wanted, implicit_time)
        explicit_time = (
            span / min(wanted, self._safety * memory["limit"]) * self._cost(memory.get("cost", 1.0))
        )
        margin = self._WORTHWHILE if was_implicit else 1 / self._WORTHWHILE
        memory["is implicit"] = self._scheme.takes_implicit_steps = implicit_time < margin * explicit_time
        if was_implicit and not memory["is implicit"]:
            self._measure_limit(state, min_j)
        return implicit if memory["is implicit"] else wanted

    def _cost(self, of_treatment: float) -> float:
        """That of a step. The cells that viscosity needs treated are mostly the same ones."""
        return max(of_treatment, self.memory.get("viscous cost", 1.0))

    def _should_survey(self, wanted: float) -> bool:
        """A census costs a few steps, so it waits until something has changed."""
        memory = self.memory
        if memory.get("too heavy"):
            return True
        if self._scheme.added_inertia is None and wanted < 2 * self._safety * memory["limit"]:
            return False
        if "surveyed" not in memory:
            return True
        count, then_wanted, then_limit, pause = memory["surveyed"]
        since = memory.get("reviewed", 0) - count
        has_changed = abs(math.log(wanted / then_wanted)) > 0.5 or memory["limit"] < 0.8 * then_limit
        return since >= pause or (has_changed and since >= 12) or wanted < 0.2 * min(then_wanted, then_limit)

    def _survey(self, state: State, min_j: float, wanted: float, implicit_time: float) -> None:
        """Change to the best treatment, if the present one is too heavy or clearly slower."""
        memory, census, span = self.memory, self._census(state), self._end - state.t
        present, reach = self._safety * memory["limit"], self._treated_safety * self._scheme.critical * SLACK
        reach *= memory.get("shortfall", 1.0)
        # The ringing of the cells that get more inertia must first die down.
        longest = min(wanted, 3 * present) if state.dt else wanted

        def time_with(treatment: Treatment) -> float:
            step = reach / treatment.level if treatment.cells else self._scheme.safety * memory["plain"]
            return (span / min(step, wanted) + 10) * self._cost(treatment.cost)

        must_change = memory.pop("too heavy", False)
        present_time = span / min(present, wanted) * self._cost(memory.get("cost", 1.0))
        to_beat = math.inf if must_change else min(present_time / self._WORTHWHILE, implicit_time)
        options = [census.at(math.inf), *census.treatments(reach / longest)]
        if must_change:
            options = [option for option in options if option.level > memory["level"]]
        faster = sorted((option for option in options if time_with(option) < to_beat), key=time_with)
        allowed = 0.6 * self._allowed_energy(state)
        best = next((x for x in faster if not x.cells or census.added_energy(x.level) <= allowed), None)

        if best is not None and (best.cells or self._scheme.added_inertia):
            self._treat(census, best.level, state, min_j)
            memory.update(cost=best.cost, level=min(best.level, 1e300))
            if best.cells:
                memory["shortfall"] = min(1.0, memory["limit"] * best.level / (self._scheme.critical * SLACK))
        pause = 12 if best else min(2 * memory.get("surveyed", [25])[-1], 800)
        memory["surveyed"] = [memory.get("reviewed", 0), wanted, memory["limit"], pause]

    def _allowed_energy(self, state: State, kinetic: float = 0.0) -> float:
        """The tolerance's share of the largest kinetic energy, with a forecast of what loads will add."""
        start = self.memory.get("kinetic at start", 0.0)
        peak = max(self.memory.get("kinetic peak", 0.0), kinetic, start)
        share = min(self._tolerance, self._accuracy.accumulated.allowed)
        return share * (start + (peak - start) * self._accuracy.estimator.forecast(state.t))

    def _bears_inertia(self, state: State) -> bool:
        """Whether the added inertia's error lets a step stand. If it is near that, lighten the treatment."""
        added, kinetic = self._energies(state)
        allowed = self._allowed_energy(state, kinetic)
        if added > 0.8 * allowed:
            self.memory["too heavy"] = True
        if added > 1.5 * allowed:
            self.memory["accurate"] = min(self.memory["accurate"], state.dt / 2)
            return False
        self._record.add_energies(added, kinetic)
        return True

    def _steady(self, step: float) -> float:
        """With springs or damping, each new size of step needs a new factor. So hold the size."""
        has_factor = self._scheme.added_inertia or self.memory.get("viscous cost", 1.0) > 1
        if not has_factor or self._system.foundation.is_absent:
            return step
        held = self.memory.get("held", 0.0)
        self.memory["held"] = held if held <= step < 1.25 * held else 0.95 * step
        return self.memory["held"]
