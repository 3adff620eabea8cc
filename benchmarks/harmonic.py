"""The gallery's elastography at 200 Hz, by one harmonic solve and by time steps."""

import sys
import time
from pathlib import Path

import numpy as np
from common import Report

import elastodyn as ed

EXAMPLE = Path(__file__).parents[1] / "examples" / "elastography"
OMEGA, PUSH = 2 * np.pi * 200, 4e-4


def main() -> None:
    sys.path.insert(0, str(EXAMPLE))
    from mesh import write_mesh

    report = Report(__file__, __doc__)
    write_mesh(mesh := report.folder.absolute() / "elastography.msh", 0.0007 if report.full else 0.003)
    probes = {f"p{k}": [0.004 * k, -0.02] for k in range(1, 8)}
    case = ed.load_case(EXAMPLE / "elastography.toml", {"mesh.file": str(mesh), "output.probes": probes})
    case.harmonic()  # It compiles the kernels.
    case.simulation().step()

    start = time.perf_counter()
    steady = case.harmonic().columns
    middle = time.perf_counter()
    history = case.simulation().run()
    end = time.perf_counter()

    t, push = history["t"], (1 - np.exp(-1j * OMEGA * PUSH)) / (1j * OMEGA)
    weights = np.exp(-1j * OMEGA * t) * np.gradient(t) / push
    in_time, at_once = np.transpose([(weights @ history[f"{x}_vy"], steady[f"{x}_vy"][0]) for x in probes])
    row = {"harmonic_s": middle - start, "steps_s": end - middle, "sooner": (end - middle) / (middle - start)}
    row["difference"] = float(np.linalg.norm(in_time - at_once) / np.linalg.norm(at_once))
    report.table("harmonic", [report.progress(row)])


if __name__ == "__main__":
    main()
