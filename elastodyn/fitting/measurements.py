"""Homogeneous tests as the user states them, and the checked numbers that they hold."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from elastodyn.case.tables import TableFile
from elastodyn.case.tables.headings import Heading
from elastodyn.errors import InputError, require_choice, require_flag, require_number
from elastodyn.specimens.curves import LOADS
from elastodyn.specimens.specimen import MODES

_STRAINS = ("stretch", "strain", "true_strain", "travel", "volume_ratio")
_STRESSES = ("nominal_stress", "true_stress", "force", "pressure")
MODULI = ("storage_modulus", "loss_modulus", "relaxation_modulus")


@dataclass(frozen=True)
class Measurement:
    """`values` has a row for each of the `quantities`. `loads` are as a Specimen takes them."""

    source: str
    mode: str
    abscissa: tuple[str, np.ndarray]
    quantities: tuple[str, ...]
    values: np.ndarray
    loads: np.ndarray | None = None
    times: np.ndarray | None = None
    weight: float = 1.0
    unit: str = ""
    """That of the values, if the file gives one and no key scales them."""

    def thinned(self, most: int) -> "Measurement":
        if (count := self.values.shape[1]) <= most:
            return self
        rows = np.unique(
            [np.linspace(0, count - 1, most // 2), np.geomspace(1, count, most // 2) - 1]
        ).astype(int)
        loads, times = (x if x is None else x[..., rows] for x in (self.loads, self.times))
        abscissa = self.abscissa[0], self.abscissa[1][rows]
        return replace(self, abscissa=abscissa, values=self.values[:, rows], loads=loads, times=times)


class Columns:
    """Named columns of a file, or arrays that were given in their place."""

    def __init__(self, given: dict[str, Any], file: Any, decimal: str | None, encoding: str | None) -> None:
        self.source, self.headings = (
            "the arrays" if file is None else str(file),
            dict.fromkeys(given, Heading()),
        )
        self._lines: np.ndarray | None = None
        if file is None:
            self.values = _arrays(given)
            return
        if decimal not in (None, ".", ","):
            raise InputError('decimal must be "." or ","', key="decimal")
        picks = [
            (key, x)
            for key, some in given.items()
            for x in (some if isinstance(some, list | tuple) else [some])
        ]
        numbers, headings, self._lines = TableFile(Path(file), encoding).columns(picks, decimal)
        self.headings = {key: heading for (key, _), heading in zip(picks, headings, strict=True)}
        self.values = {
            key: np.array([x for (k, _), x in zip(picks, numbers, strict=True) if k == key]) for key in given
        }

    def refuse(self, is_wrong: np.ndarray, fault: str) -> None:
        """Name the first row that is wrong."""
        for row in np.flatnonzero(np.atleast_2d(is_wrong).any(axis=0)):
            raise InputError(
                f"{f'entry {row}' if self._lines is None else f'line {self._lines[row]}'}: {fault}"
            )

    def seconds(self, key: str, scale: float | None) -> np.ndarray:
        times, (unit, seconds) = self.values[key][0], self.headings[key].time_unit or ("", 1)
        if scale is None and seconds != 1:
            raise InputError(
                f"the times are in {unit}, and elastodyn converts no units. Give their factor as time_scale"
            )
        self.refuse(np.diff(times, prepend=-np.inf) < 0, "the time goes backwards. Sort the rows")
        return times * (1 if scale is None else require_number("time_scale", scale, above=0))

    @contextmanager
    def named(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.source}: {error}") from None


@dataclass(frozen=True, eq=False)
class MaterialTest:
    """One test of a homogeneous specimen. Each quantity is a column of `file`, or with no file an array.

    The keys are those of [[test]] in docs/fitting.md.
    """

    mode: str
    _: KW_ONLY
    file: str | os.PathLike[str] | None = None
    stretch: Any = None
    strain: Any = None
    true_strain: Any = None
    travel: Any = None
    volume_ratio: Any = None
    nominal_stress: Any = None
    true_stress: Any = None
    force: Any = None
    pressure: Any = None
    time: Any = None
    frequency: Any = None
    storage_modulus: Any = None
    loss_modulus: Any = None
    relaxation_modulus: Any = None
    length: float | None = None
    area: float | None = None
    compression: bool = False
    strain_scale: float | None = None
    stress_scale: float | None = None
    time_scale: float | None = None
    weight: float = 1.0
    fibre: Sequence[float] | None = None
    sheet: Sequence[float] | None = None
    decimal: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        require_choice("mode", self.mode, MODES)
        require_flag("compression", self.compression)
        require_number("weight", self.weight, above=0)
        for key, size in (("travel", "length"), ("force", "area")):
            if (getattr(self, key) is None) != (getattr(self, size) is None):
                raise InputError(
                    f"{key} and the specimen's {size} go together. Give both, or neither", key=size
                )
        for key in self._given(("length", "area", "strain_scale", "stress_scale")):
            require_number(key, getattr(self, key), above=0)
        if self._given(MODULI):
            self._check_moduli()
            return
        is_volumetric = self.mode == "volumetric"
        strains = ["strain", "travel"] if self.mode == "simple-shear" else _STRAINS[: 4 + is_volumetric]
        for keys, valid in ((_STRAINS, strains), (_STRESSES, _STRESSES[: 3 + is_volumetric])):
            if len(given := self._given(keys)) != 1 or given[0] not in valid:
                raise InputError(f"a {self.mode} test needs exactly one of {', '.join(valid)}")
        if self.frequency is not None:
            raise InputError("frequency goes with storage_modulus and loss_modulus", key="frequency")

    def read(self) -> Measurement:
        keys = self._given((*_STRAINS, *_STRESSES, *MODULI, "time", "frequency"))
        columns = Columns({key: getattr(self, key) for key in keys}, self.file, self.decimal, self.encoding)
        with columns.named():
            for key, rows in columns.values.items():
                if len(rows) != (wanted := 1 + (self.mode == "biaxial" and key != "time")):
                    raise InputError(
                        f"{key} must be {('one column', 'two columns, for x and y')[wanted - 1]}"
                    )
            columns.refuse(np.array([columns.values[keys[0]].shape[1] < 2]), "a test needs two rows or more")
            times = None if self.time is None else columns.seconds("time", self.time_scale)
            return self._moduli(columns, times) if self._given(MODULI) else self._curve(columns, times)

    def _given(self, keys: Sequence[str]) -> list[str]:
        return [key for key in keys if getattr(self, key) is not None]

    def _check_moduli(self) -> None:
        given = set(self._given((*_STRAINS, *_STRESSES, *MODULI, "time", "frequency")))
        if not (
            given == {"time", "relaxation_modulus"} or {"frequency"} < given <= {"frequency", *MODULI[:2]}
        ):
            raise InputError(
                "give frequency with storage_modulus and loss_modulus, or time with relaxation_modulus, "
                "and no "
                "other column"
            )
        if self.mode not in ("uniaxial", "simple-shear"):
            raise InputError(
                'moduli are Young\'s, with the mode "uniaxial", or shear moduli, with "simple-shear"'
            )

    def _moduli(self, columns: Columns, times: np.ndarray | None) -> Measurement:
        names = tuple(self._given(MODULI))
        values = np.vstack([columns.values[name] for name in names]) * (self.stress_scale or 1)
        columns.refuse(values <= 0, "a modulus must be positive. Delete the row")
        if times is None:
            x = columns.values["frequency"][0] / (
                2 * np.pi if "rad" in str(columns.headings["frequency"]).lower() else 1
            )
            columns.refuse(x <= 0, "a frequency must be positive. Delete the row")
            if (unit := columns.headings["frequency"].unit).lower() in (
                "khz",
                "mhz",
                "rpm",
            ) and not self.time_scale:
                raise InputError(
                    f"the frequencies are in {unit}. Give the length of their period as time_scale"
                )
            abscissa = "frequency", x / (self.time_scale or 1)
        else:
            columns.refuse(times < 0, "the time counts from the step of strain, so it cannot be negative")
            abscissa = "time", times
        unit = columns.headings[names[0]].unit * (self.stress_scale is None)
        return Measurement(columns.source, self.mode, abscissa, names, values, weight=self.weight, unit=unit)

    def _curve(self, columns: Columns, times: np.ndarray | None) -> Measurement:
        (key,), sign = self._given(_STRESSES), -1 if self.compression else 1
        loads = self._loads(columns, sign)
        stress = (
            (-1 if key == "pressure" else sign)
            * (self.stress_scale or 1)
            / (self.area or 1)
            * columns.values[key]
        )
        strain = loads - (self.mode != "simple-shear")
        if not (strain.any() and stress.any()):
            raise InputError(f"its {'stress' if strain.any() else 'strain'} is zero throughout")
        if (strain * stress).sum() < 0:
            columns.refuse(
                abs(stress) == abs(stress).max(),
                "the stress opposes the strain. Tension is positive in both; or, with compression = true, "
                "negative",
            )
        quantity = (
            "mean stress"
            if self.mode == "volumetric"
            else "true stress"
            if key == "true_stress"
            else "nominal stress"
        )
        unit = columns.headings[key].unit * (self.stress_scale is None and key != "force")
        # A hold would be a vertical line against the strain.
        holds = (
            times is not None and np.median(abs(strain - strain[:, -1:])) < 0.02 * abs(strain[:, -1]).max()
        )
        abscissa = (
            ("time", times) if times is not None and holds else (LOADS.get(self.mode, "stretch"), loads[0])
        )
        return Measurement(
            columns.source,
            self.mode,
            abscissa,
            (quantity,) * len(stress),
            stress,
            loads,
            times,
            self.weight,
            unit,
        )

    def _loads(self, columns: Columns, sign: int) -> np.ndarray:
        (key,) = self._given(_STRAINS)
        is_percent = "%" in str(columns.headings[key])
        values = columns.values[key] * (self.strain_scale or (0.01 if is_percent else 1))
        if key in ("stretch", "volume_ratio"):
            columns.refuse(
                values <= 0,
                f"a {key.replace('_', ' ')} must be positive, and is 1 at rest. If this is a strain, name "
                f"it so",
            )
            if (
                values[0, 0] < 0.5
                and values[0, 0] < values[0].max()
                and self.time is None
                and np.ptp(np.sign(values - 1)) == 0
            ):
                columns.refuse(values < 0.02, "a stretch is 1 at rest. If this is a strain, name it so")
            return values**3 if key == "stretch" and self.mode == "volumetric" else values
        strain = sign * values / (self.length or 1)
        if self.strain_scale is None:
            columns.refuse(
                abs(strain) > 15, "the strain is over 1500%. If it is in per cent, set strain_scale = 0.01"
            )
        if self.mode == "simple-shear":
            return strain
        loads = np.exp(strain) if key == "true_strain" else 1 + strain
        columns.refuse(
            loads <= 0, "the specimen is squashed by 100% or more. Check its length, and strain_scale"
        )
        return loads


def _arrays(given: dict[str, Any]) -> dict[str, np.ndarray]:
    try:
        arrays = {key: np.array(values, dtype=float, ndmin=2) for key, values in given.items()}
    except (TypeError, ValueError):
        raise InputError(
            "file is missing, so each quantity must be an array of numbers", key="file"
        ) from None
    if len({x.shape[1:] for x in arrays.values()}) > 1 or not all(
        np.isfinite(x).all() for x in arrays.values()
    ):
        raise InputError(f"{' and '.join(given)} must be finite, and of one length")
    return arrays
