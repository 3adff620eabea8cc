"""The machine's memory bandwidth and peak arithmetic, and how near the main kernels come to them."""

import re
import timeit
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from common import Report, Row
from mpi4py import MPI

import elastodyn as ed
from elastodyn.operators.base import Sample
from elastodyn.operators.fused.layout import aligned, c_sources
from elastodyn.operators.fused.pointwise import Pointwise
from elastodyn.operators.fused.stored import StoredStiffness
from elastodyn.plumbing.jit import Library
from elastodyn.simulation import loop_of
from elastodyn.system.system import System
from speed.step_cost import figure, meshes

_HEADER = "double read_all(long, const double *); double multiply_add(long, double, double *);"


def fastest(action: Callable[[], object]) -> float:
    return min(timeit.repeat(action, number=1, repeat=10))


def machine(size: int) -> tuple[float, float]:
    """Bytes, and operations in double precision, that one core manages in a second."""
    sources = c_sources() | {"limits.c": Path(__file__).with_suffix(".c").read_text(), "limits.h": _HEADER}
    library = Library(MPI.COMM_SELF, sources, main="limits.c", header="limits.h")
    x = aligned((size,))
    x[:] = 1
    kernels, array = library.functions, library.doubles(x)
    operations = kernels.multiply_add(size // 8, 0.5, array)
    return (
        x.nbytes / fastest(lambda: kernels.read_all(size, array)),
        operations / fastest(lambda: kernels.multiply_add(size // 8, 0.5, array)),
    )


def kernels(system: System) -> Iterator[tuple[str, Callable[[], object], float, float]]:
    """Each one's least bytes and operations for a cell. One in single precision counts half.

    A vector that is read counts once, and one that is summed into twice.
    """
    model, operators = system.model, system.operators
    element, cells = model.element, len(model.domain.cells())
    points, nodes = len(element.points), element.velocity.dim
    vector, entries = 8 * model.vectors.size / cells, 4 * nodes
    # A dense table, or 18 operations on each line of three points. Then the change of axes at a point.
    basis, axes = 18 * points * nodes if element.is_simplex else 3 * 18 * points, 45 * points
    source = Pointwise(model.parts[0].solid, model.mesh, model.section).code.source
    physics = {
        name: points * len(re.findall(r"= t\d+ [-+*/]", body))
        for name, body in re.findall(r"void (\w+)_at(.*?)\n}", source, re.DOTALL)
    }
    u, p = 1e-4 * model.roughness(), model.scalars.zeros() + 1
    stiffness = StoredStiffness(model)
    for tangents in operators.tangents(u, p):
        stiffness.store(tangents.cells, tangents.moduli)
    coupling = 4 * 9 * points
    yield (
        "forces and coupling",
        lambda: operators.linearise([Sample(u)], p),
        coupling + entries + 3 * vector,
        2 * basis + 3 * axes + physics["stress"],
    )
    yield "energy", lambda: operators.measure(u, p), entries + vector, basis + axes + physics["measures"]
    yield (
        "tangent",
        lambda: operators.tangent(u, p, u),
        entries + 3 * vector,
        3 * basis + 3 * axes + physics["tangent"],
    )
    yield (
        "D W G",
        lambda: operators.schur(p, system.inverse_mass, is_rough=True),
        coupling + entries + 3 * vector,
        (2 * basis + 27 * points) / 2,
    )
    yield (
        "smoother",
        lambda: stiffness(u),
        5 * coupling + entries + 3 * vector,
        (2 * basis + 162 * points) / 2,
    )


def against_the_machine(report: Report) -> Iterator[Row]:
    bandwidth, peak = machine(2**27 if report.full else 2**18)
    yield figure("memory bandwidth of one core, GB/s", bandwidth / 1e9, "", "reading")
    yield figure("peak arithmetic of one core, GFLOP/s", peak / 1e9, "", "in double precision")
    for mesh in ("hexahedra", "tetrahedra") if report.full else ("hexahedra",):
        job = meshes(report)[mesh]
        system = loop_of(ed.load_case(job.case, job.overrides).simulation()).system
        for name, action, size, operations in kernels(system):
            seconds = fastest(action) / len(system.model.domain.cells())
            bounds = np.array([size / bandwidth, operations / peak])
            detail = f"{1e9 * seconds:.0f} ns a cell; bound by {('memory', 'arithmetic')[bounds.argmax()]}"
            yield figure(f"part of its bound reached by {name}, {mesh}", bounds.max() / seconds, "", detail)
