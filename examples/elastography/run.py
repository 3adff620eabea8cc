"""A map of the shear wave's speed in a phantom, recovered from its motion, against the materials' own."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pyvista
from mesh import CENTRE, DEPTH, LEFT, RADIUS, RIGHT, write_mesh
from scipy.ndimage import gaussian_filter

import elastodyn as ed

OMEGA = 2 * np.pi * 200
PIXEL, BLUR = 0.0002, 0.0008

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--size", type=float, default=0.0007, help="the cells' size in m")
parser.add_argument("--out", type=Path, default=Path("results/elastography"))
options = parser.parse_args()

options.out.mkdir(parents=True, exist_ok=True)
mesh_file = options.out.absolute() / "elastography.msh"
write_mesh(mesh_file, options.size)
case = ed.load_case(Path(__file__).with_name("elastography.toml"), {"mesh.file": str(mesh_file)})
results = ed.record(case.simulation(), options.out, overwrite=True, case=case.settings)

# Take the part of the velocity that oscillates at 200 Hz, and sample it on pixels as a scanner would.
velocities = np.array([frame["velocity"] for frame in results.frames()])
# The gel is still creeping back at the end, so the record is faded out.
fading = np.sin(np.pi / 2 * np.minimum(2 - 2 * results.times / results.times[-1], 1)) ** 2
weights = fading * np.exp(-1j * OMEGA * results.times) * np.gradient(results.times)
harmonic = np.tensordot(weights, velocities, axes=1)
shown = [np.argmin(abs(results.times - time)) for time in (0.003, 0.0075)]
phantom = results.frame(0)
phantom["real"], phantom["imaginary"] = harmonic.real, harmonic.imag
phantom["snapshots"] = velocities[shown, :, 1].T
x, y = np.meshgrid(np.arange(LEFT + PIXEL / 2, RIGHT, PIXEL), np.arange(PIXEL / 2 - DEPTH, 0, PIXEL))
pixels = pyvista.PolyData(np.column_stack([x.ravel(), y.ravel(), 0 * x.ravel()])).sample(phantom)
vx, vy, _ = (pixels["real"] + 1j * pixels["imaginary"]).T.reshape(3, *x.shape)


def derivative(field, in_x, in_y):
    return gaussian_filter(field, BLUR / PIXEL, order=(in_y, in_x), truncate=6) / PIXEL ** (in_x + in_y)


# The curl is free of the pressure. Where the material is uniform and unloaded, ∇² curl = −k² curl.
curl = derivative(vy, 1, 0) - derivative(vx, 0, 1)
laplacian = derivative(vy, 3, 0) + derivative(vy, 1, 2) - derivative(vx, 2, 1) - derivative(vx, 0, 3)
wavenumber = np.sqrt(-laplacian / curl)
speed = OMEGA / wavenumber.real

from_centre = np.hypot(x - CENTRE[0], y - CENTRE[1])
in_view = (x > 0.004) & (x < RIGHT - 0.005) & (abs(y - CENTRE[1]) < 0.014)
regions = {"gel": in_view & (from_centre > RADIUS + 0.003), "inclusion": from_centre < RADIUS - 0.003}
for material in case.settings["material"]:
    name, (term,) = material["on"], material["prony"]
    modulus = material["shear"] / (1 - term["g"]) * (1 - term["g"] / (1 + 1j * OMEGA * term["tau"]))
    exact = OMEGA * np.sqrt(material["density"] / modulus)
    attenuation = -np.median(wavenumber.imag[regions[name]])
    print(f"Speed in the {name}: {np.median(speed[regions[name]]):.3f} m/s, exact {OMEGA / exact.real:.3f}")
    print(f"Attenuation in the {name}: {attenuation:.1f} Np/m, exact {-exact.imag:.1f}")

figure, panels = plt.subplots(1, 3, figsize=(11, 2.9), layout="constrained", sharey=True)
view = {"origin": "lower", "extent": 1000 * np.array([LEFT, RIGHT, -DEPTH, 0])}
for panel, index, velocity in zip(panels, shown, 1000 * pixels["snapshots"].T, strict=False):
    most = abs(velocity).max()
    image = panel.imshow(velocity.reshape(x.shape), cmap="RdBu", vmin=-most, vmax=most, **view)
    figure.colorbar(image, ax=panel, label="mm/s")
    panel.set_title(f"Vertical velocity at {1000 * results.times[index]:.1f} ms")
image = panels[2].imshow(np.where(in_view, speed, np.nan), vmin=1.5, vmax=5.5, **view)
figure.colorbar(image, ax=panels[2], label="m/s")
panels[2].set_title("Recovered speed at 200 Hz")
for panel in panels:
    panel.add_patch(plt.Circle(1000 * np.array(CENTRE), 1000 * RADIUS, fill=False, linestyle="--"))
    panel.set_xlabel("x, mm")
panels[0].set_ylabel("y, mm")
figure.savefig(options.out / "elastography.png", dpi=90)
print(f"The picture is {options.out / 'elastography.png'}")
