"""Mirrored cells are found, and can be turned over for a viewer."""

import numpy as np
import pytest
import pyvista
from mesh_fixtures import KINDS, bar, read, vtu_piece, write_vtu

from elastodyn.meshes.cells import basix_order
from elastodyn.meshes.orientation import mirrored_cells
from elastodyn.plumbing import compat


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("kind", ["tri6", "quad9", "tet10", "hex27"])
def test_turned_cells_are_positive_and_keep_their_shape(tmp_path, kind, side):
    shape, count, _, code, _ = KINDS[kind]
    source = bar(kind)
    points = source.points * [side, 1, 1]
    mesh = read(write_vtu(tmp_path / "a.vtu", vtu_piece(points, source.cells, code))).mesh
    cells = compat.geometry_dofmap(mesh)[:, np.argsort(basix_order(shape, count))]
    mirrored, columns = mirrored_cells(mesh)
    assert mirrored.mean() == (0.5 if kind in ("tri6", "tet10") else side < 0)
    cells[mirrored] = cells[mirrored][:, columns]

    turned = read(write_vtu(tmp_path / "b.vtu", vtu_piece(mesh.geometry.x, cells, code))).mesh
    assert not mirrored_cells(turned)[0].any()
    # Older versions of VTK give a 27-node hexahedron no volume.
    if kind == "tet10" or (kind == "hex27" and pyvista.vtk_version_info >= (9, 4)):
        volumes = pyvista.read(tmp_path / "b.vtu").compute_cell_sizes()["Volume"]
        assert volumes.min() > 0
        assert volumes.sum() == pytest.approx(source.volume, rel=0.05)
