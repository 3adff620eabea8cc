"""How `auto` picks the kind of each automatic step."""

import math
from collections.abc import Sequence

from elastodyn.state import State
from elastodyn.stepping.accuracy import SAMPLED, Accuracy
from elastodyn.stepping.controller import Limiter, Plan
from elastodyn.stepping.mass_scaling import SLACK, Scaling
from elastodyn.stepping.method import Method

# A change must promise this much, since the model is rough.
_WORTHWHILE = 1.3


class FastestMethod(Method):
    """The kind that reaches the end soonest, by a model of each one's cost.

    It stands after the limiters that say which step is wanted, and before those that depend on its choice.
    """

    def follow(self, accuracy: Accuracy, wanting: Sequence[Limiter], end: float) -> None:
        self._accuracy, self._wanting, self._end = accuracy, wanting, end

    def _choose_first(self, state: State) -> None:
        self._kept.first_kinetic, plan = self._energies(state)[1], Plan(0.0, self._end)
        for limiter in (*self._wanting, self):
            limiter.limit(state, plan)
        problem = self._system.model.problem
        # The limit depends on the pressure, which is not known yet.
        self._limits.wait = 0 if problem.start_static or problem.initial_displacement is not None else 5

    def limit(self, state: State, plan: Plan) -> None:
        kept, wanted, converging = self._kept, plan.dt, self._control.convergence.step
        self._viscous = self._body.viscous_costs(state, min(wanted, self._stable))
        was_implicit, span = kept.is_implicit, self._end - state.t
        implicit_time = span / min(wanted, converging, self._control.relaxation.step) * self._implicit_cost
        # The first implicit step also sets its solver up.
        implicit_time += 0 if was_implicit else 3 * self._implicit_cost + 100
        # No mass scaling can follow a motion that is slow beside the body's own waves.
        if wanted < self._accuracy.estimator.response_time or converging < wanted:
            if was_implicit and self._should_survey(wanted):
                self._stability.renew(state)
            if self._should_survey(wanted):
                self._survey(state, wanted, implicit_time)
        explicit_time = span / min(wanted, self._stable) * self._viscous.least(kept.cost)
        kept.is_implicit = implicit_time < explicit_time * (_WORTHWHILE if was_implicit else 1 / _WORTHWHILE)
        if was_implicit and not kept.is_implicit:
            self._measure_limit(state)
        if not (kept.is_implicit or self._is_starting):
            self._hold(plan)

    def review(self, old: State, new: State) -> bool:
        """Whether the error of mass scaling lets a step stand. Near that, the scaling is lightened."""
        errors = self._control.error
        if self._kept.is_implicit or (self._accuracy.is_sampled and errors.reviewed % SAMPLED):
            return True
        added, kinetic = self._energies(new)
        allowed = self._allowed_energy(new, kinetic)
        self._kept.is_too_heavy |= added > 0.8 * allowed
        if added > 1.5 * allowed:
            errors.step = min(errors.step, new.dt / 2)
            return False
        self._note_energies(added, kinetic)
        return True

    @property
    def _stable(self) -> float:
        return self._stability.safety * self._limits.limit

    def _should_survey(self, wanted: float) -> bool:
        """A survey costs a few steps, so it waits until something has changed."""
        kept = self._kept
        if kept.is_too_heavy:
            return True
        if self._body.added_inertia is None and wanted < 2 * self._stable:
            return False
        if not kept.survey:
            return True
        count, then_wanted, then_limit, pause = kept.survey
        since = self._control.error.reviewed - count
        has_changed = abs(math.log(wanted / then_wanted)) > 0.5 or self._limits.limit < 0.8 * then_limit
        return since >= pause or (has_changed and since >= 12) or wanted < 0.2 * min(then_wanted, then_limit)

    def _survey(self, state: State, wanted: float, implicit_time: float) -> None:
        """Change to the best mass scaling, if the present one is too heavy or clearly slower."""
        kept, cells, span = self._kept, self._frequencies(state), self._end - state.t
        reach = self._scaled_safety * self._critical * SLACK * kept.shortfall
        # The ringing of the cells that get more inertia must first die down.
        longest = min(wanted, 3 * self._stable) if state.dt else wanted

        def time_with(scaling: Scaling) -> float:
            step = reach / scaling.level if scaling.cells else self._plain_safety * kept.plain_limit
            return (span / min(step, wanted) + 10) * self._viscous.least(scaling.cost)

        to_beat = min(
            span / min(self._stable, wanted) * self._viscous.least(kept.cost) / _WORTHWHILE, implicit_time
        )
        options = [cells.at(math.inf), *cells.scalings(reach / longest)]
        if kept.is_too_heavy:
            options = [option for option in options if option.level > kept.level]
            to_beat, kept.is_too_heavy = math.inf, False
        faster = sorted((option for option in options if time_with(option) < to_beat), key=time_with)
        allowed = 0.6 * self._allowed_energy(state)
        best = next((x for x in faster if not x.cells or cells.added_energy(x.level) <= allowed), None)

        if best is not None and (best.cells or self._body.added_inertia):
            self._scale(cells, best.level, state)
            kept.cost, kept.level = best.cost, best.level
            if best.cells:
                kept.shortfall = min(1.0, self._limits.limit * best.level / (self._critical * SLACK))
        pause = 12 if best else min(2 * kept.survey[-1] if kept.survey else 50, 800)
        kept.survey = self._control.error.reviewed, wanted, self._limits.limit, pause

    def _allowed_energy(self, state: State, kinetic: float = 0.0) -> float:
        """The tolerance's share of the largest kinetic energy, with a forecast of what loads will add."""
        start = self._kept.first_kinetic
        peak = max(self._kept.peak_kinetic, kinetic, start)
        share = min(self._timing.tolerance, self._control.accumulated.frequency_error)
        return share * (start + (peak - start) * self._accuracy.estimator.forecast(state.t))

    def _hold(self, plan: Plan) -> None:
        """With springs or damping, each new size of step needs a new factor. So hold the size."""
        kept, step = self._kept, min(plan.dt, self._stable, self._limits.cap)
        if (self._body.added_inertia or self._viscous.least() > 1) and not self._system.foundation.is_absent:
            kept.held_step = kept.held_step if kept.held_step <= step < 1.25 * kept.held_step else 0.95 * step
            plan.shorten(kept.held_step)
