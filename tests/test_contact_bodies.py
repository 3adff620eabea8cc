"""Contact between bodies, and of a body with itself, against exact and published values."""

import dataclasses

import numpy as np
import pytest
import ufl
from assemblies import assembly, block, quarter_disc, sector
from bodies import CELLS, dimension, finished, imbalance, report, rubber
from contact_jobs import pair, pinch, sleeve

import elastodyn as ed
from elastodyn.contact.results import contact_gap, contact_pressure
from elastodyn.simulation import loop_of

DEFAULT = ed.Solver()


def stacked(cell="quadrilateral", pressure=0.3, contacts=None, base=1.0, **options):
    """Two unit blocks with unlike meshes, on rollers."""
    dim = dimension(cell)
    domain = assembly(
        cell,
        a=block([3, 2, 2][:dim], [0] * dim, [1] * dim),
        b=block([4, 2, 3][:dim], [0, base, 0][:dim], [1, base + 1, 1][:dim]),
    )
    mirrors = [ed.Roller([f"a_{axis}min", f"b_{axis}min"], name=axis) for axis in "xz"[: dim - 1]]
    loads = [*mirrors, ed.Roller("a_ymin"), ed.Pressure("b_ymax", pressure)]
    return ed.Problem(domain, rubber(), loads, contacts=pair() if contacts is None else contacts, **options)


def on_surface(field, run):
    return field(loop_of(run).system.contact, loop_of(run).now.state)


@pytest.mark.parametrize(
    ("cell", "kind"), [*((x, "separable") for x in CELLS), (CELLS[0], "sliding"), (CELLS[3], "tied")]
)
@pytest.mark.slow_variants
def test_the_patch_test(cell, kind):
    run = finished(stacked(cell, contacts=pair(kind=kind)), DEFAULT, scheme="static")
    pressure = on_surface(contact_pressure, run)
    assert np.ptp(run.pressure.x.array) < 1e-6 * 0.3
    assert pressure[pressure > 1e-3] == pytest.approx(0.3, rel=1e-6)
    assert run.row["contact_pair_y"] == pytest.approx(-0.3 * run.row["contact_pair_area"], rel=1e-6)
    assert run.row["contact_pair_peak_pressure"] == pytest.approx(0.3, rel=1e-6)


@pytest.mark.parametrize("cell", ["quadrilateral", "hexahedron"])
@pytest.mark.slow
def test_the_patch_test_in_time(cell):
    problem = stacked(cell, lambda x, t: 0.3 * ufl.sin(np.pi / 16 * ufl.min_value(t, 8)) ** 2, damping=2.5)
    run = finished(problem, DEFAULT, scheme="febdf2", end=12)
    pressure = on_surface(contact_pressure, run)
    report("patch test in FEBDF2", abs(pressure[pressure > 0.1] / 0.3 - 1).max())
    assert pressure[pressure > 0.1] == pytest.approx(0.3, rel=0.02)


@pytest.mark.parametrize("kind", ["sliding", "tied"])
def test_sides_that_never_part_bear_tension(kind):
    run = finished(stacked(pressure=-0.2, contacts=pair(kind=kind)), DEFAULT, scheme="static")
    assert run.row["contact_pair_normal"] == pytest.approx(-0.2 * run.row["contact_pair_area"], rel=1e-5)


def test_a_first_overlap_goes_without_stress_if_it_is_small_and_is_refused_if_not():
    history = finished(stacked(pressure=0, base=0.99), DEFAULT, scheme="febdf2", end=0.5).history
    assert history["energy"].max() < 1e-20
    with pytest.raises(ed.InputError, match=r"overlap by 0.2 or more at \(0.\d*, (0.8|1)\)"):
        ed.Simulation(stacked(base=0.8), end=1)


def bars(cells, speed=0.01, gap=0.002, contacts=None, length=1.0):
    """Waves run at unit speed along them."""
    domain = assembly(
        "quadrilateral",
        a=block([cells, 1], [-length - gap / 2, 0], [-gap / 2, 0.1]),
        b=block([cells + 3, 2], [gap / 2, 0], [length + gap / 2, 0.1]),
    )
    return ed.Problem(
        domain,
        ed.NeoHookean(young=1, poisson=0, density=1),
        contacts=pair() if contacts is None else contacts,
        initial_velocity=lambda x, t: (ufl.conditional(x[0] < 0, speed, -speed), 0),
    )


def momenta(run):
    """Of the nodes that start on the left, and of all."""
    model = loop_of(run).system.model
    each = (model.mass * run.velocity.x.array).reshape(-1, model.dim)
    return each[model.vectors.coordinates[:, 0] < 0].sum(axis=0), each.sum(axis=0)


def two_bars(cells):
    run = finished(bars(cells), DEFAULT, scheme="febdf2", end=2.7)
    history, (left, total) = run.history, momenta(run)
    t, stress = history["t"] - 0.1, -history["contact_pair_x"] / 0.1 / 0.01
    assert abs(total).max() < 1e-16 and history["energy"].max() <= history["energy"][0] * (1 + 1e-12)
    return abs(
        np.array(
            [
                stress[(t > 0.4) & (t < 1.6)].mean(),
                np.ptp(t[(stress > 0.5) | (history["blow"] > 0)]) / 2,
                -left[0] / 1e-3,
            ]
        )
        - 1
    )


@pytest.mark.slow
def test_two_bars_press_with_rho_c_v_for_a_waves_return_and_then_part():
    coarse, fine = two_bars(36), two_bars(60)
    report("two bars: stress, duration and speed", coarse, fine)
    assert coarse.max() < 0.02 and fine.max() < coarse.max()


def test_faces_that_meet_take_contact_by_default():
    with pytest.warns(match=r"faces meet by t = 0.1\d*, near \(-?0.001, "):
        run = finished(bars(8, contacts=[]), DEFAULT, end=2.7)
    assert momenta(run)[0][0] == pytest.approx(-1e-3, rel=0.07)
    assert momenta(finished(bars(8, contacts=False), DEFAULT, end=2.7))[0][0] == pytest.approx(1e-3)


@pytest.mark.filterwarnings("ignore:faces meet")
@pytest.mark.parametrize("contacts", [None, []])
@pytest.mark.parametrize("options", [{}, {"scheme": "bdf2"}])
@pytest.mark.slow_variants
def test_thin_fast_plates_do_not_tunnel(options, contacts):
    """They close by 400 times their thickness before they meet, at a fifth of the speed of sound."""
    run = finished(
        bars(1, 0.1, gap=2, contacts=contacts, length=0.005), DEFAULT, end=10.3, frames=0, **options
    )
    assert momenta(run)[0][0] < 0


def balls(friction):
    def ball(cells, radius, x, y):
        def bend(p):
            p = 2 * p - 1
            return radius * p * np.sqrt(1 - p[::-1] ** 2 / 2) + [[x], [y]]

        return [cells] * 2, bend

    domain = assembly("triangle", a=ball(4, 1, -1.01, 0), b=ball(5, 0.7, 0.72, 0.6))
    return ed.Problem(
        domain,
        rubber(),
        contacts=pair(friction),
        initial_velocity=lambda x, t: (ufl.conditional(x[0] < 0, 0.25, 0), 0),
    )


@pytest.mark.parametrize(("friction", "options"), [(0.3, {}), (0, {"scheme": "bdf2", "step": 0.04})])
@pytest.mark.slow_variants
def test_a_glancing_collision_keeps_momentum_and_gains_no_energy(friction, options):
    run, gaps, totals = ed.Simulation(balls(friction), end=5.5, **options), [], []

    def observe(run):
        totals.append(momenta(run)[1])
        gaps.append(np.nanmin([0, *on_surface(contact_gap, run)]))

    history = run.run(observe)
    report("drift, deepest gap, imbalance", np.ptp(totals, axis=0).max(), min(gaps), imbalance(history))
    assert np.ptp(totals, axis=0).max() < (1e-10 if options else 1e-12)
    assert history["energy"].max() < history["energy"][0] * (1 + 1e-6)
    # The implicit run's fixed step is five times the automatic one, and damps the ringing.
    assert imbalance(history) < (0.02 if options else 0.01)
    # The facets are 0.22 and 0.39 long.
    assert min(gaps) > -0.01 * 0.3 and history["contact_pair_normal"].max() > 0.1
    assert history["contact_pair_normal"][-1] == 0 and (history["contact_pair_work"][-1] > 0) == bool(
        friction
    )


def spheres(cells, approach, between=("a", "b")):
    domain = assembly(
        "quadrilateral",
        "axisymmetric",
        a=quarter_disc(cells, 50, -50, 1, 5),
        b=quarter_disc(cells - 2, 50, 50, -1, 5),
    )
    held = [ed.Displacement(f"{x}_ymin", ("free", y * approach / 2)) for x, y in (("a", 1), ("b", -1))]
    problem = ed.Problem(
        domain, ed.NeoHookean(young=2e4, poisson=0.3), held, contacts=[ed.Contact(between=between)]
    )
    return finished(problem, DEFAULT, scheme="static").row


@pytest.mark.slow
def test_two_spheres_have_hertzs_peak_pressure():
    """Code_Aster's SSNV104 is linear, so a hundredth of its approach gives a tenth of its 2,798.3."""
    errors = [spheres(n, 0.04)["contact_contact_peak_pressure"] / 279.83 - 1 for n in (10, 18)]
    report("two spheres", errors)
    # The coarse mesh has three cells in the contact.
    assert abs(errors[1]) < min(abs(errors[0]), 0.02)


def test_swapping_the_sides_only_turns_the_force_round():
    first, second = (spheres(8, 4, between) for between in (["a", "b"], ["b", "a"]))
    assert first["contact_contact_y"] == pytest.approx(-second["contact_contact_y"], rel=1e-9)
    assert first["contact_contact_y"] < 0


def ring(cells):
    """The pressure at which a slightly oval one touches itself, in units of D/R³."""
    counts, round_ = sector([1, cells], (0.98, 1.02), (-90, 90))
    domain = assembly("quadrilateral", a=(counts, lambda x: round_(x) * np.array([[1.001], [0.999]])))
    loads = [ed.Displacement("a_ymin", (0, 0)), ed.Displacement("a_ymax", (0, "free"))]
    loads.append(ed.Pressure("a_xmax", 6 * 4 * 0.04**3 / 12))
    run = ed.Simulation(ed.Problem(domain, rubber(), loads, contacts=[ed.Contact()]), scheme="static")
    return np.polyfit(
        *zip(*((row_at(run, p / 6)["contact_contact_normal"], p) for p in (5.3, 5.4, 5.5)), strict=True), 2
    )[-1]


def row_at(run, t):
    run.step(t - run.t)
    return run.row


@pytest.mark.slow
def test_a_ring_collapses_until_it_touches_itself():
    report("ring", pressure := ring(40))
    assert pressure == pytest.approx(5.137, rel=0.005)


def cylinder(cells):
    """Sussman and Bathe's, under a rigid region."""
    domain = assembly(
        "quadrilateral", a=quarter_disc(cells, 0.2, 0, 1, 1e-3), b=block([6, 1], [0, 0.2], [0.52, 0.26])
    )
    held = [ed.Roller("a_xmin"), ed.Roller("a_ymin"), ed.Displacement("b_ymax", (0, -0.1))]
    materials = {"a": ed.MooneyRivlin(c10=0.293, c01=0.177, bulk=1410), "b": ed.Rigid(density=1)}
    run = ed.Simulation(ed.Problem(domain, materials, held, contacts=pair()), scheme="static")
    return (
        np.array([-2 * row_at(run, t)["contact_pair_y"] for t in (0.46, 0.69, 1)]) / [0.216, 0.503, 1.418] - 1
    )


@pytest.mark.slow
def test_sussman_and_bathes_cylinder():
    report("cylinder", errors := cylinder(4))
    assert abs(errors).max() < 0.02


@pytest.mark.parametrize("scheme", ["static", "febdf2"])
@pytest.mark.slow
def test_a_block_drags_over_another_by_coulombs_law(scheme):
    domain = assembly(
        "quadrilateral", a=block([7, 1], [0, 0], [3, 0.5]), b=block([3, 1], [0.3, 0.5], [1.3, 0.9])
    )
    path = ed.Displacement(
        "b_ymax", lambda x, t: (ufl.max_value(t - 5, 0) / 15, -0.008 * ufl.min_value(t, 5))
    )
    problem = ed.Problem(
        domain,
        rubber(),
        [ed.Displacement("a_ymin", (0, 0)), path],
        contacts=pair(0.2),
        damping=0.3 * (scheme != "static"),
    )
    run = finished(problem, DEFAULT, scheme=scheme, end=20)
    history, late = run.history, run.history["t"] > 8
    assert history["contact_pair_x"][late].mean() == pytest.approx(
        0.2 * history["contact_pair_normal"][late].mean(), rel=0.05
    )
    assert run.row["contact_pair_slip"] == pytest.approx(1, rel=0.05)
    assert run.row["contact_pair_work"] == pytest.approx(
        0.2 * history["contact_pair_normal"][late].mean(), rel=0.1
    )
    assert imbalance(history) < 0.03


@pytest.mark.slow
def test_a_bush_turns_in_a_sleeve_with_no_torque():
    row = finished(sleeve("quadrilateral", rubber(), 0.5, 3).problem, DEFAULT, scheme="static").row
    assert (
        abs(row["reaction_a_xmin_mz"]) < 0.03 * row["contact_pair_normal"] and row["contact_pair_slip"] > 0.35
    )


@pytest.mark.slow
def test_a_pinched_tube_bears_on_itself_with_or_without_being_told():
    problem = pinch("quadrilateral", rubber(), 0, 3).problem
    with pytest.warns(match="faces meet"):
        default = finished(problem, DEFAULT, scheme="static").row
    told = finished(dataclasses.replace(problem, contacts=[ed.Contact()]), DEFAULT, scheme="static").row
    assert default["contact_lid_y"] == pytest.approx(told["contact_lid_y"], rel=5e-3)
    assert told["contact_contact_normal"] > 0.3 * -told["contact_lid_y"]


@pytest.mark.parametrize(("contacts", "pressure"), [(pair(kind="tied"), 0), (pair(0.5), 1e-3)])
@pytest.mark.slow_variants
def test_blocks_that_stick_vibrate_as_one(contacts, pressure):
    whole = ed.rectangle((0, 0), (1, 2), (4, 4))
    expected = ed.modes(ed.Problem(whole, rubber(), [ed.Roller("xmin"), ed.Roller("ymin")]), count=3)
    found = ed.modes(stacked(pressure=pressure, contacts=contacts, start_static=True), count=3)
    assert found.frequencies == pytest.approx(expected.frequencies, rel=5e-3)


DECK = """*Node
1, 0, 0
2, 1, 0
3, 1, 1
4, 0, 1
11, 1, 0
12, 3, 0
13, 3, 0.4
14, 1, 0.4
15, 3, 1
16, 1, 1
*Element, type=CPE4H, elset=short
1, 1, 2, 3, 4
*Element, type=CPE4H, elset=long
2, 11, 12, 13, 14
3, 14, 13, 15, 16
*Surface, name=end
short, S2
*Surface, name=start
long, S4
*Tie, name=weld
start, end
"""


def test_a_decks_tie_joins_unlike_meshes(tmp_path):
    (tmp_path / "parts.inp").write_text(DECK)
    held = [ed.Roller(lambda x: x[0] < 1e-9), ed.Roller(lambda x: x[1] < 1e-9)]
    held.append(ed.Displacement(lambda x: x[0] > 3 - 1e-9, (3, "free"), name="grip"))
    row = finished(
        ed.Problem(ed.read_mesh(tmp_path / "parts.inp"), rubber(), held), DEFAULT, scheme="static"
    ).row
    assert row["reaction_grip_x"] == pytest.approx(2 - 2**-3, rel=1e-6)
    assert row["contact_weld_x"] == pytest.approx(-row["reaction_grip_x"], rel=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"between": ["a"]}, "two regions"),
        ({"between": ["a", "c"]}, "contact 'contact': .*'c'"),
        ({"kind": "glued"}, "kind"),
        ({"kind": "tied", "friction": 0.1}, "no friction"),
        ({"between": ["a_ymin", "b_ymax"], "kind": "tied"}, "do not meet"),
    ],
)
def test_a_contact_that_cannot_serve_is_refused(options, message):
    with pytest.raises(ed.InputError, match=message):
        ed.Simulation(stacked(contacts=[ed.Contact(**options)]), end=1)


def test_a_bulge_through_a_plate_gets_the_lines_that_add_it():
    held = [ed.Roller("xmin"), ed.Displacement("ymin", (0, 0)), ed.Roller("ymax", -0.15)]
    strip = ed.Problem(ed.rectangle((0, 0), (2, 0.5), (12, 3)), rubber(), held)
    with pytest.warns(
        match=r'\[\[obstacle\]\]\n.*\nshape = "plane"\npoint = \[.*, 0.0\]\nnormal = \[0.0, 1.0\]'
    ):
        free = finished(strip, DEFAULT, scheme="static").row
    plate = ed.Obstacle(name="plate", shape="plane", point=(0, 0), normal=(0, 1))
    borne = finished(dataclasses.replace(strip, obstacles=[plate]), DEFAULT, scheme="static").row
    assert borne["reaction_ymax_y"] < 1.1 * free["reaction_ymax_y"] < 0
