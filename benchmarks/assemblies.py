"""Meshes of several bodies, each a block that a function bends into shape. The tests use them too."""

from mpi4py import MPI  # isort: skip

from collections.abc import Callable, Sequence
from typing import Any

import basix.ufl
import dolfinx
import numpy as np

import elastodyn as ed
from elastodyn.plumbing import compat

Block = tuple[Sequence[int], Callable[[np.ndarray], Any]]
"""Cells along each axis, and where the points of the unit square or cube go."""


def assembly(
    cell: str, section: str | None = None, comm: MPI.Comm = MPI.COMM_WORLD, **blocks: Block
) -> ed.Domain:
    """A block's name is a region of cells, and NAME_xmin to NAME_zmax are its faces. The cells are curved."""
    dim, cells, points = len(next(iter(blocks.values()))[0]), [], []
    for k, (counts, _) in enumerate(blocks.values()):
        mesh = (ed.rectangle if dim == 2 else ed.box)(
            [0] * dim, [1] * dim, counts, cell=cell, comm=MPI.COMM_SELF
        ).mesh
        space = dolfinx.fem.functionspace(mesh, ("Lagrange", 2))
        cells.append(space.dofmap.list.astype(np.int64) + sum(map(len, points)))
        # Side by side at first, so that their places tell the blocks apart.
        points.append(space.tabulate_dof_coordinates()[:, :dim] + 2 * k)
    mine = slice(0 if comm.rank else None)
    geometry = basix.ufl.element("Lagrange", cell, 2, shape=(dim,))
    mesh = compat.create_mesh(comm, np.vstack(cells)[mine], np.vstack(points)[mine], geometry)
    regions, x = {}, mesh.geometry.x[:, :dim]
    for k, name in enumerate(blocks):
        regions[name] = {
            dim: dolfinx.mesh.locate_entities(mesh, dim, lambda x, k=k: abs(x[0] - 2 * k - 0.5) < 1)
        }
        for axis, side in np.ndindex(dim, 2):
            facets = dolfinx.mesh.locate_entities_boundary(
                mesh, dim - 1, lambda x, i=axis, at=2 * k + side: np.isclose(x[i], at)
            )
            regions[f"{name}_{'xyz'[axis]}{('min', 'max')[side]}"] = {dim - 1: facets}
    owners = (x[:, 0] + 0.5) // 2
    for k, (_, bend) in enumerate(blocks.values()):
        x[owners == k] = np.transpose(bend((x[owners == k].T - 2 * k).round(12)))
    return ed.Domain(mesh, regions, section=section)


def block(counts: Sequence[int], lower: Sequence[float], upper: Sequence[float]) -> Block:
    return counts, lambda x: np.array(lower)[:, None] + np.subtract(upper, lower)[:, None] * x


def sector(
    counts: Sequence[int], radii: Sequence[float], angles: Sequence[float], centre: Sequence[float] = (0, 0)
) -> Block:
    """Of a ring. Its x runs along the radius, and its y round it, in degrees."""

    def bend(x: np.ndarray) -> list[np.ndarray]:
        r, angle = np.interp(x[0], (0, 1), radii), np.radians(np.interp(x[1], (0, 1), angles))
        return [centre[0] + r * np.cos(angle), centre[1] + r * np.sin(angle), *x[2:]]

    return counts, bend


def quarter_disc(cells: int, radius: float, height: float, up: int, grading: float = 1.0) -> Block:
    """Its centre is at (0, `height`), and its pole lies `up` from it. Cells shrink towards the pole.

    xmin is on the y axis, ymin is level with the centre, and xmax and ymax are round.
    """

    def bend(x: np.ndarray) -> list[np.ndarray]:
        s, t = (np.sinh(grading * y) / np.sinh(grading) for y in (x[0], 1 - x[1]))
        t, corner = 1 - t, np.sqrt(0.5)
        # Coons's patch, from two radii and two arcs.
        right, top = np.exp(0.25j * np.pi * t), np.exp(0.25j * np.pi * (2 - s))
        z = s * right + t * top - s * t * corner * (1 + 1j)
        return [radius * z.real, height + up * radius * z.imag]

    return (cells, cells), bend
