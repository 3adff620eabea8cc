"""A material's curves in the standard tests."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from mpi4py import MPI

from elastodyn.errors import InputError, require_number
from elastodyn.mechanics.material import Material
from elastodyn.mechanics.rigid import Rigid
from elastodyn.output.products import csv_text, write_products
from elastodyn.specimens.specimen import Specimen
from elastodyn.specimens.stability import STRETCHED, described, least_stiffness, stable_range

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LOADS = {"simple-shear": "shear", "volumetric": "volume ratio"}
"""What the modes that prescribe no stretch do prescribe."""
_POINTS = 100


class MaterialCurves:
    """The first, slow loading of a material between two stretches. It is pulled along x."""

    def __init__(self, material: Material, stretches: tuple[float, float] = (0.5, 3.0)) -> None:
        if not isinstance(material, Material) or isinstance(material, Rigid):
            raise InputError(f"the curves need a material that deforms, not {material!r:.80}")
        low = require_number("the least stretch", stretches[0], above=0, at_most=1)
        high = require_number("the largest stretch", stretches[1], at_least=1, at_most=1000)
        specimen, self._modulus = Specimen(material), material.shear_modulus
        ends = dict.fromkeys(STRETCHED, (low, high)) | {
            "simple-shear": (0.0, max(high - 1 / high, 1 / low - low))
        }
        if specimen.is_compressible:
            ends["volumetric"] = (low, 1.0) if material.bulk_modulus < 20 * self._modulus else (0.9, 1.0)
        self.curves = {mode: _curve(specimen, mode, *pair) for mode, pair in ends.items()}
        """By mode: the stretch, the shear or J as "load", and "nominal_stress", "true_stress" and
        "stable"."""
        searched = min(low, 0.1), max(high, 10.0)
        self._ranges = {
            mode: stable_range(specimen, mode, searched) for mode in ends if mode != "simple-shear"
        }
        self.stable = {mode: (found[0][0], found[1][0]) for mode, found in self._ranges.items()}
        """By mode, the range of the load in which the material is stable. The search goes from 0.1 to 10."""

    def __str__(self) -> str:
        return "\n".join(described(mode, found) for mode, found in self._ranges.items())

    def figure(self) -> "Figure":
        from elastodyn.output.curves import Picture

        others = [mode for mode in self.curves if mode in LOADS]
        figure = Picture(figsize=(4 * (1 + len(others)), 3.5), layout="constrained")
        panels = dict(zip([None, *others], figure.subplots(1, 1 + len(others)), strict=True))
        for number, (mode, curve) in enumerate(self.curves.items()):
            axes, stress = panels[mode if mode in LOADS else None], curve["nominal_stress"]
            axes.plot(curve["load"], stress, ":", color=f"C{number}")
            axes.plot(
                curve["load"], np.where(curve["stable"], stress, np.nan), color=f"C{number}", label=mode
            )
            axes.set(
                xlabel=LOADS.get(mode, "stretch"),
                ylabel="mean stress" if mode == "volumetric" else "nominal stress",
            )
            axes.legend()
        # Near its locking stretch one mode would flatten all the others.
        panels[None].set_ylim(np.clip(panels[None].get_ylim(), -20 * self._modulus, 100 * self._modulus))
        if not all(curve["stable"].all() for curve in self.curves.values()):
            panels[None].set_title("dotted where unstable", loc="left")
        return figure

    def write(
        self, folder: str | os.PathLike[str], *, overwrite: bool = False, stem: str = "material"
    ) -> list[Path]:
        """Write material.csv and material.png, and return their paths."""
        modes = [mode for mode, curve in self.curves.items() for _ in curve["load"]]
        columns = {
            key: np.concatenate([x[key] for x in self.curves.values()]) for key in self.curves["planar"]
        }
        products: dict[str, Any] = {
            f"{stem}.csv": csv_text({"mode": modes, **columns}),
            f"{stem}.png": self.figure,
        }
        return write_products(MPI.COMM_WORLD, Path(folder), products, overwrite)


def _curve(specimen: Specimen, mode: str, low: float, high: float) -> dict[str, np.ndarray]:
    rest, halves = float(mode != "simple-shear"), []
    for end in (low, high):
        loads = np.linspace(rest, end, _POINTS + 1 if end != rest else 1)
        nominal, true, _ = specimen.test(mode, loads[None])
        if mode == "simple-shear":
            least = least_stiffness(specimen, "planar", loads / 2 + np.sqrt(1 + loads**2 / 4))
        else:
            least = least_stiffness(specimen, mode, loads)
        halves.append(np.vstack([loads, nominal[0].real, true[0].real, least.real > 0]))
    table = np.hstack([halves[0][:, :0:-1], halves[1]])
    names = "load", "nominal_stress", "true_stress", "stable"
    return dict(zip(names, table[:, np.isfinite(table).all(axis=0)], strict=True))
