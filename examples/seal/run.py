"""An O-ring in its groove: the force that squeezes it, against Lindley's formula, and its contact
pressure."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from mesh import CENTRE, CORD, write_mesh

import elastodyn as ed

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--size", type=float, default=0.12, help="the cells' size in mm")
parser.add_argument("--out", type=Path, default=Path("results/seal"))
options = parser.parse_args()

options.out.mkdir(parents=True, exist_ok=True)
mesh_file = options.out.absolute() / "seal.msh"
write_mesh(mesh_file, options.size)
case = ed.load_case(Path(__file__).with_name("seal.toml"), {"mesh.file": str(mesh_file)})
results = ed.record(case.simulation(), options.out, overwrite=True, case=case.settings)

history, shear = results.history, case.settings["material"]["shear"]
squeeze, force = -history["obstacle_cover_uy"] / CORD, -history["contact_cover_y"]
lindley = 2 * np.pi * CENTRE * CORD * 3 * shear * (1.25 * squeeze**1.5 + 50 * squeeze**6)
for share in (0.1, 0.25):
    found, outside = (np.interp(share, squeeze, values) for values in (force, lindley))
    print(f"Force at {share:.0%}: {found:.1f} N, Lindley {outside:.1f}")
profile = results.contact_pressure()
print(f"Peak contact pressure: {profile['contact_pressure'].max():.3f} MPa")

figure, (loading, sealing, body) = plt.subplots(1, 3, figsize=(12, 3.3), layout="constrained")
loading.plot(100 * squeeze, lindley, "k", label="Lindley")
loading.plot(100 * squeeze, force, "o", markersize=4, label="elastodyn")
loading.set(xlabel="squeeze, %", ylabel="force, N", title="The whole ring")
loading.legend()
on_cover = profile["y"] > 0
sealing.plot(profile["x"][on_cover], profile["contact_pressure"][on_cover])
sealing.set(xlabel="radius, mm", ylabel="contact pressure, MPa", title="Under the cover")
results.figure("body", revolve=True).savefig(options.out / "revolved.png")
body.imshow(plt.imread(options.out / "revolved.png"))
body.set_axis_off()
figure.savefig(options.out / "seal.png", dpi=100)
print(f"The picture is {options.out / 'seal.png'}")
