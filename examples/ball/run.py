"""The forces on a rubber ball that lands at a slant, and the spin that it gains, against impact theory."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from exact import bounce
from mesh import RADIUS, write_mesh

import elastodyn as ed

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--size", type=float, default=0.0012, help="the smallest cells' size in m")
parser.add_argument("--speed", type=float, help="another speed of fall in m/s, at the same slant")
parser.add_argument("--out", type=Path, default=Path("results/ball"))
options = parser.parse_args()

options.out.mkdir(parents=True, exist_ok=True)
mesh_file = options.out.absolute() / "ball.msh"
write_mesh(mesh_file, options.size)
changes = {"mesh.file": str(mesh_file)}
if options.speed is not None:
    changes["initial.velocity"] = [0.8 * options.speed, 0, -options.speed]
    changes["time.end"] = 0.006 * (0.5 / options.speed) ** 0.2  # a slower ball stays longer
case = ed.load_case(Path(__file__).with_name("ball.toml"), changes)
results = ed.record(case.simulation(), options.out, overwrite=True, case=case.settings)

# The whole ball feels twice the forces of the half. It rings in flight, so its spin there is averaged.
history, settings = results.history, case.settings
t, normal, friction = history["t"], 2 * history["contact_floor_z"], 2 * history["contact_floor_x"]
spin = (history["back_vz"] - history["front_vz"]) / (2 * RADIUS)
leaves = t[normal > 0][-1]
theory_t, theory_normal, theory_friction, theory_spin = bounce(
    RADIUS,
    settings["material"]["shear"],
    settings["material"]["density"],
    settings["obstacle"][0]["friction"],
    velocity=settings["initial"]["velocity"][::2],
    end=t[-1],
)
print(f"Time in contact: {1000 * leaves:.3f} ms, theory {1000 * theory_t[theory_normal > 0][-1]:.3f}")
print(f"Largest force: {normal.max():.4g} N, theory {theory_normal.max():.4g}")
print(f"Spin afterwards: {spin[t > leaves].mean():.4g} rad/s, theory {theory_spin[-1]:.4g}")

figure, (body, forces, turning) = plt.subplots(1, 3, figsize=(11, 3.3), layout="constrained")
deepest = np.argmin(abs(results.times - leaves / 2))
section = results.frame(deepest).slice("y", origin=(0, 1e-6, 0), generate_triangles=True)
x, _, z = 1000 * (section.points + section["displacement"]).T
colours = body.tricontourf(x, z, section.regular_faces, section["von_mises"] / 1000, 12, cmap="inferno")
figure.colorbar(colours, ax=body, label="kPa")
body.axhspan(-3, 0, color="grey")
body.set(aspect="equal", ylim=(-3, 41), xlabel="x, mm", ylabel="z, mm")
body.set_title(f"Von Mises stress at {1000 * results.times[deepest]:.1f} ms")
forces.plot(1000 * t, normal, label="normal")
forces.plot(1000 * t, friction, label="friction")
forces.plot(1000 * theory_t, theory_normal, "k--", linewidth=1, label="theory")
forces.plot(1000 * theory_t, theory_friction, "k--", linewidth=1)
forces.set(xlabel="time, ms", ylabel="N", title="The floor's force")
forces.legend()
turning.plot(1000 * t, spin, label="elastodyn")
turning.plot(1000 * theory_t, theory_spin, "k--", linewidth=1, label="theory")
turning.set(xlabel="time, ms", ylabel="rad/s", title="The spin")
turning.legend()
figure.savefig(options.out / "ball.png", dpi=90)
print(f"The picture is {options.out / 'ball.png'}")
