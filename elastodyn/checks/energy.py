"""The drift of the energy balance."""

import math
from collections.abc import Iterator
from functools import cached_property

from elastodyn.loop.diagnostics import Row
from elastodyn.loop.loop import Loop

_LARGE = 0.1
# A sudden start or load rings with waves that no step resolves. They last this long, in units of 1/ω_max.
_RINGING = 20


class EnergyBalance:
    """Compares the change of energy + dissipation − work with the energy that the motion has exchanged."""

    def __init__(self, loop: Loop, rtol: float) -> None:
        self._loop, self._rtol = loop, rtol
        problem = loop.system.model.problem
        self._is_preloaded = problem.start_static or problem.initial_displacement is not None

    @property
    def summary(self) -> dict[str, float]:
        return {"energy_drift": self._share_since("first")}

    def start(self) -> None:
        """Begin at the present state, unless a checkpoint has brought earlier figures."""
        loop, row = self._loop, self._loop.now.row
        if "energy" not in loop.notes:
            # "first" is the balance at the start, and "settled" that less what ringing has lost. "motion",
            # "loading" and "noise" are the scales of energy that a drift is compared with.
            loop.notes["energy"] = {
                **dict.fromkeys(["first", "settled"], _balance(row)),
                **{f"first_{name}": row[name] for name in ("strain", "work", "dissipation")},
                **dict.fromkeys(["motion", "loading", "swing", "largest_swing"], 0.0),
                "settled_by": _RINGING / loop.body.frequency,
                "noise": self._noise(),
                "last_work": row["work"],
                "works_inside": False,
            }

    def see_state(self) -> None:
        self.start()
        loop, row = self._loop, self._loop.now.row
        kept = loop.notes["energy"]
        strain, work, dissipation = (
            row[name] - kept[f"first_{name}"] for name in ("strain", "work", "dissipation")
        )
        kept["motion"] = max(kept["motion"], row["kinetic"], dissipation)
        kept["loading"] = max(kept["loading"], abs(strain), abs(work))
        if (change := loop.diagnostics.load_change) is None:
            kept["works_inside"] = True
        else:
            # For a spring, √(Δf Δu) adds up to √k u. Half its square is the work of the load's change alone.
            kept["swing"] += math.copysign(math.sqrt(abs(change)), row["work"] - kept["last_work"])
            kept["largest_swing"] = max(kept["largest_swing"], abs(kept["swing"]))
        kept["last_work"] = row["work"]
        if self._is_sudden(row):
            kept["settled_by"] = row["t"] - row["dt"] + _RINGING / loop.body.frequency
        if row["t"] <= kept["settled_by"]:
            change = _balance(row) - kept.get("last_balance", _balance(row))
            kept["settled"] = min(kept["first"], kept["settled"] + change)
        kept["last_balance"] = _balance(row)
        if loop.is_frame or row["t"] >= loop.end:
            kept["noise"] = max(kept["noise"], self._noise())

    def faults(self) -> Iterator[str]:
        loop, timing = self._loop, self._loop.timing
        # Each static state is in equilibrium whatever the steps. Only the sum of its work is approximate.
        if timing.is_static:
            return
        drift, has_tolerance = self._share_since("first"), loop.analysis.time_error is not None
        # Steps that follow a tolerance keep the waves that matter to the displacement, and may damp the rest.
        is_damped = self._share_since("settled") < -_LARGE and not has_tolerance
        if drift > _LARGE:
            fault = f"gained {drift:.0%} of the motion's energy, which no load supplied"
        elif is_damped:
            fault = f"lost {-drift:.0%} of the motion's energy to numerical damping"
        else:
            return
        if timing.scheme.cure_for_growth and drift > 0:
            cure = timing.scheme.cure_for_growth
        elif has_tolerance:
            cure = f"Set time.tolerance = {0.1 * timing.tolerance:g}"
        else:
            mean_step = loop.t / loop.now.row["step"]
            cure = f'Set time.scheme = "auto" and time.step = "auto", or time.step well below {mean_step:.2g}'
        yield f"the time steps have {fault}, so the amplitudes are wrong. {cure}"

    def _is_sudden(self, row: Row) -> bool:
        """Whether a load jumped in the last step, or changed faster than the mesh's waves can follow."""
        schedule, t, dt = self._loop.analysis.schedule, row["t"], row["dt"]
        if not schedule or self._loop.timing.is_static:
            return False
        has_jumped = schedule.next_jump(t - 1.01 * dt) < t - 0.01 * dt
        return has_jumped or schedule.longest(t) * self._loop.body.frequency < 1

    def _share_since(self, mark: str) -> float:
        if (kept := self._loop.notes.get("energy")) is None:
            return 0.0
        loading = kept["loading"]
        if self._is_preloaded and not kept["works_inside"]:
            # The work that a preload does over a small motion would dwarf that motion's own energy.
            loading = min(loading, kept["largest_swing"] ** 2 / 2)
        return (_balance(self._loop.now.row) - kept[mark]) / max(kept["motion"], loading, kept["noise"])

    def _noise(self) -> float:
        """An energy well above what round-off and the solvers' tolerance give a body at rest."""
        model, now, modulus = self._loop.system.model, self._loop.now, self._modulus
        squared_pressure = model.scalars.dot(now.state.p, now.state.p, model.pressure_volumes)
        of_pressure = 100 * self._rtol * squared_pressure / modulus
        return 1e-13 * modulus * model.volume + of_pressure + 1e-9 * abs(now.row["energy"])

    @cached_property
    def _modulus(self) -> float:
        """The size of the body's stiffness, as the density times the square of the fastest shear wave."""
        model = self._loop.system.model
        mass = model.comm.allreduce(model.mass[: model.vectors.owned].sum()) / model.dim
        spacing = (model.extent * model.dim / model.vectors.total) ** (1 / model.dim)
        return mass / model.volume * (self._loop.body.frequency * spacing) ** 2


def _balance(row: Row) -> float:
    return row["energy"] + row["dissipation"] - row["work"]
