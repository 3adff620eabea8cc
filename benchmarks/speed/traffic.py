"""Runs the column under MPI, and prints what one step communicates as a line of JSON."""

import json
import sys
import tempfile
from typing import Any

from mpi4py import MPI

import elastodyn as ed
from speed.jobs import column

_SETTLED, _COUNTED = 10, 20


class Counting(MPI.Intracomm):
    """Counts the reductions that Python makes. PETSc's log has its own, and every halo message."""

    # petsc4py recognises a communicator by the module of its class.
    __module__ = "mpi4py.MPI"
    reductions = 0

    def Allreduce(self, *arguments: Any, **options: Any) -> None:
        Counting.reductions += 1
        super().Allreduce(*arguments, **options)

    def allreduce(self, *arguments: Any, **options: Any) -> Any:
        Counting.reductions += 1
        return super().allreduce(*arguments, **options)


def main(n: int) -> None:
    import dolfinx
    from petsc4py import PETSc

    world = MPI.COMM_WORLD
    dolfinx.mesh.Mesh.comm = property(lambda mesh: Counting(mesh._cpp_object.comm))
    PETSc.Log.begin()
    stage, whole = PETSc.Log.Stage("counted"), PETSc.Log.Event("steps")
    job = column(n, _SETTLED + _COUNTED)
    simulation = ed.load_case(job.case, job.overrides).simulation()
    python_reductions = []

    def watch(simulation: ed.Simulation) -> None:
        if simulation.row["step"] == _SETTLED:
            stage.push()
            whole.begin()
            python_reductions.append(Counting.reductions)
        elif simulation.row["step"] == job.steps:
            python_reductions.append(Counting.reductions)
            whole.end()
            stage.pop()

    with tempfile.TemporaryDirectory() as folder:
        history = ed.record(simulation, world.bcast(folder), watch, progress=False).history
        world.barrier()

    log = whole.getPerfInfo(stage.id)

    def calls(*events: str) -> int:
        return sum(PETSc.Log.Event(name).getPerfInfo(stage.id)["count"] for name in events)

    reductions = (
        calls("VecDot", "VecTDot", "VecMDot", "VecNorm") + python_reductions[1] - python_reductions[0]
    )
    ghosts = simulation.displacement.function_space.dofmap.index_map.num_ghosts
    row = {
        "ranks": world.size,
        "cells": simulation.summary["cells"],
        "tip_uy": history["tip_uy"][-1],
        "iterations": history["iterations"][_SETTLED + 1 :].mean(),
        "microseconds": 1e6 * simulation.summary["seconds_per_step"] / simulation.summary["cells"],
        # The observer that counts causes one reduction a step itself.
        "reductions": reductions / _COUNTED - 1,
        "exchanges": calls("VecScatterBegin", "SFBcastBegin", "SFReduceBegin") / _COUNTED,
        # PETSc counts each message where it is sent and where it is received.
        "bytes_per_rank": world.allreduce(log["messageLength"]) / 2 / world.size / _COUNTED,
        "ghost_nodes_per_rank": world.allreduce(ghosts) / world.size,
    }
    if world.rank == 0:
        print(json.dumps(row))


if __name__ == "__main__":
    main(int(sys.argv[1]))
