"""Rotations, measured motions and prescribed velocities."""

# With the wheels, DOLFINx finds its MPI library only if mpi4py comes first.
from mpi4py import MPI  # isort: skip

import json
import math

import basix.ufl
import dolfinx
import numpy as np
import pytest
import ufl
from bodies import CELLS, constant, dimension, finished, report, rubber, system_of, unit
from scipy.spatial.transform import Rotation
from support import python

import elastodyn as ed
from elastodyn.plumbing import compat


def held(domain, boundary, **options):
    """The positions of a boundary's nodes, and their displacement as a function of time."""
    system = system_of(ed.Problem(domain, rubber(), [boundary], **options))
    prescribed, dim = system.constraints.prescribed, domain.dim
    nodes = np.unique(prescribed.entries // dim)

    def at(t):
        u = np.full(system.vectors.size, np.nan)
        u[prescribed.entries] = prescribed.at(t)
        return u.reshape(-1, dim)[nodes]

    return system.vectors.coordinates[nodes, :dim], at


@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.slow_variants
def test_a_rotation_is_exact_at_any_angle(cell):
    dim = dimension(cell)
    axis, centre = np.array([1, -2, 2] if dim == 3 else [0, 0, -3]), [0.2, 0.3, 0.4][:dim]
    rotation = {"centre": centre, "axis": axis, "angle": lambda x, t: 5 * t}
    x, at = held(unit(cell), ed.Displacement("xmax", [lambda x, t: t] * dim, rotation=rotation))
    for t in (1e-9, 0.4, 2):
        turn = Rotation.from_rotvec(5 * t * axis / 3).as_matrix()[:dim, :dim]
        assert at(t) == pytest.approx(t + (x - centre) @ (turn - np.eye(dim)).T, abs=1e-14)


def test_a_static_ramp_grows_the_angle_and_moves_the_centre():
    rotation = ed.Rotation(centre=(1, 0.5), angle=0.6)
    boundaries = [ed.Displacement("xmin", (0, 0)), ed.Displacement("xmax", (0.2, 0), rotation=rotation)]
    problem = ed.Problem(unit(), rubber(), boundaries)
    history = finished(problem, scheme="static", step=0.25, probes={"corner": (1, 1)}).history
    share = history["t"]
    assert len(share) == 5
    assert history["corner_ux"] == pytest.approx(0.2 * share - np.sin(0.6 * share) / 2, abs=1e-12)
    assert history["corner_uy"] == pytest.approx((np.cos(0.6 * share) - 1) / 2, abs=1e-12)
    # The supports' moments balance about the origin, though the turned one is reported about its centre.
    arm = (1 + 0.2 * share) * history["reaction_xmax_y"] - 0.5 * history["reaction_xmax_x"]
    assert history["reaction_xmax_mz"] + arm == pytest.approx(-history["reaction_xmin_mz"], abs=1e-8)


def test_a_static_ramp_goes_round_whole_turns():
    turn = ed.Displacement("xmin", rotation={"centre": (0, 0), "angle": 8 * math.pi})
    history = finished(ed.Problem(unit(), rubber(), [turn]), scheme="static").history
    assert history["motion_xmin_rz"][-1] == pytest.approx(8 * math.pi)


def cylinder(layers):
    """Radius 1 and height 1, in curved hexahedra: four in the core of each layer, and eight round them."""
    angles = np.pi / 4 * np.arange(8)
    ring = np.column_stack([np.cos(angles), np.sin(angles)])
    disc = np.vstack([ring * np.tile([0.5, 0.6], 4)[:, None], ring, [0, 0]])
    quads = [[k, 8 + k, (k + 1) % 8, 8 + (k + 1) % 8] for k in range(8)]
    quads = np.array(quads + [[16, k, (k + 2) % 8, k + 1] for k in range(0, 8, 2)])
    points = np.array([[*x, z] for z in np.linspace(0, 1, layers + 1) for x in disc])
    cells = np.vstack([np.hstack([quads, quads + 17]) + 17 * layer for layer in range(layers)])

    def meshed(cells, points, degree):
        geometry = basix.ufl.element("Lagrange", "hexahedron", degree, shape=(3,))
        return compat.create_mesh(MPI.COMM_WORLD, cells.astype(np.int64), points, geometry)

    space = dolfinx.fem.functionspace(meshed(cells, points, 1), ("Lagrange", 2))
    x = space.tabulate_dof_coordinates().copy()
    radii = np.hypot(x[:, 0], x[:, 1])
    x[radii > 0.9, :2] /= radii[radii > 0.9, None]
    return meshed(space.dofmap.list, x, 2)


@pytest.mark.slow
def test_rivlins_torque_and_axial_force():
    """For radius 1 and a twist of ψ per length, M = πψ(c10 + c01) and N = −πψ²(c10/2 + c01)."""
    twist = ed.Rotation(centre=(0, 0, 1), axis=(0, 0, 1), angle=0.5)
    boundaries = [
        ed.Displacement(lambda x: x[2] < 1e-9, (0, 0, 0)),
        ed.Displacement(lambda x: x[2] > 1 - 1e-9, rotation=twist, name="zmax"),
    ]
    problem = ed.Problem(cylinder(2), ed.MooneyRivlin(c10=0.4, c01=0.1), boundaries)
    row = finished(problem, scheme="static").row
    errors = row["reaction_zmax_mz"] / (np.pi * 0.25) - 1, row["reaction_zmax_z"] / (-np.pi * 0.075) - 1
    report("Rivlin's torque and axial force", errors)
    assert errors == pytest.approx((0, 0), abs=3e-3)


CONE, SPIN = 0.7, 20.0


def coning(t):
    """The body turns by −Ωt about its own axis, which is tilted and circles z at the rate Ω."""
    return Rotation.from_euler("ZXZ", [SPIN * t, CONE, -SPIN * t]).as_matrix()


@pytest.mark.parametrize("frame", ["body", "ground"])
def test_coning_about_an_accelerating_centre(frame):
    # The sensor's axes are the mesh's at t = 0, so the exact rotation is coning(t) coning(0)ᵀ.
    start = ufl.as_matrix(coning(0).tolist())

    def about(axis, angle):
        cross = ufl.as_matrix(np.cross(np.eye(3), np.eye(3)[axis]).tolist())
        return ufl.Identity(3) + ufl.sin(angle) * cross + (1 - ufl.cos(angle)) * cross * cross

    def spin(x, t):
        s, c = math.sin(CONE), math.cos(CONE)
        tilt = [-s * ufl.sin(SPIN * t), s * ufl.cos(SPIN * t), (c - 1) if frame == "body" else (1 - c)]
        return SPIN * (start * ufl.as_vector(tilt) if frame == "body" else ufl.as_vector(tilt))

    def acceleration(x, t):
        if frame == "ground":
            return [0, 0, ufl.cos(3 * t)]
        return ufl.cos(3 * t) * start * (about(2, SPIN * t) * ufl.as_vector(coning(0)[2].tolist()))

    centre, velocity = np.array([0.5, 0.2, 0.1]), np.array([1.0, 2, 0])
    motion = ed.Motion(centre=centre, angular_velocity=spin, acceleration=acceleration, frame=frame)
    x, at = held(unit("hexahedron"), ed.Displacement("zmax", motion=motion), initial_velocity=velocity)
    errors = []
    for t in (0.3, 1e-6, 7.7, 1, 0.3001):
        shift = velocity * t + [0, 0, (1 - math.cos(3 * t)) / 9]
        errors.append(abs(at(t) - shift - (x - centre) @ (coning(t) @ coning(0).T - np.eye(3)).T).max())
    report(f"coning in the {frame} frame", max(errors))
    assert max(errors) < 1e-11


def test_a_motion_integrates_rough_curves_and_short_pulses_exactly():
    times = np.linspace(-0.01, 1, 3001)
    noisy = ed.Curve(times, np.random.default_rng(0).normal(size=len(times)))

    def blows(x, t):
        return [ufl.conditional(abs(t - 0.31) < 1e-7, 5e6, 0), 1e6 * ufl.exp(-(((t - 0.47) / 1e-6) ** 2))]

    motion = ed.Motion(centre=(0, 0), angular_velocity=noisy, acceleration=blows, frame="ground")
    x, at = held(unit(), ed.Displacement("xmax", motion=motion))
    rows = np.union1d([0, 0.9], times[(times > 0) & (times < 0.9)])
    turn = Rotation.from_euler("z", np.trapezoid([noisy(t) for t in rows], rows)).as_matrix()[:2, :2]
    shift = [0.9 - 0.31, math.sqrt(math.pi) * (0.9 - 0.47)]
    assert at(0.9) == pytest.approx(shift + x @ (turn - np.eye(2)).T, abs=1e-6)


@pytest.mark.parametrize("scheme", ["auto", "febdf2", "bdf2", "generalized-alpha"])
def test_a_body_that_starts_with_its_case_moves_rigidly(scheme):
    """A steady spin strains an incompressible body in a closed case only by a pressure."""
    motion = ed.Motion(centre=(0.5, 0.5), angular_velocity=2)
    case = ed.Displacement(["xmin", "xmax", "ymin", "ymax"], motion=motion, name="case")
    problem = ed.Problem(unit(), rubber(), [case], initial_velocity=lambda x, t: [4 - 2 * x[1], 2 * x[0] - 1])
    step = {} if scheme == "auto" else {"step": 0.005}
    history = finished(
        problem, scheme=scheme, end=0.2, probes={"a": (1, 0.5), "b": (0.75, 0.5)}, **step
    ).history
    assert (history["a_vx"][0], history["a_vy"][0]) == pytest.approx((3, 1), abs=1e-6)
    assert history["motion_case_rz"] == pytest.approx(2 * history["t"], abs=1e-9)
    assert history["motion_case_dx"] == pytest.approx(3 * history["t"], abs=1e-9)
    assert history["b_uy"][-1] == pytest.approx(math.sin(0.4) / 4, rel=2e-3)


def test_a_velocity_is_integrated_from_the_initial_displacement_in_any_order():
    domain = unit(n=4)
    profile = dolfinx.fem.Function(dolfinx.fem.functionspace(domain.mesh, ("Lagrange", 2)))
    profile.interpolate(lambda x: x[1] ** 2)

    def velocity(x, t):
        front = ufl.conditional(t > 0.37 * x[1], 1, 0)
        pulse = ufl.conditional(abs(t - 0.1 - x[1] / 3) < 1e-6, 5e5, 0)
        return ["free", profile * (1 - ufl.cos(40 * t)) + front + pulse]

    x, at = held(domain, ed.Velocity("xmax", velocity), initial_displacement=lambda x, t: [x[1], 0.1 * x[1]])
    y = x[:, 1]
    for t in (0, 1e-7, 0.3, 2.5, 0.2):
        exact = 0.1 * y + y**2 * (t - math.sin(40 * t) / 40) + np.maximum(t - 0.37 * y, 0) + (t > 0.1 + y / 3)
        assert np.isnan(at(t)[:, 0]).all()
        assert at(t)[:, 1] == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize(
    "options", [{"step": 0.01}, {"scheme": "static"}, {"scheme": "kadapa", "step": 0.01}]
)
def test_a_velocity_drives_the_body_as_its_integral_does(options):
    ends = [
        ed.Velocity("xmax", [lambda x, t: 0.2 * ufl.cos(5 * t), "free"]),
        ed.Displacement("xmax", [lambda x, t: 0.04 * ufl.sin(5 * t), "free"]),
    ]
    rows = [
        finished(ed.Problem(unit(), rubber(), [ed.Displacement("xmin", (0, 0)), end]), end=0.2, **options).row
        for end in ends
    ]
    assert rows[0] | {"iterations": 0} == pytest.approx(rows[1] | {"iterations": 0}, rel=1e-6, abs=1e-9)


def test_a_constant_in_a_velocity_may_change_before_the_run_but_not_in_it():
    domain = unit()
    speed = constant(domain, 1)
    problem = ed.Problem(domain, rubber(), [ed.Velocity("xmax", [speed, 0])])
    simulation = ed.Simulation(problem, end=0.02, step=0.01, probes={"a": (1, 1)})
    speed.value = 0.1
    assert simulation.run()["a_ux"][-1] == pytest.approx(0.002)
    speed.value, simulation.end = 0.2, 0.04
    with pytest.raises(ed.InputError, match="Velocity or Motion depends on has changed"):
        simulation.run()


@pytest.mark.parametrize(
    "boundary",
    [
        lambda pulse: ed.Velocity("xmax", [0, pulse]),
        lambda pulse: ed.Force([(1, 1)], [0, pulse]),
        lambda pulse: ed.Displacement("xmax", rotation={"centre": (1, 0), "angle": pulse}),
        lambda pulse: ed.Displacement("xmax", motion={"centre": (1, 0), "angular_velocity": pulse}),
    ],
    ids=["velocity", "force", "rotation", "motion"],
)
def test_automatic_steps_resolve_a_short_pulse(boundary):
    pulse = ed.Curve([0.0312, 0.0313, 0.0314], [0, 1e-6, 0])
    problem = ed.Problem(unit(), rubber(), [ed.Displacement("xmin", (0, 0)), boundary(pulse)])
    t = finished(problem, scheme="febdf2", end=0.05, frames=0).history["t"]
    assert np.count_nonzero((t > 0.0312) & (t < 0.0314)) >= 8


def driven(end=4, **keys):
    motion = ed.Motion(centre=(0, 0), **keys)
    return ed.Simulation(ed.Problem(unit(), rubber(), [ed.Displacement("xmin", motion=motion)]), end=end)


def sine(start, stop, offset=0):
    times = np.linspace(start, stop, 50)
    return ed.Curve(times, offset + np.sin(times))


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("curve", "cause"),
    [
        (sine(-0.5, 3), "before t = 0.*time_origin"),
        (sine(1, 3), "start at t = 1 .*time_origin"),
        (sine(0, 1), "end at t = 1 far from zero.*time.end = 1,"),
    ],
)
def test_a_record_that_does_not_cover_the_run_is_refused_unless_that_is_meant(curve, cause):
    for keys in ({"acceleration": [curve, 0]}, {"angular_velocity": curve}):
        with pytest.raises(ed.InputError, match=f"{cause}.*allow_partial_record = true"):
            driven(**keys)
        assert driven(**keys, allow_partial_record=True).summary["warnings"] == []


@pytest.mark.filterwarnings("error::UserWarning")
def test_records_that_lose_nothing_pass():
    times, rng = np.linspace(-0.5, 3.1, 400), np.random.default_rng(0)
    pulse = ed.Curve(times, np.sin(times.clip(0)) ** 2 + 0.01 * rng.normal(size=400))
    noise = ed.Curve(times, np.append(0.002 * rng.normal(size=399), 0.006))
    short, with_gravity = sine(0, 1), sine(0, 3.1, offset=1)
    for keys in (
        {"acceleration": [sine(-0.1, 3.1), 0]},
        {"acceleration": [short, 0], "end": 1},
        {"acceleration": [pulse, noise], "angular_velocity": noise},
        {"acceleration": [noise, noise], "angular_velocity": pulse},
        {"acceleration": [0, lambda x, t: with_gravity(t) - 1]},
        {"angular_velocity": lambda x, t: ufl.conditional(t < 1, short(t), 0)},
        {"angular_velocity": ed.Curve([0, 1], [0, 1])},
    ):
        assert driven(**keys).summary["warnings"] == []


def test_a_long_record_is_integrated_exactly():
    """On a circle, the acceleration is constant in the body's frame for any constant rate of turning."""
    times = np.linspace(0, 1, 120_001)
    motion = ed.Motion(
        centre=(0, 0),
        angular_velocity=ed.Curve(times, np.full(len(times), 3)),
        acceleration=[0, 3],
        initial_velocity=[1, 0],
    )
    x, at = held(unit(), ed.Displacement("xmin", motion=motion))
    for t in (0.9, 0.123456, 0.5):
        cos, sin = math.cos(3 * t), math.sin(3 * t)
        exact = np.array([sin, 1 - cos]) / 3 + x[:, :2] @ np.array([[cos - 1, sin], [-sin, cos - 1]])
        assert at(t) == pytest.approx(exact, abs=1e-11)


TURN = {"centre": (0, 0), "angle": 1}


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({}, "needs a value, a rotation or a motion"),
        ({"rotation": {"centre": (0, 0)}}, "rotation.angle is missing"),
        ({"rotation": TURN | {"center": 0}}, "Did you mean 'centre'"),
        ({"rotation": TURN | {"axis": (1, 0, 0)}}, "along z in 2D"),
        ({"rotation": TURN | {"centre": (0, 0, 0)}}, "axis is missing"),
        ({"rotation": TURN | {"centre": (0, 0, 0), "axis": (0, 0, 1)}}, "must have 2 coordinates"),
        ({"rotation": TURN, "value": ["free", 0]}, 'along x, so that component cannot be "free"'),
        ({"rotation": TURN, "motion": {"centre": (0, 0), "angular_velocity": 1}}, "sets the whole"),
        ({"motion": {"centre": (0, 0)}}, "give angular_velocity"),
        ({"motion": {"centre": (0, 0), "angular_velocity": lambda x, t: x[0]}}, "not with position"),
        ({"motion": {"centre": (0, 0), "angular_velocity": lambda x, t: 1 / t}}, "not a finite number"),
        ({"motion": {"centre": (0, 0), "angular_velocity": 1e9}}, "too fast"),
    ],
)
def test_what_is_no_rigid_motion_is_refused(keys, cause):
    with pytest.raises(ed.InputError, match=cause):
        held(unit(), ed.Displacement("xmax", **keys))[1](0.5)


def driven_rows():
    """Each new boundary on a part so small that one rank has none of it."""

    def corner(x):
        return (x[0] > 0.99) & (x[1] >= 0.75)

    drives = [
        ed.Displacement(corner, rotation={"centre": (1, 1), "angle": lambda x, t: t}),
        ed.Displacement(corner, motion={"centre": (1, 1), "angular_velocity": 1, "acceleration": (1, 0)}),
        ed.Velocity(corner, [lambda x, t: t * x[1], "free"]),
    ]
    forces = [
        ed.Force([(0.5, 0.5), (0.9, 0.13)], [0.01, lambda x, t: t * x[0]]),
        ed.Force(lambda x: np.isclose(x[0], 0.5) & (x[1] > 0.2), [0.02, 0]),
        ed.Force("ymin", [0, 0.01]),
    ]
    problems = [
        ed.Problem(unit(n=4), rubber(), [ed.Displacement("xmin", (0, 0)), x, *forces]) for x in drives
    ]
    return [finished(problem, end=0.05, step=0.01).row | {"iterations": 0} for problem in problems]


@pytest.mark.slow
def test_two_ranks_agree_with_one():
    found = json.loads(python(__file__, ranks=2).stdout.splitlines()[-1])
    for row, expected in zip(found, driven_rows(), strict=True):
        assert row == pytest.approx(expected, rel=1e-7, abs=1e-9)


if __name__ == "__main__":
    rows = driven_rows()
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(rows))
