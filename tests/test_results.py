import json

import numpy as np
import pytest
import pyvista
from PIL import Image
from support import cli

import elastodyn as ed
from elastodyn.output import plots, rendering

SHEAR = 0.3


def sheared(cell, folder):
    """Simple shear of a compressible block, which leaves J = 1 and p = 0."""
    dim = 2 if cell in ("triangle", "quadrilateral") else 3
    domain = (ed.rectangle if dim == 2 else ed.box)([0] * dim, [1, 2, 3][:dim], [2] * dim, cell=cell)

    def displacement(x, t):
        return [SHEAR * x[1], 0, 0][:dim]

    problem = ed.Problem(
        domain,
        ed.NeoHookean(shear=1.3, bulk=20, density=1.1),
        [ed.Displacement(list(domain.regions), displacement)],
        initial_displacement=displacement,
    )
    return ed.record(ed.Simulation(problem, end=0.02, step=0.005, frames=2), folder, progress=False)


@pytest.mark.parametrize(
    ("cell", "vtk_type"),
    [
        ("triangle", "QUADRATIC_TRIANGLE"),
        ("quadrilateral", "BIQUADRATIC_QUAD"),
        ("tetrahedron", "QUADRATIC_TETRA"),
        ("hexahedron", "TRIQUADRATIC_HEXAHEDRON"),
    ],
)
def test_frames_hold_the_closed_form_fields_at_second_order(tmp_path, cell, vtk_type):
    results = sheared(cell, tmp_path)
    assert results.times == pytest.approx([0, 0.01, 0.02])
    frame = results.frame()
    assert set(frame.celltypes) == {getattr(pyvista.CellType, vtk_type)}

    F = np.eye(3) + SHEAR * np.outer([1, 0, 0], [0, 1, 0])
    stress = 1.3 * (F @ F.T - np.trace(F @ F.T) / 3 * np.eye(3))
    assert abs(frame["cauchy_stress"] - stress.ravel()).max() < 1e-9
    assert abs(frame["von_mises"] - np.sqrt(1.5 * (stress**2).sum())).max() < 1e-9
    assert abs(frame["J"] - 1).max() < 1e-9 and abs(frame["pressure"]).max() < 1e-9
    assert abs(frame["velocity"]).max() < 1e-9
    assert abs(frame["displacement"] - frame.points @ (F - np.eye(3)).T).max() < 1e-9

    # Every node lies where VTK's own description of the cell puts it.
    first = frame.GetCell(0)
    count = first.GetNumberOfPoints()
    reference = np.reshape(first.GetParametricCoords()[: 3 * count], (count, 3))
    nodes = frame.points[[first.GetPointId(k) for k in range(count)]]
    affine = np.column_stack([reference, np.ones(count)])
    assert affine @ np.linalg.lstsq(affine, nodes, rcond=None)[0] == pytest.approx(nodes, abs=1e-12)


@pytest.fixture(scope="module")
def column(tmp_path_factory):
    folder = tmp_path_factory.mktemp("column")
    cli("run", "twisting-column", "--out", folder, "--set=time.end=0.002", "--set=output.frames=2", ranks=2)
    return ed.Results(folder)


@pytest.mark.slow
def test_frames_from_two_ranks_agree_with_the_probe(column):
    frame = column.frame()
    assert (frame.n_cells, frame.n_points) == (384, 9 * 9 * 49)
    tip = frame.find_closest_point((1, 1, 12))
    assert frame["velocity"][tip] == pytest.approx([column.history[f"tip_v{axis}"][-1] for axis in "xyz"])
    assert frame["pressure"][tip] == pytest.approx(column.history["tip_p"][-1])
    assert pyvista.get_reader(column.folder / "fields.pvd").time_values == [0, 0.001, 0.002]


def assert_pictures(folder):
    for name in ("history.png", "body.png"):
        with Image.open(folder / name) as image:
            assert 0.03 < (np.asarray(image.convert("L")) < 250).mean() < 0.7
    with Image.open(folder / "animation.gif") as animation:
        assert animation.n_frames == 3


@pytest.mark.slow
def test_plot_needs_no_screen(column):
    cli("plot", column.folder, env={"DISPLAY": ""}, ranks=2)
    assert_pictures(column.folder)


@pytest.mark.parametrize("cell", ["quadrilateral", "hexahedron"])
@pytest.mark.slow
def test_matplotlib_draws_where_there_is_no_opengl(tmp_path, monkeypatch, cell):
    monkeypatch.setattr(rendering, "can_render", lambda: False)
    results = sheared(cell, tmp_path)
    results.plot(field="displacement")
    assert_pictures(tmp_path)
    with pytest.raises(ed.InputError, match=r"unknown field.*von_mises"):
        results.plot(field="heat")


def test_many_probes_share_panels(column):
    history = dict(column.history)
    for k in range(99):
        history |= {f"p{k}_u{axis}": k * history[f"tip_u{axis}"] for axis in "xyz"}
    panels = [axes for axes in plots.history_figure(history).axes if "probes" in axes.get_ylabel()]
    assert [len(axes.collections[0].get_segments()) for axes in panels] == [100] * 3
    assert panels[0].collections[0].get_segments()[-1][:, 1] == pytest.approx(history["p98_ux"])


def test_damaged_and_newer_folders_are_named(tmp_path):
    results = sheared("quadrilateral", tmp_path)
    last = max((tmp_path / "fields").iterdir())
    last.write_bytes(last.read_bytes()[:900])
    with pytest.raises(ed.InputError, match="missing or damaged"):
        results.frame()
    (tmp_path / "run.json").write_text(json.dumps({**results.run, "version": 99}))
    with pytest.raises(ed.InputError, match=r"version 99.*upgrade"):
        ed.Results(tmp_path)
