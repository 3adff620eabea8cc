"""The versions of what a run depends on."""

import platform

import basix
import dolfinx
import ffcx
import numpy as np
import scipy
import ufl
from mpi4py import MPI
from petsc4py import PETSc

import elastodyn


def versions() -> dict[str, str]:
    vendor, release = MPI.get_vendor()
    return {
        **{
            module.__name__: module.__version__
            for module in (elastodyn, dolfinx, ufl, basix, ffcx, np, scipy)
        },
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "mpi": f"{vendor} {'.'.join(map(str, release))}",
        "python": platform.python_version(),
    }
