"""The body as a scheme sees it: solves for the end of a step, with all that acts on it."""

import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, suppress
from functools import cached_property, partial

import numpy as np

from elastodyn.body.descent import DescentSolver
from elastodyn.body.linear_contact import resolve_contact
from elastodyn.body.linear_step import LinearStep, VolumeConstraint
from elastodyn.body.viscosity import ImplicitViscosity, ViscousCosts
from elastodyn.contact.step import ContactStep
from elastodyn.errors import InputError, StepFailure
from elastodyn.fem.added_inertia import AddedInertia
from elastodyn.fem.extrapolation import FITTED
from elastodyn.fem.history import History
from elastodyn.fem.vectors import Sum, Summand, Vector, scaled, values_at
from elastodyn.operators.base import Sample
from elastodyn.solvers.compliance import ComplianceSolver
from elastodyn.solvers.options import Solver
from elastodyn.solvers.schur import SchurSolver
from elastodyn.solvers.spectrum import rest_frequency
from elastodyn.state import State, Step, extrapolated, step_ratio
from elastodyn.system.system import System
from elastodyn.terms.base import Kinematics

Weighted = Sequence[tuple[float, Vector | State]]
Review = Callable[[Step, State, ContactStep | None], State]

# An inexact solve may be off by this share of the tolerance times the step's own motion.
_INEXACT_SHARE = 0.1
# Whatever the error, the residual must fall by this factor, or the next predictor would magnify what is left.
_LOOSEST = 1e-2


class Body:
    """Each solve finds the state in which u = û + β v, the acceleration is (v − v̂)/γ, and the forces balance.

    β is γ unless it is given. û, v̂ and a `velocity` are vectors, or lists of (weight, vector). A solve with
    `dt` is a stage that ends so long after the last state. docs/schemes.md is the manual.
    """

    def __init__(self, system: System, solver: Solver, *, lumped_pressure: bool = False) -> None:
        self.system, self.solver, self._lumped_pressure = system, solver, lumped_pressure
        self._viscosity = ImplicitViscosity(system)
        self.added_inertia: AddedInertia | None = None
        """What selective mass scaling adds to M in a linear step."""

    def begin(
        self, step: Step, tolerance: float = 0.0, *, descends: bool = False, review: Review | None = None
    ) -> None:
        """Prepare for a scheme's solves.

        With a `tolerance` in time, implicit ones may be inexact. One that `descends` does so if Newton's
        method fails. `review` may put another state in place of what it finds.
        """
        self._step, self._tolerance, self._descends, self._review = step, tolerance, descends, review

    def combine(self, *summands: Summand) -> Vector:
        """Σ weight × vector, in one pass over memory."""
        return self.system.vectors.combine(*summands)

    def solve_linear(
        self,
        gamma: float,
        u_hat: Vector | Sum,
        v_hat: Vector | Sum,
        *,
        at: Weighted,
        about: Vector,
        beta: float | None = None,
        velocity: Vector | Sum | None = None,
        cofactor: Weighted | None = None,
        constraint: str = "predicted",
        lagged: bool = False,
        dt: float | None = None,
    ) -> State:
        """One pressure solve, with the stress that is Σ weight × its value `at` some displacements or states.

        The loads and the volume constraint are taken `about` a prediction of u, and viscosity at a predicted
        `velocity`. If `lagged`, the forces balance at the last state's time and displacement.
        """
        step, operators = self._stage(gamma, u_hat, v_hat, beta, dt), self.system.operators
        solve = partial(self._linear, step, at, cofactor or at, about, constraint == "paper", lagged)
        if lagged:
            self.require_simple("a scheme that balances forces at a known displacement")
        if not operators.is_viscous:
            with self._history(step):
                return solve()
        guess = extrapolated(step.past, "v", step_ratio(step.past, step.dt)) if velocity is None else velocity
        with self._history(step, _as_sum(guess)):
            return self._viscosity.solve(step, solve, self.added_inertia)

    def solve_implicit(
        self,
        gamma: float,
        u_hat: Vector | Sum,
        v_hat: Vector | Sum,
        *,
        beta: float | None = None,
        velocity: Vector | Sum | None = None,
        smooth: bool = False,
        dt: float | None = None,
    ) -> State:
        """Newton's method. With a predicted `velocity` it may stop at an error well below the step's own.

        If `smooth`, contact holds for the displacement rather than for the velocity.
        """
        step = self._stage(gamma, u_hat, v_hat, beta, dt)
        with self._history(step, scaled(-1 / step.beta, step.u_hat), 1 / step.beta):
            if self._tolerance and velocity is not None:
                guess = self.combine(*step.u_hat, *scaled(step.beta, _as_sum(velocity)))
                new, contact = self._inexact(step, guess), None
            else:
                new, contact = self._exact(step, smooth)
            return self._review(step, new, contact) if self._review else new

    def solve_explicit(self, gamma: float, u: Vector, v_hat: Vector) -> State:
        """The velocity at a known displacement, in a compressible body. Both vectors are overwritten.

        The pressure follows from the volumetric law. The state stores the acceleration as "a".
        """
        self.require_simple("a scheme that balances forces at a known displacement")
        system, constraints, held = self.system, self.system.constraints, self.system.constraints.entries
        step = self._stage(gamma, (), v_hat, None, None)
        ahead, now = (constraints.targets(t) for t in (step.t + step.dt, step.t))
        retracted = constraints.retract(u[held], now)[0]
        v_hat[held] += (retracted - u[held]) / step.dt
        u[held] = retracted
        # The constrained entries get the central difference of their displacement.
        base = (constraints.retract(retracted + step.dt * v_hat[held], ahead)[0] - step.now.u[held]) / (
            2 * step.dt
        )
        p = self.compliance.solve(
            system.operators.volume_strain(u), step.now.pressure_guess(system.scalars, step.t)
        )
        with self._history(step):
            residual, _, load = system.residual(Kinematics(step.t, u, [(1, u)], step.v_hat), p, samples=())
        motion = LinearStep(system, step, residual, base, None)
        return step.reached(
            *(u, motion.v, p),
            stored={"a": self.combine((1 / gamma, motion.v), (-1 / gamma, v_hat))},
            pressures=step.now.pressures_with(step.t, p, 4),
            load=load,
            reaction=motion.reaction(),
            iterations=self.compliance.iterations,
        )

    def viscous_costs(self, state: State, dt: float) -> ViscousCosts:
        """Those of a linear step from a state."""
        return self._viscosity.costs(state, dt, self.added_inertia)

    def has_struck(self, new: State) -> bool:
        """Whether a node has begun to touch an obstacle in this step, or a free obstacle presses."""
        return self.system.contact is not None and self.system.contact.has_new_touches(self._step.now, new)

    def require_compressible(self, scheme: str) -> None:
        if self.system.cavities:
            raise InputError(f'{scheme} does not support cavities, whose pressure is implicit. Use "febdf2"')
        if not self.system.model.is_compressible:
            raise InputError(
                f"{scheme} needs poisson below 0.5: an incompressible material has infinitely fast "
                "bulk waves, so no step is stable. Use 'febdf2', or a finite bulk modulus"
            )

    def require_simple(self, scheme: str) -> None:
        """Refuse what only a step that is implicit in the displacement or the velocity can treat."""
        system = self.system
        features = {
            "material.viscosity": system.operators.is_viscous,
            "rigid regions": system.constraints.rigid,
            "obstacles or contact": system.contact,
        }
        for name in (name for name, is_used in features.items() if is_used):
            raise InputError(
                f'{scheme} does not support {name}. Use "auto", "febdf2", "msbdf2" or an implicit scheme'
            )

    @cached_property
    def schur(self) -> SchurSolver:
        return SchurSolver(self.system, self.solver)

    @cached_property
    def compliance(self) -> ComplianceSolver:
        self.require_compressible("an explicit scheme")
        return ComplianceSolver(self.system.model, self.solver, lumped=self._lumped_pressure)

    @cached_property
    def implicit(self) -> DescentSolver:
        return DescentSolver(self.system, self.solver)

    @cached_property
    def frequency(self) -> float:
        """Roughly ω_max at rest. A body with nothing free to move has none, and any scale serves then."""
        with self.system.operators.using(History(dt=0.0)):
            return rest_frequency(self.system) or 1.0

    @property
    def amg(self) -> str | None:
        return self.schur.amg if "schur" in vars(self) else self.solver.amg

    def _stage(
        self, gamma: float, u_hat: Vector | Sum, v_hat: Vector | Sum, beta: float | None, dt: float | None
    ) -> Step:
        past, t, whole = self._step[:3]
        beta = gamma if beta is None else beta
        if not (0 < gamma < math.inf and 0 < beta < math.inf):
            raise InputError(f"a scheme's gamma and beta must be positive, not {gamma:g} and {beta}")
        if dt not in (None, whole) and self.system.contact and self.system.contact.obstacles.is_free.any():
            raise InputError(
                "an obstacle with a mass or a force moves by BDF2, and cannot follow a scheme's stages. "
                "Prescribe its motion, or use a scheme with one solve in a step"
            )
        timing = (t, whole) if dt in (None, whole) else (past[0].t + dt, dt)
        return Step(past, *timing, gamma, _as_sum(u_hat), _as_sum(v_hat), beta)

    def _history(self, step: Step, v: Sum = (), slope: float = 0.0) -> AbstractContextManager[None]:
        """Let the materials answer as at the end of the step, where the velocity is v + slope u."""
        operators, now = self.system.operators, step.now
        rate = (self.combine(*v), slope) if operators.is_viscous else (None, 0.0)
        return operators.using(History(step.dt, now.u, now.variables, *rate))

    def _linear(
        self,
        step: Step,
        stress: Weighted,
        cofactor: Weighted,
        about: Vector,
        is_paper: bool,
        is_lagged: bool,
        added: AddedInertia | None = None,
        guess: Vector | None = None,
    ) -> State:
        """`added` is all that the step adds to M. Beyond mass scaling, it resists only v − `guess`."""
        system, now, constraints = self.system, step.now, self.system.constraints
        targets, held, scalars = constraints.targets(step.t), constraints.entries, system.scalars
        retracted, pose = constraints.retract(about[held], targets)
        constraints.require_rigid(retracted, targets)

        t, r = (now.t, step_ratio(step.past, step.dt)) if is_lagged else (step.t, 0.0)
        v = step.v_hat if guess is None else [(1.0, guess)]
        a = [] if guess is None else scaled(1 / step.gamma, [*v, *scaled(-1, step.v_hat)])
        u = [(1.0, now.u)] if is_lagged else [*step.u_hat, *scaled(step.beta, v)]
        # No solve corrects the guess within the null space, where its round-off would grow without bound.
        p = system.null_space.centred(now.pressure_guess(scalars, t))
        p_old = now.pressures[0][1] if now.pressures else None
        samples, own = _samples(
            step, stress, cofactor, now.u if is_paper else about, system.operators.has_history
        )
        residual, strain, load = system.residual(Kinematics(t, about, u, v, a), p, samples)
        for weight, state in own:
            with system.operators.using(state.history._replace(v=system.operators.history.v)):
                residual += weight * system.operators.force(state.u, scalars.zeros())
        if a and self.added_inertia:
            residual += self.added_inertia.multiply(self.combine(*a))
        if r:
            # The volumetric law holds at the step's end, for the pressure that is extrapolated to there.
            strain = scalars.combine((1, strain), (-r, system.model.comply(p - p_old)))

        base, springs = (retracted - values_at(held, step.u_hat)) / step.beta, step.beta * (not is_lagged)
        added = added or self.added_inertia
        motion = LinearStep(
            system, step._replace(v_hat=v), residual, base, pose, springs=springs, added=added
        )
        offset, slope = ((), step.dt) if is_paper else ([*step.u_hat, (-1, about)], step.beta)
        volume = VolumeConstraint(self.schur, step, p, strain, offset, slope, 1 + r)
        contact = ContactStep(system.contact, step, motion.inverse) if system.contact else None
        contact_force = None
        if contact is None:
            volume.impose(motion, motion.inverse)
        else:
            contact_force = resolve_contact(
                contact, motion, volume, 1 / (step.gamma * step.beta), self.solver.rtol
            )

        # A curve through the pressures of an impact would guess the wrong nodes to touch next.
        pressures = now.pressures_with(t, volume.p, 2 if contact and contact.has_changed() else FITTED)
        new = step.reached(
            *(motion.displacement(), motion.v, volume.p),
            pressures=pressures,
            load=load,
            reaction=motion.reaction(contact_force),
            iterations=volume.iterations,
        )
        return contact.finish(new) if contact else self._caught_up(new, r) if is_lagged else new

    def _caught_up(self, new: State, r: float) -> State:
        """Take a lagged step's pressure, reaction and load to its end."""
        system, now, held = self.system, self._step.now, self.system.constraints.entries
        reaction = system.vectors.zeros()
        reaction[held] = new.reaction
        return new.replace(
            p=system.scalars.combine((1 + r, new.p), (-r, now.pressures[0][1] if r else None)),
            reaction=values_at(held, [(1 + r, reaction), (-r, now.stored.get("reaction", reaction))]),
            stored={"reaction": reaction},
            load=system.loads.at(new.t, new.u),
        )

    def _exact(self, step: Step, smooth: bool) -> tuple[State, ContactStep | None]:
        def attempt(solve: Callable[..., State], start: Vector) -> tuple[State, ContactStep | None]:
            contact = ContactStep(self.system.contact, step, smooth=smooth) if self.system.contact else None
            return solve(step, start, step.now.p, contact), contact

        with suppress(StepFailure):
            return attempt(self.implicit.solve, self.combine((1, step.now.u), (step.dt, step.now.v)))
        # Over a long step the straight-line predictor can invert cells that the true motion does not.
        return attempt(self.implicit.descend if self._descends else self.implicit.solve, step.now.u)

    def _inexact(self, step: Step, guess: Vector) -> State:
        vectors, mass, now = self.system.vectors, self.system.model.mass, step.now

        def enough(u: Vector) -> float:
            motion, correction = (math.sqrt(vectors.dot(x, x, mass)) for x in (u - now.u, u - guess))
            return (
                min(_LOOSEST, _INEXACT_SHARE * self._tolerance * motion / correction)
                if correction
                else _LOOSEST
            )

        earlier = now.pressures[:2] if len(step.past) > 1 else ()
        p = now.pressure_guess(self.system.scalars, step.t) if earlier else now.p
        # A shorter step makes a viscous body easy for multigrid, and is far cheaper than factors.
        with self.implicit.linear.without_fallback():
            new = self.implicit.solve(step, guess, p, enough=enough)
        return new.replace(pressures=((step.t, new.p), *earlier))


def _as_sum(x: Vector | Sum) -> Sum:
    return [(1.0, x)] if isinstance(x, np.ndarray) else x


def _samples(
    step: Step, stress: Weighted, cofactor: Weighted, constrained: Vector, has_history: bool
) -> tuple[list[Sample], list[tuple[float, State]]]:
    """A sample for each displacement, and the past states whose stress needs their own history variables."""
    own = [(w, x) for w, x in stress if has_history and isinstance(x, State) and x in step.past]
    weights: dict[int, Sample] = {}
    for role, pairs in (("stress", stress), ("stress", [(-w, x) for w, x in own]), ("cofactor", cofactor)):
        for weight, x in pairs:
            u = x.u if isinstance(x, State) else x
            sample = weights.get(id(u), Sample(u, 0.0, 0.0, u is constrained))
            weights[id(u)] = sample._replace(**{role: getattr(sample, role) + weight})
    weights.setdefault(id(constrained), Sample(constrained, 0.0, 0.0))
    return list(weights.values()), own
