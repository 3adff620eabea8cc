"""Contact with rigid obstacles."""

import runpy

import numpy as np
import pytest
from bodies import (
    CELLS,
    MATRIX_FREE,
    TIGHT,
    constant,
    curved,
    dimension,
    finished,
    nodal,
    rubber,
    slip,
    unit,
)
from support import ROOT
from test_supports import force, turn, turned

import elastodyn as ed
from elastodyn.contact.obstacles import Shapes
from elastodyn.contact.results import contact_pressure
from elastodyn.simulation import loop_of

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

DEFAULT = ed.Solver()


def floor(dim=2, **options):
    return ed.Obstacle(
        **{"name": "floor", "shape": "plane", "point": [0] * dim, "normal": np.eye(dim)[-1], **options}
    )


def disc(n=3):
    """Of radius 1, standing on the origin."""

    def bend(x):
        x = 2 * x - 1
        return x * np.sqrt(1 - x[::-1] ** 2 / 2) + [[0], [1]]

    return curved("triangle", n, bend)


def least_gap(run):
    contact, state = loop_of(run).system.contact, loop_of(run).now.state
    return contact.gaps(state.u, state.contact).min()


def balance(history):
    """The change of energy + dissipation − work, relative to the largest energy."""
    total = history["energy"] + history["dissipation"] - history["work"]
    return (total - total[0]) / history["energy"].max()


@pytest.mark.parametrize("cell", CELLS)
def test_two_slanted_plates_alone_hold_a_block_and_squeeze_it_evenly(cell):
    dim, stretch = dimension(cell), 0.8
    up = turn(dim)[:, -1]
    lid = floor(dim, name="lid", point=1.1 * up, normal=-up, displacement=-0.3 * up)
    problem = ed.Problem(turned(unit(cell)), rubber(), obstacles=[floor(dim, normal=up), lid])
    with pytest.warns(UserWarning, match="the body is free to slide"):
        run = finished(problem, scheme="static")
    stress = stretch ** (-2 if dim == 3 else -3) - stretch
    assert force(run.row, "contact_floor", dim) == pytest.approx(stress * up, abs=1e-8)
    assert force(run.row, "contact_lid", dim) == pytest.approx(-stress * up, abs=1e-8)
    pressure = contact_pressure(loop_of(run).system.contact, loop_of(run).now.state)
    assert pressure[pressure > 0] == pytest.approx(stress * stretch, rel=1e-6)
    assert run.row["dissipation"] == 0


@pytest.mark.parametrize("solver", [TIGHT, MATRIX_FREE], ids=["factors", "multigrid"])
@pytest.mark.slow
def test_a_block_falls_onto_a_rough_slope_and_stays_only_below_the_friction_angle(solver):
    def on_slope(friction):
        domain = unit(n=3)
        weight = constant(domain, [0.02, -0.1])
        return ed.Problem(
            domain, rubber(), obstacles=[floor(point=(0, -0.5), friction=friction)], body_force=weight
        )

    run = finished(on_slope(0.21), solver, scheme="static")
    assert force(run.row, "contact_floor") == pytest.approx([-0.02, 0.1], abs=1e-9)
    assert abs(least_gap(run)) < 1e-9
    if solver is TIGHT:
        with pytest.raises(ed.RunError, match="may not hold the body"):
            finished(on_slope(0.19), scheme="static")


@pytest.mark.parametrize("is_rigid", [False, True], ids=["rubber", "rigid"])
@pytest.mark.parametrize("scheme", ["febdf2", "bdf2", "generalized-alpha"])
@pytest.mark.slow
def test_a_block_sticks_or_slides_as_coulomb_says(scheme, is_rigid):
    """It rests under its weight, which is then tilted to 0.3 of its normal part."""
    for friction in (0.25, 0.33):
        domain, tilt = unit(n=2), ed.Curve([0, 1], [0, 0.03])
        materials = (
            {lambda x: x[1] < 0.5: ed.Rigid(density=1), None: rubber(shear=30)}
            if is_rigid
            else rubber(shear=30)
        )
        problem = ed.Problem(
            domain,
            materials,
            obstacles=[floor(friction=friction)],
            body_force=[tilt, -0.1],
            start_static=True,
            damping=0.0,
        )
        step = 0.01 if scheme == "febdf2" else 0.05
        run = finished(problem, DEFAULT, scheme=scheme, end=1.5, step=step, probes={"a": (0.5, 0)})
        history, late = run.history, run.history["t"] > 1.05
        ratio = -history["contact_floor_x"][late].mean() / history["contact_floor_y"][late].mean()
        # Rubber that sticks rings about the mean.
        assert ratio == pytest.approx(min(friction, 0.3), abs=2e-3 if is_rigid or friction < 0.3 else 0.01)
        # It slides from t = 5/6 on, with a force that grows to 0.005. Rubber creeps a little before that.
        slide = 0.005 * (1 / 216 + 0.5 / 12 + 0.125) * (friction < 0.3)
        assert run.row["a_ux"] == pytest.approx(slide, abs=6e-5 if is_rigid else 6e-4)
        if is_rigid:
            assert run.row["dissipation"] == pytest.approx(0.025 * run.row["a_ux"], rel=0.02, abs=1e-8)


def test_friction_opposes_slip_in_any_direction():
    drag = [lambda x, t: 3 * t, lambda x, t: 4 * t, -0.05]
    plate = floor(3, name="plate", point=(0, 0, 1), normal=(0, 0, -1), friction=0.2, displacement=drag)
    problem = ed.Problem(
        unit("hexahedron", 1),
        rubber(),
        [ed.Displacement("zmin", [0, 0, 0])],
        obstacles=[plate],
        start_static=True,
        damping=5,
    )
    for options in ({"scheme": "febdf2", "end": 6}, {"scheme": "bdf2", "end": 6, "step": 0.3}):
        row = finished(problem, DEFAULT, **options).row
        x, y, z = force(row, "contact_plate", 3)
        assert [x, y] == pytest.approx([-0.12 * z, -0.16 * z], rel=1e-3) and z < 0


@pytest.mark.parametrize(
    ("material", "options"),
    [
        (rubber(), {}),
        (rubber(viscosity=0.02), {"scheme": "febdf2"}),
        (rubber(), {"scheme": "bdf2", "step": 0.05}),
        (rubber(), {"scheme": "generalized-alpha", "step": 0.05}),
    ],
)
@pytest.mark.slow_variants
def test_a_disc_bounces_with_its_volume_and_gains_no_energy(material, options):
    gaps, problem = (
        [],
        ed.Problem(disc(), material, obstacles=[floor(point=(0, -0.1))], initial_velocity=(0, -0.05)),
    )
    run = ed.Simulation(problem, end=8, **options)
    history = run.run(lambda run: gaps.append(least_gap(run)))
    assert min(gaps) > -2e-4 and gaps[-1] > 0.01 and np.ptp(history["volume"]) < 1e-5
    assert history["energy"].max() < 1.001 * history["energy"][0]
    assert abs(balance(history)).max() < 0.03
    momentum = loop_of(run).system.model.mass[1::2] @ (nodal(run.velocity)[:, 1] + 0.05)
    assert np.trapezoid(history["contact_floor_y"], history["t"]) + run.row[
        "contact_floor_iy"
    ] == pytest.approx(momentum, rel=5e-3)
    if not material.viscosity:
        assert history["energy"][-1] > 0.9 * history["energy"][0]


@pytest.mark.parametrize("scheme", ["febdf2", "bdf2"])
@pytest.mark.slow
def test_a_free_obstacle_shares_its_momentum_and_has_weight(scheme):
    ball = ed.Obstacle(
        name="ball",
        shape="sphere",
        centre=(0.6, 1.55),
        radius=0.5,
        mass=0.5,
        velocity=(0, -0.1),
        friction=0.2,
    )
    domain = unit(n=4)
    problem = ed.Problem(domain, rubber(), obstacles=[ball], body_force=constant(domain, [0.01, 0]))
    run = finished(problem, DEFAULT, scheme=scheme, end=4, step=0.02 if scheme == "febdf2" else 0.03)
    momentum = loop_of(run).system.model.mass[::2] @ nodal(run.velocity)
    own = 0.5 * np.array([run.row["obstacle_ball_vx"], run.row["obstacle_ball_vy"]])
    assert momentum + own == pytest.approx([1.5 * 0.01 * 4, -0.05], abs=1e-6)
    assert run.row["obstacle_ball_vy"] > 0 and run.history["kinetic"][0] == pytest.approx(0.0025)
    assert abs(balance(run.history)).max() < 0.05


def test_a_guided_weight_comes_to_rest_on_a_block():
    domain = unit()
    weight = floor(name="weight", point=(0, 1.5), normal=(0, -1), mass=1e4, displacement=[0, "free"])
    supports = [slip("xmin"), slip("ymin")]
    problem = ed.Problem(
        domain, rubber(density=1e-9), supports, obstacles=[weight], body_force=constant(domain, [0, -1e-4])
    )
    row = finished(problem, scheme="static").row
    stretch = 1.5 + row["obstacle_weight_uy"]
    assert row["contact_weight_y"] == pytest.approx(-1) and stretch**-3 - stretch == pytest.approx(1)


@pytest.mark.slow
def test_long_steps_neither_skip_nor_blur_an_impact():
    """The flight takes hundreds of times as long as the bounce, and there are no frames to slow it."""
    problem = ed.Problem(disc(), rubber(), obstacles=[floor(point=(0, -100))], initial_velocity=(0, -0.05))
    run = ed.Simulation(problem, end=2010, frames=1)
    history = run.run()
    assert history["energy"][-1] > 0.96 * history["energy"][0] and nodal(run.velocity)[:, 1].mean() > 0.04
    assert len(history["t"]) < 600 and run.summary["auto"]["implicit_steps"]


@pytest.mark.slow
def test_a_slow_press_takes_few_steps():
    lid = floor(name="lid", point=(0, 1.1), normal=(0, -1), displacement=[0, lambda x, t: -0.3e-4 * t])
    history = ed.Simulation(
        ed.Problem(unit(), rubber(), [slip("xmin"), slip("ymin")], obstacles=[lid]), end=1e4
    ).run()
    assert history["contact_lid_y"][-1] == pytest.approx(0.8 - 0.8**-3, rel=1e-3) and len(history["t"]) < 700


@pytest.mark.slow
def test_a_squeezed_seal_relaxes_while_friction_holds_it(tmp_path):
    """So little changes in a step that, on an irregular mesh, Newton's method ends in contact's round-off."""
    gmsh = pytest.importorskip("gmsh")
    gmsh.initialize(interruptible=False)
    gmsh.model.occ.addDisk(0, 0, 0, 1.765, 1.765)
    gmsh.model.occ.synchronize()
    gmsh.option.setNumber("Mesh.MeshSizeMax", 0.2)
    gmsh.model.mesh.generate(2)
    gmsh.model.mesh.setOrder(2)
    gmsh.write(str(tmp_path / "seal.msh"))
    gmsh.finalize()
    closing = ed.Curve([0, 5], [0, -0.706])
    lid = floor(name="lid", point=(0, 1.765), normal=(0, -1), friction=0.1, displacement=[0, closing])
    cord, material = ed.read_mesh(tmp_path / "seal.msh"), rubber(shear=1.6, prony=[(0.2, 600)])
    problem = ed.Problem(cord, material, obstacles=[floor(point=(0, -1.765), friction=0.1), lid])
    forces = -finished(problem, scheme="static", end=3600, frames=0).history["contact_lid_y"]
    assert forces[-1] / forces.max() == pytest.approx(0.8, abs=0.005) and len(forces) < 80
    # Lindley's rule for an O-ring, with the modulus 4μ of plane strain.
    assert forces[-1] == pytest.approx(4 * 1.6 * 3.53 * (1.25 * 0.2**1.5 + 50 * 0.2**6), rel=0.03)


@pytest.mark.slow
def test_a_hollow_cylinder_contains_a_body_that_it_overlaps():
    """A shrink fit, taken up by the load steps. The strain is even, and so is the pressure."""
    material, stretch = rubber(0.3), 0.99
    bore = ed.Obstacle(name="bore", shape="cylinder", centre=(0, 1), radius=stretch, inside=True)
    problem = ed.Problem(disc(6), material, obstacles=[bore])
    with pytest.raises(ed.InputError, match=r"starts 0\.01 deep in obstacle 'bore'"):
        finished(problem, end=1)
    with pytest.warns(UserWarning, match="free to turn about z"):
        run = finished(problem, scheme="static")
    pressure = contact_pressure(loop_of(run).system.contact, loop_of(run).now.state)
    assert pressure[pressure > 0].mean() == pytest.approx(
        2 * (material.bulk_modulus + 1 / 3) * 0.01, rel=0.02
    )


def test_an_incompressible_body_that_contact_encloses_cannot_be_squeezed():
    walls = [slip(face) for face in ("xmin", "xmax", "ymin")]
    for speed in (0, -0.1):
        domain = unit()
        drop = constant(domain, speed)
        lid = floor(
            name="lid", point=(0, 1), normal=(0, -1), displacement=[0, lambda x, t, drop=drop: drop * t]
        )
        problem = ed.Problem(domain, rubber(), walls, obstacles=[lid], body_force=constant(domain, [0.1, -1]))
        if speed:
            with pytest.raises(ed.RunError, match="'lid' was forced into the body"):
                finished(problem, DEFAULT, scheme="febdf2", end=2, step=0.02)
        else:
            run = finished(problem, DEFAULT, scheme="febdf2", end=2)
            assert abs(run.displacement.x.array).max() < 1e-4


def test_modes_of_a_resting_body_are_those_on_a_roller():
    domain = unit()
    weight = constant(domain, [0, -0.1])
    held, resting = (
        ed.Problem(domain, rubber(), supports, obstacles=obstacles, body_force=weight, start_static=True)
        for supports, obstacles in (([slip("xmin"), slip("ymin")], []), ([slip("xmin")], [floor()]))
    )
    assert ed.modes(resting, 3).frequencies == pytest.approx(ed.modes(held, 3).frequencies, rel=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"radius": 1}, "radius does not describe a plane"),
        ({"shape": "sphere", "point": None, "normal": None, "centre": (0, 0)}, "radius is missing"),
        ({"normal": (0, 0)}, "normal must not be zero"),
        ({"normal": (0, 0, 1)}, "must have 2 components"),
        ({"normal": (0, -1)}, "normal points towards the body"),
        ({"friction": -1}, "friction must be at least 0"),
        ({"velocity": (0, 1)}, "add a mass"),
        ({"displacement": [0, "free"]}, "needs a mass"),
        ({"displacement": [0, 0], "mass": 1}, "leaves its mass nothing to do"),
        ({"displacement": lambda x, t: x * t}, "not with position"),
        ({"name": "a,b"}, "letters, digits and underscores"),
    ],
)
def test_bad_obstacles_are_refused(options, message):
    with pytest.raises(ed.InputError, match=message):
        finished(ed.Problem(unit(), rubber(), obstacles=[floor(**options)]), end=1)


def test_what_contact_cannot_stop_ends_the_run():
    sinking = ed.Displacement("ymin", [0, lambda x, t: -0.5 * t * t])
    with pytest.raises(ed.RunError, match="has entered obstacle 'floor'"):
        finished(
            ed.Problem(unit(), rubber(0.3), [sinking], obstacles=[floor()]), DEFAULT, scheme="febdf2", end=0.5
        )
    grains = [ed.Obstacle(name=f"grain{k}", shape="sphere", centre=(5, k), radius=0.01) for k in range(20)]
    with pytest.raises(ed.InputError, match=r"^obstacle 'grain0' can pass between.*likewise 17 more"):
        ed.Simulation(ed.Problem(unit(), rubber(), obstacles=grains), end=1)


@pytest.mark.parametrize("length", [1e-300, 1e300])
def test_a_normal_or_an_axis_may_have_any_length(length):
    def gaps(scale):
        rod = ed.Obstacle(name="rod", shape="cylinder", centre=(0, 0, 3), radius=1, axis=(scale, scale, 0))
        shapes = Shapes([floor(3, normal=(0, scale, scale)), rod], 0, np.zeros(3))
        return shapes.gaps(np.array([[0.3, 0.5, 0.7]]), np.zeros((2, 3)))

    assert gaps(length) == pytest.approx(gaps(1))


@pytest.mark.parametrize(
    "options",
    [
        {"centre": (0, 1e300)},
        {"radius": 1e300, "inside": True},
        {"radius": 1e-300},
        {"mass": 1e300},
        {"mass": 1e-300},
        {"mass": 1, "velocity": (0, -1e300)},
        {"friction": 1e300},
    ],
)
@pytest.mark.filterwarnings("error")
def test_an_obstacle_out_of_all_proportion_is_refused(options):
    with pytest.raises(ed.InputError, match=r"obstacle 'ball'|friction must be"):
        ball = ed.Obstacle(**{"name": "ball", "shape": "sphere", "centre": (0, 3), "radius": 1} | options)
        ed.Simulation(ed.Problem(unit(), rubber(), obstacles=[ball]), end=1)


@pytest.mark.slow
def test_hertz():
    driver = runpy.run_path(ROOT / "benchmarks" / "contact.py")
    errors = [abs(driver["force_error"](cells)) for cells in (16, 32, 64)]
    assert errors[2] < min(0.002, errors[1] / 4) and errors[1] < errors[0] / 4
    coarse, fine = (driver["bounce"](cells, 4 * cells) for cells in (6, 12))
    assert abs(fine["time_error"]) < min(0.02, abs(coarse["time_error"]))
    assert coarse["restitution"] < fine["restitution"] < 1


@pytest.mark.parametrize("options", [{"scheme": "febdf2"}, {"scheme": "bdf2", "step": 0.04}])
@pytest.mark.slow_variants
def test_a_rigid_foot_lands_on_its_corner_and_topples(options):
    domain = turned(unit(n=3))
    materials = {lambda x: turn(2)[:, 1] @ x[:2] < 0.34: ed.Rigid(density=2), None: rubber(shear=3)}
    ground, weight = floor(point=(0, -0.02), friction=0.5), constant(domain, [0, -0.2])
    problem = ed.Problem(
        domain, materials, obstacles=[ground], body_force=weight, initial_velocity=(0.1, -0.1)
    )
    gaps, run = [], ed.Simulation(problem, end=3, allow_inaccurate=True, **options)
    with pytest.warns(match="perfectly plastic"):
        history = run.run(lambda run: gaps.append(least_gap(run)))
    assert min(gaps) > -1e-4 and (history["energy"] - history["work"]).max() < 1.01 * history["energy"][0]
    assert (abs(history["contact_floor_x"]) <= 0.52 * history["contact_floor_y"] + 1e-3).all()
    assert history["dissipation"][-1] > 0.5 * history["energy"].max()


def test_a_flat_blow_in_the_first_step_has_its_whole_impulse():
    problem = ed.Problem(unit(n=4), rubber(), obstacles=[floor()], initial_velocity=(0, -0.05))
    run = finished(problem, DEFAULT, scheme="febdf2", end=3, frames=0)
    momentum = loop_of(run).system.model.mass[1::2] @ (nodal(run.velocity)[:, 1] + 0.05)
    assert run.history["contact_floor_y"] @ run.history["dt"] + run.row["contact_floor_iy"] == pytest.approx(
        momentum, rel=0.01
    )
    assert run.row["contact_floor_y"] == 0 and abs(balance(run.history)).max() < 0.04


@pytest.mark.parametrize("scheme", ["bdf2", "generalized-alpha"])
@pytest.mark.slow_variants
def test_friction_converges_through_the_tiny_loads_of_a_smooth_start(scheme):
    """Such motions are linear, so the force is in proportion to them. The corners lift off."""
    size = constant(domain := unit(n=4), 1)
    lid = ed.Displacement("ymax", lambda x, t: (0.05 * size * t**3, -0.1 * size * t**3))
    problem, forces = ed.Problem(domain, rubber(), [lid], obstacles=[floor(friction=0.3)]), []
    for size.value in (1, 0.1, 0.01):
        run = finished(problem, DEFAULT, scheme=scheme, end=0.15, step=0.01)
        forces.append(run.row["contact_floor_y"] / size.value)
    assert forces == pytest.approx([forces[0]] * 3, rel=0.03) and forces[0] > 0
