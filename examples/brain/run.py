"""The peak strain in a brain whose skull is suddenly turned, and a check of the model on a sphere."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from exact import principal_strain
from mesh import SEMI_AXES, write_mesh

import elastodyn as ed

HERE = Path(__file__).parent
RADIUS, SMALL = 0.068, 0.001  # the check: a sphere, turned a thousand times less

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--size", type=float, default=0.01, help="the cells' size in m")
parser.add_argument("--out", type=Path, default=Path("results/brain"))
options = parser.parse_args()


def turn(folder, semi_axes, amplitude):
    folder.mkdir(parents=True, exist_ok=True)
    mesh_file = folder.absolute() / "brain.msh"
    write_mesh(mesh_file, options.size, semi_axes)
    case = ed.load_case(HERE / "brain.toml", {"mesh.file": str(mesh_file), "define.amplitude": amplitude})
    return ed.record(case.simulation(), folder, overwrite=True, case=case.settings)


brain = turn(options.out, SEMI_AXES, 1)
sphere = turn(options.out / "sphere", [RADIUS] * 3, SMALL)

table = np.loadtxt(HERE / "spin.csv", delimiter=",", skiprows=1).T
material = ed.load_case(HERE / "brain.toml").settings["material"]
times, exact = principal_strain(material, RADIUS, lambda t: SMALL * np.interp(t, *table), sphere.run["t"])
exact_peak = np.percentile(exact.max(axis=0), 95)
print(f"Peak principal strain, 95th percentile: {brain.history['peak_p95'][-1]:.4f}")
print(f"The same in the gently turned sphere: {sphere.history['peak_p95'][-1]:.4g}, exact {exact_peak:.4g}")

figure, (cut, history, check) = plt.subplots(1, 3, figsize=(11, 3.3), layout="constrained")
section = brain.frame(-1).slice("z", origin=(0, 0, 0), generate_triangles=True)
x, y, _ = 1000 * section.points.T
colours = cut.tricontourf(x, y, section.regular_faces, section["peak_principal_strain"], 12, cmap="inferno")
figure.colorbar(colours, ax=cut)
cut.set(aspect="equal", xlabel="x, mm", ylabel="y, mm", title="Peak principal strain, at z = 0")
for percentile in (95, 50):
    column, label = f"strain_p{percentile}", f"{percentile}th percentile"
    history.plot(1000 * brain.history["t"], brain.history[column], label=label)
    check.plot(1000 * sphere.history["t"], 1e6 * sphere.history[column])
    (dashes,) = check.plot(1000 * times, 1e6 * np.percentile(exact, percentile, axis=1), "k--", linewidth=1)
history.set(xlabel="time, ms", ylabel="principal strain", title="The brain, at 25 rad/s")
history.legend()
check.set(xlabel="time, ms", ylabel="principal strain, millionths", title="A sphere, at 0.025 rad/s")
check.legend([dashes], ["exact"])
figure.savefig(options.out / "brain.png", dpi=90)
print(f"The picture is {options.out / 'brain.png'}")
