"""The diameter of an artery through a heartbeat and the stress in its wall, against the closed form."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from exact import inflate
from mesh import RADII, write_mesh

import elastodyn as ed

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--size", type=float, default=0.033, help="the cells' thickness in mm")
parser.add_argument("--out", type=Path, default=Path("results/artery"))
options = parser.parse_args()

options.out.mkdir(parents=True, exist_ok=True)
mesh_file = options.out.absolute() / "artery.msh"
write_mesh(mesh_file, options.size)
case = ed.load_case(Path(__file__).with_name("artery.toml"), {"mesh.file": str(mesh_file)})
results = ed.record(case.simulation(), options.out, overwrite=True, case=case.settings)


def closed_form(t):
    constants = case.settings["define"]
    pressure = constants["mmhg"] * (80 + 40 * np.sin(np.pi * t / 0.3) ** 2)
    return inflate(case.settings["material"], RADII, constants["stretch"], pressure)


t = results.history["t"]
diameter = 2 * (RADII[0] + results.history["lumen_ux"])
exact_diameter = np.array([2 * closed_form(time)[0][0] for time in t])

# On the plane y = 0, the hoop stress is the yy component.
systole = np.argmin(abs(results.times - 0.15))
frame = results.frame(systole)
on_line = np.hypot(frame.points[:, 1], frame.points[:, 2]) < 1e-9
radius = (frame.points + frame["displacement"])[on_line, 0]
hoop = frame["cauchy_stress"][on_line, 4]
exact_radius, exact_hoop = closed_form(results.times[systole])

print(f"Diameter at 80 mmHg: {diameter[0]:.4f} mm, closed form {exact_diameter[0]:.4f}")
print(f"Its gain at 120 mmHg: {np.ptp(diameter):.4f} mm, closed form {np.ptp(exact_diameter):.4f}")
print(f"Largest hoop stress: {hoop.max():.1f} kPa, closed form {exact_hoop.max():.1f}")

figure, (beat, wall) = plt.subplots(1, 2, figsize=(9, 3.3), layout="constrained")
beat.plot(t, exact_diameter, "k", label="closed form")
beat.plot(t, diameter, "o", markersize=4, label="elastodyn, each step")
beat.set(xlabel="time, s", ylabel="inner diameter, mm", title="One beat, from 80 to 120 mmHg")
beat.legend(loc="lower center")
wall.plot(exact_radius, exact_hoop, "k", label="closed form")
for number, name in enumerate(("media", "adventitia")):
    in_layer = frame["material"][on_line] == number
    wall.plot(radius[in_layer], hoop[in_layer], "o", markersize=4, label=name)
wall.set(xlabel="deformed radius, mm", ylabel="hoop stress, kPa", title="Through the wall at 120 mmHg")
wall.legend()
figure.savefig(options.out / "artery.png", dpi=100)
print(f"The picture is {options.out / 'artery.png'}")
