"""A test that only a whole simulation can predict, such as an indentation."""

import os
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator

from elastodyn.errors import InputError, RunError, require_number, unknown
from elastodyn.fitting.constants import Constants
from elastodyn.fitting.experiments import Experiment
from elastodyn.fitting.measurements import Columns, Measurement
from elastodyn.mechanics.material import Material
from elastodyn.simulation import Simulation

# A run stops at so many places at most, between which its history is interpolated.
_STOPS = 20
_DIFFERENCE = 1e-3


@dataclass(frozen=True, eq=False)
class SimulatedTest:
    """`simulation` makes a new Simulation with a given material. `match` maps its columns to measured ones.

    They are compared at the same `time`, or at the same values of the one column in `against`. Measured ones
    are columns of `file`, or with no file arrays. `scales` multiplies them, by the simulation's names.
    """

    simulation: Callable[[Material], Simulation]
    match: Mapping[str, Any]
    _: KW_ONLY
    file: str | os.PathLike[str] | None = None
    time: Any = None
    against: Mapping[str, Any] | None = None
    scales: Mapping[str, float] | None = None
    time_scale: float | None = None
    weight: float = 1.0
    decimal: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        require_number("weight", self.weight, above=0)
        if not isinstance(self.match, Mapping) or not self.match:
            raise InputError('match must be a table such as { contact_tip_y = "Force" }', key="match")
        if self.against is not None and not (
            isinstance(self.against, Mapping) and len(self.against) == 1 and self.time is None
        ):
            raise InputError(
                'against takes the place of time, as in { obstacle_tip_uy = "Depth" }', key="against"
            )
        if not isinstance(self.scales, Mapping | None):
            raise InputError("scales must be a table of numbers", key="scales")
        for name, scale in (self.scales or {}).items():
            require_number(f"scales.{name}", scale)
            if name not in (names := [*self.match, *(self.against or ())]):
                raise unknown("name in scales:", name, names)

    def read(self) -> Measurement:
        ((name, along),) = (self.against or {"time": self.time}).items()
        columns = Columns({name: along, **self.match}, self.file, self.decimal, self.encoding)
        with columns.named():
            values = {key: (self.scales or {}).get(key, 1) * rows[0] for key, rows in columns.values.items()}
            x = values[name] if self.against else columns.seconds(name, self.time_scale)
            if idle := [key for key in self.match if not values[key].any()]:
                raise InputError(f"the column for {idle[0]} is zero throughout")
        measured = np.array([values[key] for key in self.match])
        times = None if self.against else x
        return Measurement(
            columns.source, "simulation", (name, x), tuple(self.match), measured, None, times, self.weight
        )


class Simulated(Experiment):
    """`count` is called with the failure of each run, or with None."""

    def __init__(
        self,
        measured: Measurement,
        constants: Constants,
        test: SimulatedTest,
        count: Callable[[str | None], None],
    ) -> None:
        super().__init__(measured, constants)
        self._test, self._count = test, count
        self._known: dict[bytes, np.ndarray] = {}
        self._has_run = False

    def predict(self, x: np.ndarray) -> np.ndarray:
        if (key := x.tobytes()) not in self._known:
            failure, self._known[key] = None, np.full(self.measured.values.size, np.nan)
            try:
                self._known[key] = self._run(self._constants.material(x))
            except RunError as error:
                failure = str(error)
            except InputError as error:
                # Before any run has finished, the fault is the case's and not the trial's.
                if not self._has_run:
                    raise
                failure = str(error)
            self._count(failure)
        return self._known[key]

    def slopes(self, x: np.ndarray, among: np.ndarray) -> np.ndarray:
        constants, columns = self._constants, np.zeros((self.measured.values.size, len(among)))
        least = np.where(constants.is_modulus, 0.01 * abs(x[constants.is_modulus]).max(initial=0), 0.1)
        for column, k in zip(columns.T, among, strict=True):
            for h in _DIFFERENCE * max(abs(x[k]), least[k]) * np.array([1, -1]):
                if constants.lower[k] <= x[k] + h <= constants.upper[k]:
                    change = (self.predict(x + h * (np.arange(len(x)) == k)) - self.predict(x)) / h
                    if np.isfinite(change).all():
                        column[:] = change
                        break
        return columns

    def _run(self, material: Material) -> np.ndarray:
        simulation, measured = self._test.simulation(material), self.measured
        name, x = ("t", measured.times) if measured.times is not None else measured.abscissa
        for column in (name, *measured.quantities):
            if column not in simulation.row:
                raise unknown("column of the simulation:", column, simulation.row)
        stops = np.unique(x) if name == "t" else np.linspace(0, simulation.end, _STOPS + 1)
        if len(stops) > _STOPS + 1:
            stops = np.quantile(stops, np.linspace(0, 1, _STOPS + 1))
        for stop in np.minimum(stops, simulation.end).tolist():
            if stop - simulation.t > 1e-9 * simulation.end:
                simulation.step(stop - simulation.t)
        history = simulation.history
        along, rows = np.unique(history[name], return_index=True)
        changes, slack = np.diff(history[name]), 0.01 * np.ptp(along)
        if len(along) < 2 or (changes.min() < -slack and changes.max() > slack):
            raise InputError(
                f"{name} must only rise or only fall in the simulation. Match at the same time instead"
            )
        if x.min() < along[0] - slack or x.max() > along[-1] + slack:
            raise InputError(
                f"{measured.source} has {name} from {x.min():.4g} to {x.max():.4g}, but the simulation "
                f"only from "
                f"{along[0]:.4g} to {along[-1]:.4g}. Lengthen it, or correct the sign or the unit with scales"
            )
        found = np.array([PchipInterpolator(along, history[key][rows])(x) for key in measured.quantities])
        for key, product in zip(measured.quantities, (found * measured.values).sum(axis=1), strict=True):
            if product < 0:
                raise InputError(
                    f"{key} has the opposite sign in {measured.source}. Set scales = {{ {key} = -1 }}"
                )
        self._has_run = True
        return found.ravel()
