"""The processor time of the brain's run, against that of the explicit scheme, scaled from its first steps."""

import argparse
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from mesh import write_mesh

import elastodyn as ed

SCHEMES = {
    "auto": {},
    "explicit": {"time.scheme": "explicit"},
    "explicit with lumped pressure": {"time.scheme": "explicit", "time.lumped_pressure": True},
}
UNTIMED, TIMED = 10, 100


class Enough(Exception):
    pass


def clock(simulation):
    """The number of steps to the end and their time. The explicit scheme's are scaled from a few."""
    marks = []

    def mark(simulation):
        marks.append((simulation.t, time.process_time()))
        if simulation.scheme == "explicit" and len(marks) > UNTIMED + TIMED:
            raise Enough

    with suppress(Enough):
        simulation.run(mark)
    (t_first, first), (t_last, last) = marks[UNTIMED], marks[-1]
    scale = (simulation.end - t_first) / (t_last - t_first)
    return UNTIMED + scale * (len(marks) - 1 - UNTIMED), scale * (last - first)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--size", type=float, default=0.01, help="the cells' size in m")
options = parser.parse_args()

with tempfile.TemporaryDirectory() as folder:
    mesh_file = Path(folder, "brain.msh")
    write_mesh(mesh_file, options.size)
    # Statistics at every step would cost the scheme with more steps more, so neither takes them.
    plain = {"mesh.file": str(mesh_file), "output.statistics": [], "output.fields": [], "output.frames": 0}
    for name, changes in SCHEMES.items():
        case = ed.load_case(Path(__file__).with_name("brain.toml"), plain | changes)
        steps, seconds = clock(case.simulation())
        print(f"{name}: {seconds:.1f} s, in {steps:.0f} steps")
