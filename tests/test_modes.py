"""Natural frequencies against closed forms, and the files that hold them."""

import numpy as np
import pytest
import pyvista
from bodies import rubber, slip, unit
from support import cli

import elastodyn as ed

# β L of a beam's lowest bending modes.
CANTILEVER, FREE = np.array([1.875104, 4.694091]), np.array([4.730041, 7.853205])


def beam(boundaries, **options):
    """40 by 1 in plane strain, with EI = 1/3."""
    return ed.Problem(ed.rectangle((0, 0), (40, 1), (40, 1)), rubber(), boundaries, **options)


def bending(roots):
    return (roots / 40) ** 2 * np.sqrt(1 / 3) / (2 * np.pi)


def sliding_box(cell, n, poisson=0.5):
    domain = unit(cell, n)
    walls = [slip(axis + end, domain.dim) for axis in "xyz"[: domain.dim] for end in ("min", "max")]
    return ed.Problem(domain, rubber(poisson, shear=8, density=2), walls)


@pytest.mark.parametrize(
    ("cell", "n", "newton", "squares"),
    [
        ("quadrilateral", 8, "auto", [2, 5, 5, 8]),
        ("triangle", 12, "jacobian-free", [2, 5, 5, 8]),
        ("hexahedron", 4, "auto", [2, 2, 2, 3, 3]),
        ("tetrahedron", 5, "auto", [2, 2, 2, 3, 3]),
    ],
)
def test_a_box_with_slippery_walls_has_only_shear_modes(cell, n, newton, squares):
    found = ed.modes(sliding_box(cell, n), len(squares), solver=ed.Solver(newton=newton))
    assert found.frequencies == pytest.approx(np.sqrt(squares), rel=5e-3)
    assert found.rigid == 0


def test_a_compressible_box_has_pressure_modes_too():
    # With ν = 0.1, pressure waves are 1.5 times as fast as shear waves.
    found = ed.modes(sliding_box("quadrilateral", 8, 0.1), 3)
    assert found.frequencies == pytest.approx([np.sqrt(2), 1.5, 1.5], rel=1e-3)
    assert found.mass_shares.sum(axis=0) == pytest.approx([8 / np.pi**2] * 2, rel=1e-3)


def test_a_cantilever():
    found = ed.modes(beam([ed.Displacement("xmin", (0, 0))]), 2)
    assert found.frequencies == pytest.approx(bending(CANTILEVER), rel=0.015)
    assert found.mass_shares[:, 1] == pytest.approx([0.613, 0.188], abs=0.005)
    # A mode of unit modal mass moves the tip by 2/√m.
    assert abs(found.shapes[0].x.array).max() == pytest.approx(2 / np.sqrt(40), rel=0.01)


def test_a_free_beam():
    found = ed.modes(beam([]), 2)
    assert found.rigid == 3
    assert found.frequencies == pytest.approx(bending(FREE), rel=0.01)


def test_a_preload_tunes_a_beam_as_it_does_a_string():
    def lowest(load, as_simulation=False):
        boundaries = [ed.Displacement("xmin", ("free", 0)), slip("xmax"), ed.Traction("xmin", (-load, 0))]
        problem = beam(boundaries, start_static=not as_simulation)
        if not as_simulation:
            return ed.modes(problem, 1).frequencies[0]
        simulation = ed.Simulation(problem, scheme="static")
        simulation.run()
        return ed.modes(simulation, 1).frequencies[0]

    # Half of a pinned beam, whose ω² grows in proportion to its tension.
    euler_load, unloaded = (np.pi / 80) ** 2 / 3, bending(np.pi / 2)
    assert lowest(3 * euler_load) == pytest.approx(2 * unloaded, rel=0.005)
    assert lowest(-0.36 * euler_load, as_simulation=True) == pytest.approx(0.8 * unloaded, rel=0.005)
    with pytest.warns(UserWarning, match="unstable"):
        assert lowest(-2 * euler_load) == pytest.approx(-unloaded, rel=0.005)


def test_a_free_bar_in_tension_swings_about_its_axis():
    pulls = [ed.Traction("xmin", (-1e-4, 0)), ed.Traction("xmax", (1e-4, 0))]
    with pytest.warns(UserWarning, match="free to slide"):
        found = ed.modes(beam(pulls, start_static=True), 1)
    assert found.rigid == 2
    assert found.frequencies[0] == pytest.approx(np.sqrt(12 * 1e-4 / (40**2 + 1)) / (2 * np.pi), rel=0.01)


def test_a_simulation_goes_on_as_if_nothing_had_looked():
    def final(look):
        problem = ed.Problem(unit(), rubber(), [ed.Displacement("ymin", (0, 0))], body_force=(0.3, 0))
        simulation = ed.Simulation(problem, end=0.2, step=0.02)
        simulation.run(lambda now: look and now.row["step"] == 5 and ed.modes(now, 1))
        return simulation.displacement.x.array

    assert np.array_equal(final(True), final(False))


@pytest.mark.parametrize(("count", "message"), [(0, "count must be"), (50, "only about 8 modes")])
def test_a_count_that_cannot_be_met_is_refused(count, message):
    with pytest.raises(ed.InputError, match=message):
        ed.modes(ed.Problem(unit(n=1), rubber(), [ed.Displacement("ymin", (0, 0))]), count)


def test_frequencies_need_a_density():
    with pytest.raises(ed.InputError, match="density"):
        ed.modes(ed.Problem(unit(), ed.NeoHookean(shear=1)))


CASE = """
mesh = { shape = "rectangle", lower = [0, 0], upper = [1, 1], cells = [6, 6] }
material = { shear = 4, density = 1 }
boundary = [
    { on = ["xmin", "xmax"], displacement = [0, "free"] },
    { on = ["ymin", "ymax"], displacement = ["free", 0] },
]
"""


def test_the_command_writes_its_files_and_replaces_none_unasked(tmp_path):
    (tmp_path / "box.toml").write_text(CASE)
    (tmp_path / "notes.txt").write_text("mine")
    arguments = ("modes", "box.toml", "--count", 2, "--out", ".")
    assert "1.41" in cli(*arguments, ranks=2, cwd=tmp_path).stdout
    table = np.genfromtxt(tmp_path / "modes.csv", delimiter=",", names=True)
    assert table["frequency"] == pytest.approx(np.sqrt([2, 5]), rel=3e-3)
    body = pyvista.read(tmp_path / "modes.vtu")
    x, y = np.pi * body.points[:, :2].T
    assert abs(body["mode_1"][:, 0]) == pytest.approx(abs(np.sin(x) * np.cos(y)), abs=0.01)
    assert body.n_cells == 36 and (tmp_path / "modes.png").stat().st_size > 10_000
    assert "--overwrite" in cli(*arguments, status=2, cwd=tmp_path).stderr
    assert (tmp_path / "notes.txt").read_text() == "mine"
