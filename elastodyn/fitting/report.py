"""The result of a fit: the material, how well it fits, and how well the data fix it."""

import dataclasses
import json
import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from mpi4py import MPI
from scipy.special import stdtrit

from elastodyn.case.schema import MATERIALS
from elastodyn.fitting.constants import Constants
from elastodyn.fitting.experiments import Experiment, stepped
from elastodyn.fitting.measurements import MODULI
from elastodyn.fitting.search import Misfit
from elastodyn.output.products import csv_text, write_products
from elastodyn.specimens.specimen import STEP
from elastodyn.specimens.stability import described

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NAMES = ("fit.json", "material.toml", "fit.csv", "fit.png")


class Fit:
    """What `elastodyn.fit` finds. Printed, it is a report."""

    def __init__(
        self,
        constants: Constants,
        x: np.ndarray,
        experiments: Sequence[Experiment],
        misfit: Misfit,
        ranges: Mapping[str, list[tuple[float, str]]],
        untested: tuple[float, Mapping[str, float]],
        failures: Sequence[str],
    ) -> None:
        """`untested` has a stretch, and the nominal stress there in each mode that has no data."""
        self._untested, self.material = untested, constants.material(x)
        self.constants = dict(zip(constants.names, constants.reported(x).tolist(), strict=True))
        chain = np.array([constants.reported(each).imag / STEP for each in stepped(x, np.arange(len(x)))])
        widths = _half_widths(misfit(x), misfit.slopes(x), chain)
        self.uncertainty = dict(zip(constants.names, widths.tolist(), strict=True))
        """Half of each constant's 95% confidence interval."""
        self.undetermined = [
            name for name, value in self.constants.items() if self.uncertainty[name] > abs(value)
        ]
        """The constants that the data do not fix."""
        self._measured = [each.measured for each in experiments]
        self.predictions = [each.predict(x).reshape(each.measured.values.shape) for each in experiments]
        """For each test, with a row for each measured quantity."""
        self.errors = [
            float(
                np.sqrt(
                    np.mean(
                        ((found - data.values) ** 2).sum(axis=1) / (data.values**2).sum(axis=1).clip(1e-300)
                    )
                )
            )
            for found, data in zip(self.predictions, self._measured, strict=True)
        ]
        """For each test, the root mean square of the differences over that of the data."""
        self._ranges, self.failures = ranges, list(failures)
        self.stable = {mode: (found[0][0], found[1][0]) for mode, found in ranges.items()}
        """By mode, the part of the data's stretches in which the material is stable."""

    @property
    def toml(self) -> str:
        """The block to paste into a case file."""
        return "[material]\n" + "".join(f"{key} = {_toml(value)}\n" for key, value in self._table.items())

    def __str__(self) -> str:
        lines = [
            self.toml if "model" in self._table else f"{self.material!r}\n",
            "constant          value   95% interval",
        ]
        lines += [
            f"{name:<13}{value:>10.5g}   ± {self.uncertainty[name]:.2g}"
            for name, value in self.constants.items()
        ]
        if self.undetermined:
            lines.append(
                f"The data do not fix {', '.join(self.undetermined)}. Fit fewer terms, or add another mode "
                f"or a larger strain."
            )
        lines += ["", "test                 error   data"]
        lines += [
            f"{x.mode:<16}{error:>10.2%}   {x.source}"
            for x, error in zip(self._measured, self.errors, strict=True)
        ]
        lines += [
            "",
            "Over the stretches of the data:",
            *(described(*entry) for entry in self._ranges.items()),
        ]
        stretch, stresses = self._untested
        lines += [
            f"No data check the {mode} mode, where it has a nominal stress of {stress:.3g} at a stretch of "
            f"{stretch:.3g}."
            for mode, stress in stresses.items()
            if math.isfinite(stress)
        ]
        if self.failures:
            lines.append(
                f"{len(self.failures)} trial(s) failed, and were passed over. The first: {self.failures[0]}"
            )
        return "\n".join(lines)

    def figure(self) -> "Figure":
        from elastodyn.output.curves import Picture

        panels: dict[tuple[str, str], list[tuple[str, np.ndarray, np.ndarray, np.ndarray]]] = {}
        for data, found in zip(self._measured, self.predictions, strict=True):
            for name, values, fitted in zip(data.quantities, data.values, found, strict=True):
                label, kind = (name.replace("_", " "), "modulus") if name in MODULI else (data.mode, name)
                panels.setdefault((data.abscissa[0], kind), []).append(
                    (label, data.abscissa[1], values, fitted)
                )
        rows = math.ceil(len(panels) / 3)
        figure = Picture(figsize=(4.8 * min(len(panels), 3), 3.8 * rows), layout="constrained")
        for number, ((xlabel, ylabel), curves) in enumerate(panels.items(), 1):
            axes = figure.add_subplot(rows, min(len(panels), 3), number, xlabel=xlabel, ylabel=ylabel)
            for k, (label, x, values, fitted) in enumerate(curves):
                axes.plot(
                    x, values, "o", color=f"C{k}", markersize=3.5, alpha=0.6, markevery=1 + len(x) // 300
                )
                axes.plot(x, fitted, color=f"C{k}", label=label)
            if ylabel == "modulus":
                axes.set(xscale="log", yscale="log")
            axes.legend(title="points: data; lines: fit")
        return figure

    def write(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> list[Path]:
        """Write fit.json, material.toml, fit.csv and fit.png, and return their paths."""
        tests = list(zip(self._measured, self.errors, self.predictions, strict=True))
        record = {
            "version": 1,
            "material": self._table,
            "constants": self.constants,
            "uncertainty": {name: x if math.isfinite(x) else None for name, x in self.uncertainty.items()},
            "undetermined": self.undetermined,
            "tests": [{"mode": data.mode, "file": data.source, "error": error} for data, error, _ in tests],
            "stable": self.stable,
            "failures": self.failures,
        }
        rows = [
            (number, name, *point)
            for number, (data, _, found) in enumerate(tests)
            for name, values, fitted in zip(data.quantities, data.values, found, strict=True)
            for point in zip(data.abscissa[1], values, fitted, strict=True)
        ]
        table = dict(
            zip(("test", "quantity", "abscissa", "measured", "fitted"), zip(*rows, strict=True), strict=True)
        )
        products = json.dumps(record, indent=2) + "\n", self.toml, csv_text(table), self.figure
        return write_products(
            MPI.COMM_WORLD, Path(folder), dict(zip(NAMES, products, strict=True)), overwrite
        )

    @property
    def _table(self) -> dict[str, Any]:
        """The material's keys, but for functions and for those at their defaults."""
        material = self.material
        models = {kind: name for name, kind in MATERIALS.items()}
        table: dict[str, Any] = {"model": models[type(material)]} if type(material) in models else {}
        for field in sorted(
            dataclasses.fields(material), key=lambda x: x.name not in type(material).__annotations__
        ):
            value = getattr(material, field.name)
            if _is_plain(value) and (value != field.default or field.name in self.constants):
                table[field.name.rstrip("_")] = "inf" if value == math.inf else value
        return table


def _half_widths(residual: np.ndarray, slopes: np.ndarray, chain: np.ndarray) -> np.ndarray:
    """From the larger of two covariances: the usual one, and White's for noise that varies from point to
    point."""
    sizes = np.linalg.norm(slopes, axis=0).clip(1e-150)
    left, values, right = np.linalg.svd(slopes / sizes, full_matrices=False)
    is_seen, freedom = values > 1e-10, len(residual) - len(values)
    left, changes = left[:, is_seen], (right / sizes) @ chain
    response = left @ (changes[is_seen] / values[is_seen, None])
    leverage = (left**2).sum(axis=1).clip(max=0.99)
    noises = np.full(len(residual), residual @ residual / freedom), (residual / (1 - leverage)) ** 2
    widths = stdtrit(freedom, 0.975) * np.sqrt(np.max([noise @ response**2 for noise in noises], axis=0))
    return np.where((abs(right[~is_seen]) > 1e-6).any(axis=0), np.inf, widths)


def _is_plain(value: Any) -> bool:
    if isinstance(value, Mapping | list | tuple):
        return all(map(_is_plain, value.values() if isinstance(value, Mapping) else value))
    return isinstance(value, str | int | float)


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        keys = (key if key.isascii() and key.isidentifier() else _toml(key) for key in value)
        return (
            "{ "
            + ", ".join(f"{key} = {_toml(x)}" for key, x in zip(keys, value.values(), strict=True))
            + " }"
        )
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    return f"{value:.9g}" if isinstance(value, float) else json.dumps(value, ensure_ascii=False)
