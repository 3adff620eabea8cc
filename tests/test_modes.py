"""Natural frequencies against closed forms, and the files that hold them."""

import numpy as np
import pytest
import pyvista
import ufl
from bodies import finished, rubber, slip, unit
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
@pytest.mark.slow_variants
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
    def lowest(load, as_simulation=False, **options):
        boundaries = [ed.Displacement("xmin", ("free", 0)), slip("xmax"), ed.Traction("xmin", (-load, 0))]
        problem = beam(boundaries, start_static=not as_simulation)
        if not as_simulation:
            return ed.modes(problem, 1, **options).frequencies[0]
        simulation = ed.Simulation(problem, scheme="static")
        simulation.run()
        return ed.modes(simulation, 1).frequencies[0]

    # Half of a pinned beam, whose ω² grows in proportion to its tension.
    euler_load, unloaded = (np.pi / 80) ** 2 / 3, bending(np.pi / 2)
    assert lowest(3 * euler_load) == pytest.approx(2 * unloaded, rel=0.005)
    assert lowest(-0.36 * euler_load, as_simulation=True) == pytest.approx(0.8 * unloaded, rel=0.005)
    assert lowest(-1.2 * euler_load) > 0
    assert lowest(-2 * euler_load, allow_unstable=True) == pytest.approx(-unloaded, rel=0.005)


def test_the_false_modes_of_squashed_elements_are_not_listed():
    """Between slippery walls, a shear wave of cos(πx) cos(πy) has a closed form at any stretch."""
    stretch = lambda t: 1 - 0.35 * t  # noqa: E731
    walls = [slip("xmin"), slip("xmax", value=lambda x, t: 1 / stretch(t) - 1)]
    walls += [slip("ymin"), slip("ymax", value=lambda x, t: stretch(t) - 1)]
    squashed = finished(ed.Problem(unit(n=8), rubber(), walls), scheme="static", step=0.25)
    assert ed.modes(squashed, 1).frequencies == pytest.approx([np.sqrt(2) / 2], rel=0.01)


ROUND = [(2, "sphere", {}), (3, "sphere", {}), (3, "cylinder", {"axis": (0, 0, 1)})]


@pytest.mark.filterwarnings("ignore:the body is free to")
@pytest.mark.parametrize(("dim", "shape", "options"), ROUND)
@pytest.mark.slow_variants
def test_a_stiff_bar_swings_in_a_bowl_like_a_pendulum(dim, shape, options):
    half = np.array([0.4, 0.1, 0.3][:dim])
    bar = (ed.rectangle if dim == 2 else ed.box)(-half, half, [2, 1, 1][:dim])
    corner = np.array([0.4, 1.1, 0.3 * (dim == 3 and shape == "sphere")])
    bowl = ed.Obstacle(
        name="bowl",
        shape=shape,
        centre=(0, 1, 0)[:dim],
        radius=np.linalg.norm(corner),
        inside=True,
        **options,
    )
    weight = (0, -1, 0)[:dim]
    problem = ed.Problem(bar, rubber(shear=1e4), obstacles=[bowl], body_force=weight, start_static=True)
    inertia = 1 + (0.4**2 + 0.1**2) / 3
    assert ed.modes(problem, 1).frequencies == pytest.approx([inertia**-0.5 / (2 * np.pi)], rel=1e-3)


@pytest.mark.parametrize(("dim", "shape", "options"), ROUND)
@pytest.mark.slow_variants
def test_a_block_under_a_round_indenter_vibrates_as_in_a_run(dim, shape, options):
    domain, centre = unit("quadrilateral" if dim == 2 else "hexahedron"), (0.5, 1.42, 0.5)[:dim]
    indenter = ed.Obstacle(name="tip", shape=shape, centre=centre, radius=0.5, **options)
    held = [ed.Displacement("ymin", [0] * dim)]

    def block(**start):
        return ed.Problem(domain, rubber(), held, obstacles=[indenter], start_static=True, **start)

    found = ed.modes(block(), 1)
    period, probes = 1 / found.frequencies[0], {"a": (0.25, 0.75, 0.25)[:dim]}
    swinging = block(initial_velocity=1e-5 * found.shapes[0])
    history = ed.Simulation(
        swinging, end=0.55 * period, step=period / 100, scheme="bdf2", probes=probes
    ).run()
    sway = max((history[f"a_u{axis}"] - history[f"a_u{axis}"][0] for axis in "xyz"[:dim]), key=np.ptp)
    assert np.interp(0, -sway[30:] / sway[25], history["t"][30:]) == pytest.approx(period / 2, rel=0.005)


def fibrous(k1, pull=0):
    tissue = ed.HolzapfelGasserOgden(shear=2, k1=k1, k2=0, fibre=(1, 0), density=1)
    grips = [ed.Displacement("xmin", (0, 0)), ed.Displacement("xmax", (pull, 0))]
    return ed.Problem(ed.rectangle((0, 0), (6, 1), (6, 2)), tissue, grips, start_static=True)


class Fibres(ed.HolzapfelGasserOgden):
    """They bear compression too."""

    def energy(self, F):
        return ufl.inner(F, F) - 3 + self.k1 / 2 * (ufl.dot(F[:, 0], F[:, 0]) - 1) ** 2


@pytest.mark.slow
def test_fibres_at_their_switch_have_no_modes_unless_asked():
    with pytest.raises(ed.InputError, match=r"switch.*With them taut"):
        ed.modes(fibrous(20), 1)
    found, problem = ed.modes(fibrous(20), 1, allow_switch=True), fibrous(20)
    smooth = Fibres(shear=2, k1=20, k2=0, fibre=(1, 0), density=1)
    expected = ed.modes(ed.Problem(problem.domain, smooth, problem.boundaries), 1)
    assert (found.switch, expected.switch) == ("taut", None)
    assert found.frequencies == pytest.approx(expected.frequencies)


@pytest.mark.slow
def test_preloaded_fibres_are_taut_or_slack():
    taut, slack, none = (ed.modes(fibrous(*x), 1).frequencies[0] for x in ((20, 1e-3), (20, -1e-3), (0, 0)))
    assert taut == pytest.approx(ed.modes(fibrous(20), 1, allow_switch=True).frequencies[0], rel=0.01)
    assert slack == pytest.approx(none, rel=0.01) and taut > 1.2 * slack


@pytest.mark.parametrize("pull", [0, 0.1])
@pytest.mark.slow
def test_prony_terms_count_as_far_as_the_frequency_lets_them(pull):
    def lowest(material, **options):
        boundaries = [ed.Displacement("xmin", (0, 0)), ed.Traction("xmax", (pull, 0))]
        return ed.modes(
            ed.Problem(unit(), material, boundaries, start_static=True), 1, **options
        ).frequencies[0]

    fast, middling, slow = (rubber(prony=[(0.75, tau)]) for tau in (1e-3, 1, 1e3))
    # The stabilisation follows the instantaneous modulus.
    assert lowest(fast) == pytest.approx(lowest(rubber()), rel=1e-3 if pull else 1e-6)
    # The preload's stress is that of the long-term moduli, as in a stiffer body under the same load.
    assert lowest(slow) == pytest.approx(lowest(rubber(shear=4)), rel=0.03 if pull else 1e-6)
    with pytest.raises(ed.InputError, match="--moduli long-term or --moduli instantaneous"):
        lowest(middling)
    assert lowest(middling, moduli="long-term") == pytest.approx(lowest(fast))
    assert lowest(middling, moduli="instantaneous") == pytest.approx(lowest(slow))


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


@pytest.mark.slow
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
