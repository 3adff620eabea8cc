"""Dynamics of nearly and fully incompressible hyperelastic solids.

The names in `__all__`, and the module `elastodyn.stability`, are the public interface.
"""

import os
import signal
import sys
import threading
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from elastodyn.errors import InputError, RunError, StabilityWarning

__version__ = "0.1.0"

# Ranks fill the cores. Threads inside BLAS would only compete with them.
if "numpy" in sys.modules and not os.environ.keys() & {
    f"{x}_NUM_THREADS" for x in ("OMP", "OPENBLAS", "MKL")
}:
    # A library that is loaded already has read the environment.
    import_module("threadpoolctl").threadpool_limits(1)
os.environ.setdefault("OMP_NUM_THREADS", "1")

if find_spec("mpi4py") and find_spec("dolfinx"):
    # The wheels find their MPI library only if mpi4py loads it before DOLFINx and PETSc.
    import mpi4py.MPI  # noqa: F401

# Names load on first use, so that results can be read, and help given, without DOLFINx.
_MODULES = {
    "meshes.domain": ["Domain"],
    "meshes.read": ["read_mesh"],
    "meshes.shapes": ["box", "cook", "rectangle"],
    "mechanics.material": ["Material"],
    "mechanics.rubber": [
        "ArrudaBoyce",
        "ExtendedTube",
        "Gent",
        "Hyperfoam",
        "MooneyRivlin",
        "NeoHookean",
        "Ogden",
        "Yeoh",
    ],
    "mechanics.tissue": ["Guccione", "HolzapfelGasserOgden", "HolzapfelOgden"],
    "mechanics.loads": [
        "Displacement",
        "Force",
        "Load",
        "Pressure",
        "Roller",
        "Support",
        "Traction",
        "Velocity",
    ],
    "mechanics.motions": ["Motion", "Rotation"],
    "mechanics.cavities": ["Cavity", "CavityLaw", "Gas"],
    "mechanics.contacts": ["Contact"],
    "mechanics.obstacles": ["Obstacle"],
    "mechanics.rigid": ["Rigid"],
    "mechanics.values": ["Curve"],
    "problem": ["Problem"],
    "solvers.options": ["Solver"],
    "loop.requests": ["Line", "Output", "Statistic", "Volume"],
    "schemes": ["FEBDF2", "MSBDF2", "Scheme"],
    "state": ["bdf2"],
    "simulation": ["Simulation"],
    "modal.modes": ["Modes", "modes"],
    "vibration.drive": ["Drive"],
    "vibration.harmonic": ["HarmonicResponse", "harmonic"],
    "specimens.curves": ["MaterialCurves"],
    "fitting.measurements": ["MaterialTest"],
    "fitting.simulated": ["SimulatedTest"],
    "fitting.fit": ["fit"],
    "fitting.report": ["Fit"],
    "convergence": ["cell_maxima", "convergence_rate", "norms", "self_convergence"],
    "output.recorder": ["record"],
    "output.results": ["Results"],
    "case.case": ["Case", "load_case"],
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}

__all__ = ["InputError", "RunError", "StabilityWarning", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'elastodyn' has no attribute {name!r}")
    if name != "Results":
        _require_dolfinx()
        _start_petsc()
    return getattr(import_module(f"elastodyn.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


def _require_dolfinx() -> None:
    if missing := [package for package in ("dolfinx", "petsc4py", "mpi4py") if not find_spec(package)]:
        raise ModuleNotFoundError(
            f"elastodyn needs DOLFINx with PETSc, and this Python lacks {', '.join(missing)}. "
            "Get it in one of these ways:\n"
            "  pip install dolfinx-solver-real==0.11.0.post0   (the extra elastodyn[wheels]: "
            "Linux x86-64, Python 3.12 or later)\n"
            "  conda install -c conda-forge fenics-dolfinx mpich\n"
            "  docker build -f containers/Dockerfile .         (in a clone of elastodyn)",
            name=missing[0],
        )


@cache
def _start_petsc() -> None:
    """Start PETSc, and take two signals back from it: it would report a crash and call MPI_Abort."""
    if threading.current_thread() is not threading.main_thread():
        return
    blocked = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
    try:
        import_module("petsc4py.PETSc")
        for number in (signal.SIGTERM, signal.SIGPIPE):
            signal.signal(number, signal.getsignal(number) or signal.SIG_DFL)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, blocked)
