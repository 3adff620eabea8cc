"""A hose folds flat, slaps on to itself and comes to rest, as the elastica says that it should."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from exact import collapsed
from mesh import RADIUS, WALL, write_mesh

import elastodyn as ed

PRESSURE = 650

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--size", type=float, default=0.0006, help="the cells' size in m")
parser.add_argument("--out", type=Path, default=Path("results/hose"))
options = parser.parse_args()

options.out.mkdir(parents=True, exist_ok=True)
mesh_file = options.out.absolute() / "hose.msh"
write_mesh(mesh_file, options.size)
case = ed.load_case(Path(__file__).with_name("hose.toml"), {"mesh.file": str(mesh_file)})
results = ed.record(case.simulation(), options.out, overwrite=True, case=case.settings)

stiffness = case.settings["material"]["shear"] * WALL**3 / 3
force, x, y = collapsed(PRESSURE * RADIUS**3 / stiffness, WALL / RADIUS)
force, history = force * stiffness / RADIUS**2, results.history
frames = [results.frame(k) for k in (0, 2, 3, -1)]
shapes = [frame.points + frame["displacement"] for frame in frames]
print(f"Force between the walls: {history['contact_bore_normal'][-1]:.3f} N/m, elastica {force:.3f}")
print(f"Width: {1000 * np.ptp(shapes[-1][:, 0]):.2f} mm, elastica {1000 * (2 * RADIUS * x[-1] + WALL):.2f}")

figure, (folding, slap) = plt.subplots(1, 2, figsize=(10, 3.3), layout="constrained")
for shape, colour in zip(shapes, ("0.85", "0.7", "0.55", "C0"), strict=True):
    folding.plot(*1000 * shape.T[:2], ".", color=colour, markersize=2)
folding.plot(1000 * RADIUS * x, 1000 * RADIUS * y, "k", linewidth=1, label="elastica")
folding.set(aspect="equal", xlabel="x, mm", ylabel="y, mm", title="At 0, 10, 15 and 80 ms")
folding.legend()
slap.plot(1000 * history["t"], history["contact_bore_normal"])
slap.axhline(force, color="k", linewidth=1)
slap.set(xlabel="time, ms", ylabel="force, N/m", title="Between the walls", ylim=(0, 8 * force))
figure.savefig(options.out / "hose.png", dpi=100)
print(f"The picture is {options.out / 'hose.png'}")
