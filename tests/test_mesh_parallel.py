"""Two ranks see the mesh that one rank sees. Run as a script, this file is the ranks' program."""

import sys
from pathlib import Path

import numpy as np
import pytest
import pyvista
from mesh_fixtures import (
    abaqus_text,
    bar,
    centres,
    read,
    vtu_piece,
    write_exodus,
    write_grouped_gmsh,
    write_vtu,
    write_xdmf,
    xdmf_grid,
)
from support import ROOT, python

from elastodyn.errors import InputError
from elastodyn.meshes.read import read_mesh
from elastodyn.plumbing import compat


@pytest.mark.slow
def test_two_ranks_agree_with_one(tmp_path):
    write_grouped_gmsh(tmp_path / "groups.msh")
    write_exodus(tmp_path / "fields.exo", bar("tet10"), sides=[(1, 1), (12, 2)])
    mesh = bar("hex8")
    arrays = [("tag", "Cell", [3]), ("weight", "Cell", [0.5]), ("fibre", "Node", mesh.points)]
    face = xdmf_grid("Quadrilateral", mesh.cells[:1, :4], None, [("tag", "Cell", [4])])
    write_xdmf(tmp_path / "one.xdmf", xdmf_grid("Hexahedron", mesh.cells[:1], mesh.points, arrays), face)
    write_vtu(tmp_path / "flat.vtu", vtu_piece(mesh.points * [1, 1, 0], mesh.cells[:1], 12))
    filled = ", ".join(map(str, 10 + 3 * mesh.cells[0]))
    (tmp_path / "tied.inp").write_text(f"{abaqus_text(mesh)}*Nset, nset=Grip\n{filled}\n*Tie\n*Transform\n")
    done = python(__file__, tmp_path, ranks=2, timeout=120, env={"PYTHONPATH": str(ROOT)})
    assert done.stdout.count("agreed") == 2


@pytest.mark.slow
def test_no_pickled_message_grows_with_the_mesh(tmp_path):
    cube = pyvista.ImageData(dimensions=(9, 9, 9)).cast_to_unstructured_grid()
    cube.cell_data["half"] = (cube.cell_centers().points[:, 0] > 4).astype(int)
    cube.cell_data["height"] = cube.cell_centers().points[:, 2]
    cube.save(tmp_path / "body.vtu")
    # Mirrored, the same cube has other numbers and another partition.
    cube.points = 8 - cube.points[:, ::-1]
    cube.clear_data()
    cube.point_data["position"] = cube.points
    cube.save(tmp_path / "field.vtu")
    cube.points[0] += 0.1
    cube.save(tmp_path / "dented.vtu")
    done = python(__file__, tmp_path, "cube", ranks=3, pickle_limit=1000, env={"PYTHONPATH": str(ROOT)})
    assert done.stdout.count("agreed") == 3


def read_cube(folder):
    domain = read_mesh(folder / "body.vtu", fields=folder / "field.vtu")
    middles = domain.mesh.geometry.x[compat.geometry_dofmap(domain.mesh)].mean(axis=1)
    assert np.array_equal(domain.cells(1), np.flatnonzero(middles[:, 0] > 4))
    assert np.array_equal(domain.fields["height"].x.array, middles[:, 2])
    position = domain.fields["position"]
    assert position.x.array == pytest.approx(position.function_space.tabulate_dof_coordinates().ravel())
    with pytest.raises(InputError, match=r"no node where the body has one, near \(7.25, 7.[27]5, 7.[27]5\)"):
        read_mesh(folder / "body.vtu", fields=folder / "dented.vtu")
    print("agreed")


def compare(folder):
    for name in "groups.msh", "fields.exo", "one.xdmf":
        shared, alone = read_mesh(folder / name), read(folder / name)
        assert list(shared.regions) == list(alone.regions)
        for region, dims in alone.regions.items():
            for dim, entities in dims.items():
                assert centres(shared, region, dim) == centres(alone, region, dim)
                assert shared.count(dim, shared.regions[region][dim]) == len(entities)
        assert cells_by_original_index(shared).items() <= cells_by_original_index(alone).items()
        if "fibre" in alone.fields:
            fibre = shared.fields["fibre"]
            nodes = shared.mesh.geometry.x[compat.geometry_dofmap(shared.mesh)]
            assert np.array_equal(fibre.x.array.reshape(-1, 3)[fibre.function_space.dofmap.list], nodes)
    with pytest.warns(UserWarning, match="TRANSFORM") as caught:
        tied = read_mesh(folder / "tied.inp", ignore="*Tie")
    assert tied.warnings == (str(caught[0].message),)
    assert [(dim, tied.count(dim, held)) for dim, held in tied.entities("grip")] == [(2, 5), (3, 1)]
    for name, cause in {
        "absent.msh": "no such file",
        "flat.vtu": "1 cell is degenerate",
    }.items():
        with pytest.raises(InputError, match=cause):
            read_mesh(folder / name)
    print("agreed")


def cells_by_original_index(domain):
    nodes = domain.mesh.geometry.x[compat.geometry_dofmap(domain.mesh)]
    return dict(zip(domain.mesh.topology.original_cell_index, nodes.tolist(), strict=True))


if __name__ == "__main__":
    (read_cube if sys.argv[2:] else compare)(Path(sys.argv[1]))
