"""The pressure in a balloon as it is pumped up, against the closed form for a thick sphere."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from mesh import INNER, OUTER, write_mesh
from scipy.integrate import quad

import elastodyn as ed

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--size", type=float, default=1.0, help="the cells' length in mm")
parser.add_argument("--out", type=Path, default=Path("results/balloon"))
options = parser.parse_args()

options.out.mkdir(parents=True, exist_ok=True)
mesh_file = options.out.absolute() / "balloon.msh"
write_mesh(mesh_file, options.size)
case = ed.load_case(Path(__file__).with_name("balloon.toml"), {"mesh.file": str(mesh_file)})
results = ed.record(case.simulation(), options.out, overwrite=True, case=case.settings)
rubber = case.settings["material"]


def closed_form(stretch):
    """The integral of W′(λ)/(λ³ − 1) through the wall."""

    def integrand(s):
        return 4 * (rubber["c10"] + 2 * rubber["c20"] * (2 * s**2 + s**-4 - 3)) * (s**-2 + s**-5)

    return quad(integrand, np.cbrt(1 + (stretch**3 - 1) * (INNER / OUTER) ** 3), stretch)[0]


volume, pressure = results.history["cavity_air_volume"], 1000 * results.history["cavity_air_pressure"]
stretch = np.cbrt(volume / volume[0])
exact = 1000 * np.array([closed_form(each) for each in stretch])
print(f"Peak pressure: {pressure.max():.3f} kPa, closed form {exact.max():.3f}")
print(f"Pressure at the end: {pressure[-1]:.3f} kPa, closed form {exact[-1]:.3f}")

figure, axes = plt.subplots(figsize=(5, 3.3), layout="constrained")
axes.plot(stretch, exact, "k", label="closed form")
axes.plot(stretch, pressure, "o", markersize=3, label="elastodyn, each step")
axes.set(xlabel="stretch of the inner radius", ylabel="pressure, kPa")
axes.legend()
figure.savefig(options.out / "balloon.png", dpi=100)
print(f"The picture is {options.out / 'balloon.png'}")
