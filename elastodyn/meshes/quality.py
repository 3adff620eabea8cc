"""The check that every cell has a usable Jacobian."""

import basix
import dolfinx
import numpy as np
from numpy.typing import NDArray

from elastodyn.errors import InputError
from elastodyn.plumbing import compat

_SAMPLES_PER_CHUNK = 50_000
# A determinant below this, on a cell scaled to unit size, is rounding error.
_FLAT = 1e-12


def require_untangled(mesh: dolfinx.mesh.Mesh) -> None:
    """Refuse a mesh in which a cell's Jacobian determinant vanishes or changes sign. Collective.

    The determinant is sampled on a lattice that includes the cell's boundary. It may be negative
    throughout a cell, which only means that the cell is numbered the other way round.
    """
    dim = mesh.topology.dim
    gradients = shape_gradients(mesh)
    cells = compat.geometry_dofmap(mesh)[: mesh.topology.index_map(dim).size_local]
    x = mesh.geometry.x[:, :dim]
    bad = np.zeros(len(cells), dtype=bool)
    chunk = _SAMPLES_PER_CHUNK // gradients.shape[1]
    for start in range(0, len(cells), chunk):
        bad[start : start + chunk] = _tangled(x[cells[start : start + chunk]], gradients)

    centres = x[cells[bad]].mean(axis=1).tolist()
    found = mesh.comm.allgather((len(centres), min(centres, default=None)))
    count = sum(number for number, _ in found)
    if count:
        position = ", ".join(f"{value:.6g}" for value in min(centre for number, centre in found if number))
        subject = "1 cell is" if count == 1 else f"{count:,} cells are"
        raise InputError(
            f"{subject} degenerate or tangled (the Jacobian determinant is zero or changes sign); "
            f"look near ({position})"
        )


def shape_gradients(mesh: dolfinx.mesh.Mesh) -> NDArray[np.float64]:
    """Derivatives of the geometry's shape functions, indexed by direction, sample and node."""
    cell = getattr(basix.CellType, mesh.topology.cell_type.name)
    mapping = compat.coordinate_map(mesh)
    variant = basix.LagrangeVariant(int(getattr(mapping.variant, "value", mapping.variant)))
    element = basix.create_element(basix.ElementFamily.P, cell, mapping.degree, variant)
    if element.dim == mesh.topology.dim + 1:
        samples = basix.geometry(cell)[:1]
    else:
        samples = basix.create_lattice(cell, 2 * mapping.degree, basix.LatticeType.equispaced, True)
    return element.tabulate(1, samples)[1:, :, :, 0]


def _tangled(nodes: NDArray[np.float64], gradients: NDArray[np.float64]) -> NDArray[np.bool_]:
    with np.errstate(all="ignore"):
        offsets = nodes - nodes[:, :1]
        offsets /= abs(offsets).max(axis=(1, 2), keepdims=True)
        rows = [gradients @ np.ascontiguousarray(component) for component in offsets.T]
        if len(rows) == 2:
            a, b = rows
            determinant = a[0] * b[1] - a[1] * b[0]
        else:
            a, b, c = rows
            determinant = sum(a[i] * (b[i - 2] * c[i - 1] - b[i - 1] * c[i - 2]) for i in range(3))
        return ~((determinant.min(axis=0) > _FLAT) | (determinant.max(axis=0) < -_FLAT))
