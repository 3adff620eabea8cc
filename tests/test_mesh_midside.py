"""Mid-side nodes of a node set are held and loaded. Run as a script, this file is the ranks' program."""

import sys
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import ufl
from mesh_fixtures import abaqus_text, bar, rows, write_bar
from support import ROOT, python

import elastodyn as ed
from elastodyn.cli import main
from elastodyn.constraints.prescribed import Prescribed
from elastodyn.fem.model import Model
from elastodyn.terms.forces import SharedForce


def with_sets(path, kind, sets):
    nsets = (f"*Nset, nset={name}\n{rows([10 + 3 * np.array(nodes)], ',')}" for name, nodes in sets.items())
    path.write_text(abaqus_text(bar(kind, "abaqus")) + "".join(nsets))
    return path


def odd_sets(kind):
    """None of them is whole boundary facets and no more."""
    mesh = bar(kind, "abaqus")
    corners = {"tri": 3, "qua": 4, "tet": 4, "hex": 8}[kind[:3]]
    first, last = mesh.cells[0], mesh.cells[-1]
    return {
        "alone": [last[corners + 1]],
        "latest": [last[-1]],
        "mixed": [first[0], last[corners + 1]],
        "middles": last[corners:],
        "edge": [*last[[0, 1, corners]], *([] if mesh.points[:, 2].any() else [last[2]])],
        "beside": [*mesh.end, last[corners + 1]],
        "all": range(len(mesh.points)),
    }


def require_held_and_loaded(domain, name, points):
    """A support may hold more than the set: the nodes that the solver adds to its whole faces and cells."""
    force = ed.Force(name, [1] * domain.dim)
    held = ed.Displacement(name, [0] * domain.dim)
    model = Model(ed.Problem(domain, ed.NeoHookean(shear=1, density=1), [held]))
    x, comm = model.vectors.coordinates[: model.vectors.owned // domain.dim], model.comm
    listed = np.isclose(x[:, None], points).all(axis=2).any(axis=1)
    assert comm.allreduce(listed.sum()) == len(points)
    shares = model.vectors.zeros()
    SharedForce(model, force, ufl.as_vector(force.value)).add_to(shares, 0)
    assert shares[: model.vectors.owned : domain.dim] == pytest.approx(listed / len(points))
    is_held = np.isin(np.arange(len(x)), Prescribed(model).entries // domain.dim)
    assert is_held[listed].all() and (name in ("beside", "all") or not is_held[~listed].any())


def require_odd_sets(path, kind):
    domain = ed.read_mesh(path, section="plane-strain" if kind == "quad9" else None)
    for name, nodes in odd_sets(kind).items():
        require_held_and_loaded(domain, name, bar(kind, "abaqus").points[np.unique(nodes)])


@pytest.mark.parametrize("kind", ["tri6", "quad8", "quad9", "tet10", "hex20", "hex27"])
def test_each_listed_node_is_held_and_takes_an_equal_share(tmp_path, kind):
    require_odd_sets(with_sets(tmp_path / "a.inp", kind, odd_sets(kind)), kind)


@pytest.mark.slow
def test_on_two_ranks(tmp_path):
    path = with_sets(tmp_path / "a.inp", "tet10", odd_sets("tet10"))
    assert python(__file__, path, ranks=2, env={"PYTHONPATH": str(ROOT)}).stdout.count("agreed") == 2


def test_in_exodus_and_xdmf(tmp_path):
    mesh = bar("quad8")
    nodes = mesh.cells[1, [0, 5]]
    with netCDF4.Dataset(exodus := write_bar(tmp_path, "quad8", "exo"), "a") as file:
        file["node_ns1"][:] = nodes[[0, 1, 1]] + 1
    xdmf = write_bar(tmp_path, "quad8", "xdmf")
    group = f'<Set Name="end" SetType="Node"><DataItem DataType="Int">{rows([nodes])}</DataItem></Set>'
    xdmf.write_text(xdmf.read_text().replace("</Grid>", f"{group}</Grid>"))
    for path in exodus, xdmf:
        require_held_and_loaded(ed.read_mesh(path), "end", mesh.points[nodes])


def test_a_case_file_gives_what_the_node_s_coordinates_give(tmp_path, capsys):
    mesh = bar("quad8")
    tip = mesh.cells[1, 5]
    with_sets(tmp_path / "a.inp", "quad8", {"root": mesh.end, "tip": [tip]})
    case = tmp_path / "case.toml"
    energies = []
    for on in '"tip"', [mesh.points[tip, :2].tolist()]:
        case.write_text(
            'mesh.file = "a.inp"\nmaterial.shear = 1\ntime = { scheme = "static", end = 1 }\n'
            f'boundary = [{{ on = "root", displacement = [0, 0] }}, {{ on = {on}, force = ["0.01*t", 0] }}]'
        )
        assert main(["check", str(case)]) == 0
        assert "1 mid-side nodes" in capsys.readouterr().out
        assert main(["run", str(case), "--out", str(tmp_path / str(len(energies)))]) == 0
        energies.append(ed.Results(tmp_path / str(len(energies))).history["strain"][-1])
    assert energies[0] > 0 and energies[0] == pytest.approx(energies[1])


if __name__ == "__main__":
    require_odd_sets(Path(sys.argv[1]), "tet10")
    print("agreed")
