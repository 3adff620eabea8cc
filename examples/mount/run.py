"""The hysteresis loop, the torque and the force of a rubber mount, against closed forms."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from mesh import HEIGHT, RADIUS, write_mesh

import elastodyn as ed

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--size", type=float, default=7, help="the cells' size in mm")
parser.add_argument("--out", type=Path, default=Path("results/mount"))
options = parser.parse_args()

options.out.mkdir(parents=True, exist_ok=True)
mesh_file = options.out.absolute() / "mount.msh"
write_mesh(mesh_file, options.size)
case = ed.load_case(Path(__file__).with_name("mount.toml"), {"mesh.file": str(mesh_file)})
results = ed.record(case.simulation(), options.out, overwrite=True, case=case.settings)

# A load cell under the base does not feel the plate's inertia. Torques are in N m.
history = results.history
t, angle, squash = history["t"], history["motion_plate_rz"], -history["motion_plate_dz"]
torque, force = -history["reaction_base_mz"] / 1000, history["reaction_base_z"]
shaken, twisted, squashed = (t >= 0.1) & (t <= 0.2), (t >= 1) & (t <= 21), t >= 21

rubber = case.settings["material"][0]
shear, (term,) = 2 * (rubber["c10"] + rubber["c01"]), rubber["prony"]
stiffness = shear * np.pi * RADIUS**4 / (2 * HEIGHT) / 1000

# A small, steady vibration sees the complex modulus, and loses the area of its loop in each cycle.
gain = (1 - term["g"] / (1 + 2j * np.pi * 10 * term["tau"])) / (1 - term["g"])
cycle = np.radians(1) * np.exp(2j * np.pi * np.linspace(0, 1, 100))
(lost,) = np.diff(np.interp([0.1, 0.2], t, history["dissipation"])) / 1000
exact_lost = np.pi * stiffness * gain.imag * np.radians(1) ** 2
print(f"Energy lost per cycle: {1000 * lost:.3f} mJ, exact {1000 * exact_lost:.3f}")

# Rivlin's solution for a large twist: the torque stays linear, and the rubber pushes the plates apart.
most = np.argmax(angle)
thrust = np.pi / 2 * (rubber["c10"] + 2 * rubber["c01"]) * RADIUS**4 * (angle[most] / HEIGHT) ** 2
print(f"Torque at 45 degrees: {torque[most]:.3f} N m, Rivlin {stiffness * angle[most]:.3f}")
print(f"Thrust at 45 degrees: {force[most]:.1f} N, Rivlin {thrust:.1f}")

# Gent and Lindley's rule of thumb for the stiffness of a bonded block, at small strain.
rule = 3 * shear * (1 + 2 * (RADIUS / (2 * HEIGHT)) ** 2) * np.pi * RADIUS**2 / HEIGHT
slope = np.polyfit(squash[squashed], force[squashed], 3)[-2]
print(f"Stiffness in compression: {slope:.1f} N/mm, Gent and Lindley {rule:.1f}")
print(f"Force at 2 mm: {force[-1]:.0f} N")

figure, ((loop, twist), (press, body)) = plt.subplots(2, 2, figsize=(9, 6), layout="constrained")
dashes = {"color": "k", "linestyle": "--", "linewidth": 1}
loop.plot(np.degrees(angle[shaken]), torque[shaken], ".-", label="elastodyn")
steady = stiffness * (np.radians(1) + gain * cycle).real
loop.plot(1 + np.degrees(cycle.real), steady, label="exact", **dashes)
loop.set(xlabel="angle, degrees", ylabel="torque, N m", title="Shaken at 10 Hz")
twist.plot(np.degrees(angle[twisted]), torque[twisted], ".-", label="elastodyn")
twist.plot([0, 45], [0, stiffness * np.radians(45)], label="Rivlin", **dashes)
twist.set(xlabel="angle, degrees", ylabel="torque, N m", title="Twisted slowly, and back")
press.plot(squash[squashed], force[squashed], ".-", label="elastodyn")
press.plot([0, 2], [0, 2 * rule], label="Gent and Lindley", **dashes)
press.set(xlabel="compression, mm", ylabel="force, N", title="Squashed slowly")
for panel in (loop, twist, press):
    panel.legend()


def section(rigid):
    """The last frame's steel or rubber, cut through the axis: x, z, triangles and the pressure."""
    part = results.frame(-1).threshold([rigid - 0.5, rigid + 0.5], scalars="rigid")
    cut = part.slice("y", origin=(0, 1e-3, 0), generate_triangles=True)
    x, _, z = (cut.points + cut["displacement"]).T
    return x, z, cut.regular_faces, -cut["pressure"]


body.tricontourf(*section(rigid=1), [-1, 1], colors="grey")
colours = body.tricontourf(*section(rigid=0), 12)
figure.colorbar(colours, ax=body, label="MPa")
body.set(aspect="equal", xlabel="x, mm", ylabel="z, mm", title="The pressure at 2 mm")
figure.savefig(options.out / "mount.png", dpi=90)
print(f"The picture is {options.out / 'mount.png'}")
