"""Bodies of revolution and sheets, against closed forms and against the same bodies in 3D."""

import dataclasses
import json

import numpy as np
import pytest
import ufl
from bodies import MATRIX_FREE, MPI, TIGHT, curved, finished, rubber
from scipy.optimize import brentq
from scipy.special import jn_zeros
from support import python

import elastodyn as ed

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
FLAT = ["quadrilateral", "triangle"]
ASSEMBLED = ed.Solver(rtol=1e-11, kernels="assembled")


def revolved(lower=(0, 0), upper=(1, 1), cells=(2, 2), cell="quadrilateral"):
    return ed.rectangle(lower, upper, cells, cell=cell, section="axisymmetric")


def sheet(cell="quadrilateral", n=2, thickness=0.1):
    return ed.rectangle((0, 0), (1, 1), (n, n), cell=cell, section="plane-stress", thickness=thickness)


@pytest.mark.slow_variants
@pytest.mark.parametrize("solver", [TIGHT, MATRIX_FREE, ASSEMBLED], ids=["fused", "multigrid", "assembled"])
@pytest.mark.parametrize("cell", FLAT)
def test_a_pulled_cylinder_bears_the_force_of_the_full_turn(cell, solver):
    problem = ed.Problem(revolved(cell=cell), rubber(), [ed.Roller("ymin"), ed.Roller("ymax", 1)])
    output = ed.Output(fields=["cauchy_stress"], volumes=[ed.Volume("xmax")])
    row = finished(problem, solver, scheme="static", probes={"a": (1, 0.5), "b": (0, 0.5)}, output=output).row
    assert row["reaction_ymax_y"] == pytest.approx(np.pi * (2 - 2**-2), rel=1e-7)
    assert [row["a_ux"], row["b_ux"], row["volume"]] == pytest.approx([2**-0.5 - 1, 0, np.pi], rel=1e-7)
    assert [row["b_cauchy_stress_yy"], row["b_cauchy_stress_zz"]] == pytest.approx([3.5, 0], abs=1e-6)
    assert row["volume_xmax"] == pytest.approx(np.pi)


def axial_shear(n, cell, inner=0.0, **timing):
    """A standing wave u_y = J₀(kr) sin kt, and its error at the end. The faces follow it."""
    domain, k = revolved((inner, 0), (1, 0.5), (n, n // 2), cell), jn_zeros(0, 1)[0]

    def shape(r):
        return 1e-6 * sum((-((k * r / 2) ** 2)) ** m / np.prod(np.arange(1.0, m + 1)) ** 2 for m in range(12))

    faces = ["xmax", "ymin", "ymax", *["xmin"] * bool(inner)]
    held = ed.Displacement(faces, lambda x, t: (0, shape(x[0]) * ufl.sin(k * t)))
    problem = ed.Problem(domain, rubber(), [held], initial_velocity=lambda x, t: (0, k * shape(x[0])))
    run, r = finished(problem, end=0.4, **timing), ufl.SpatialCoordinate(domain.mesh)[0]
    error = run.displacement - ufl.as_vector([0, shape(r) * np.sin(0.4 * k)])
    return 1e6 * ed.norms(error * ufl.sqrt(r))["L2"], run


@pytest.mark.slow_variants
@pytest.mark.parametrize("inner", [0, 0.4])
@pytest.mark.parametrize("cell", FLAT)
def test_waves_converge_at_third_order_in_space(cell, inner):
    errors = [axial_shear(n, cell, inner, scheme="febdf2", step=0.4 / 800)[0] for n in (4, 8)]
    assert np.log2(errors[0] / errors[1]) > 2.7 and errors[1] < 1e-4


@pytest.mark.slow_variants
@pytest.mark.parametrize("scheme", ["febdf2", "kadapa", "bdf2", "generalized-alpha"])
def test_and_at_second_order_in_time(scheme):
    ends = [
        axial_shear(4, "triangle", scheme=scheme, step=0.4 / k)[1].displacement.x.array
        for k in (80, 160, 320)
    ]
    assert np.log2(np.linalg.norm(ends[0] - ends[1]) / np.linalg.norm(ends[1] - ends[2])) > 1.8


def hollow_sphere(n, cell="quadrilateral", inner=1.0, outer=2.0):
    """The upper half. xmin is the inside, and ymin the equator."""

    def bend(x):
        return (inner + (outer - inner) * x[0]) * np.array(
            [np.cos(np.pi / 2 * x[1]), np.sin(np.pi / 2 * x[1])]
        )

    return dataclasses.replace(curved(cell, n, bend), section="axisymmetric")


def sphere_pressure(stretch, ratio=2.0):
    outer = (1 + (stretch**3 - 1) / ratio**3) ** (1 / 3)
    return 2 * (1 / outer + outer**-4 / 4 - 1 / stretch - stretch**-4 / 4)


@pytest.mark.slow_variants
@pytest.mark.parametrize("cell", FLAT)
def test_an_inflated_sphere_converges_on_the_closed_form(cell):
    loads, errors = [ed.Roller("ymin"), ed.Pressure("xmin", sphere_pressure(1.3))], []
    for n in (3, 6):
        run = finished(ed.Problem(hollow_sphere(n, cell), rubber(), loads), scheme="static")
        x = ufl.SpatialCoordinate(run.displacement.function_space.mesh)
        exact = x * ((1 + (1.3**3 - 1) / ufl.dot(x, x) ** 1.5) ** (1 / 3) - 1)
        errors.append(ed.norms((run.displacement - exact) * ufl.sqrt(x[0]))["L2"])
    assert np.log2(errors[0] / errors[1]) > 2.7 and errors[1] < 1e-3


def quarter_tube(n):
    """The same body as revolved((1, 0), (2, 1)), with its axis along z."""
    return curved(
        "hexahedron",
        n,
        lambda x: np.array([*((1 + x[0]) * [np.cos(np.pi / 2 * x[1]), np.sin(np.pi / 2 * x[1])]), x[2]]),
    )


@pytest.mark.slow
def test_a_tube_vibrates_inflates_and_touches_as_in_three_dimensions():
    def answers(domain, base, mirrors, point):
        dim, material = domain.dim, rubber(0.45)
        held, up = [ed.Displacement(base, (0,) * dim), *mirrors], np.eye(dim)[-1]
        # The quarter also has modes that are not round.
        frequencies = ed.modes(ed.Problem(domain, material, held), 4).frequencies
        inflated = ed.Problem(domain, material, [*held, ed.Pressure("xmin", 0.3)])
        lid = ed.Obstacle(
            name="lid", shape="plane", point=up, normal=-up, displacement=tuple(-0.1 * up), friction=0.1
        )
        pressed = finished(ed.Problem(domain, material, held, obstacles=[lid]), scheme="static").row
        bulge = finished(inflated, scheme="static", probes={"a": point}).row["a_ux"]
        return frequencies, bulge, pressed[f"contact_lid_{'xyz'[dim - 1]}"]

    flat = answers(revolved((1, 0), (2, 1), (4, 4)), "ymin", [], (1, 1))
    solid = answers(quarter_tube(4), "zmin", [ed.Roller("ymin"), ed.Roller("ymax")], (1, 0, 1))
    assert abs(solid[0] / flat[0][0] - 1).min() < 0.005
    assert flat[1:] == pytest.approx((solid[1], 4 * solid[2]), rel=0.005)


def layer(radius, n):
    """Of depth 1, and graded towards the top and the given radius."""
    domain = revolved((0, 0), (2, 1), (2 * n, n))
    x = domain.mesh.geometry.x
    x[:, 0] = radius + np.where(x[:, 0] < 1, radius, 8) * (x[:, 0] - 1) ** 3
    x[:, 1] = 1 - (1 - x[:, 1]) ** 3
    return ed.Domain(domain.mesh, domain.regions, section="axisymmetric")


@pytest.mark.parametrize(("radius", "factor"), [(0.2, 1.281), (1, 3.609)])
def test_hayess_flat_punch(radius, factor):
    punch = ed.Roller(lambda x: (x[1] > 1 - 1e-9) & (x[0] < radius + 1e-9), -1e-7, name="punch")
    problem = ed.Problem(layer(radius, 12), rubber(), [ed.Displacement("ymin", (0, 0)), punch])
    force = -finished(problem, ed.Solver(), scheme="static").row["reaction_punch_y"]
    assert force == pytest.approx(8 * radius * 1e-7 * factor, rel=0.01)


def test_hertzs_sphere():
    """The patch has a radius of about 0.003, on a body three hundred times as large."""
    domain = revolved(cells=(64, 32))
    x = domain.mesh.geometry.x
    x[:, 0], x[:, 1] = x[:, 0] ** 4, 1 - (1 - x[:, 1]) ** 4
    ball = ed.Obstacle(name="ball", shape="sphere", centre=(0, 2), radius=1, displacement=(0, -1e-5))
    problem = ed.Problem(domain, rubber(), [ed.Displacement("ymin", (0, 0))], obstacles=[ball])
    row = finished(
        problem,
        ed.Solver(),
        scheme="static",
        probes={"a": (0, 1)},
        output=ed.Output(fields=["contact_pressure"]),
    ).row
    assert -row["contact_ball_y"] == pytest.approx(4 / 3 * 4 * 1e-5**1.5, rel=0.01)
    assert row["a_contact_pressure"] == pytest.approx(2 * 4 * 1e-5**0.5 / np.pi, rel=0.02)


def test_a_free_body_of_revolution_only_falls():
    materials = {(lambda x: x[1] > 0.5): ed.Rigid(density=3), None: rubber()}
    problem = ed.Problem(revolved((1, 0), (2, 1)), materials, body_force=(0, -1))
    row = finished(problem, end=1, probes={"a": (2, 1)}).row
    assert [row["a_ux"], row["a_vy"], row["kinetic"]] == pytest.approx([0, -1, 3 * np.pi], abs=1e-5)
    assert ed.modes(ed.Problem(revolved(), rubber()), 1).rigid == 1


def test_wound_fibres_stiffen_a_tube_unless_they_would_twist_it():
    def tube(material):
        held = [ed.Roller("ymin"), ed.Roller("ymax"), ed.Pressure("xmin", 0.01)]
        return finished(
            ed.Problem(revolved((1, 0), (1.02, 0.1)), material, held), scheme="static", probes={"a": (1, 0)}
        )

    with pytest.raises(ed.InputError, match="twist the body about its axis"):
        tube(ed.HolzapfelGasserOgden(shear=1, k1=10, k2=1, fibre=(0, 1, 1)))
    wound = ed.HolzapfelGasserOgden(shear=1, k1=10, k2=1, fibre=(0, 0, 1))
    square = (1 + tube(wound).row["a_ux"] / 1.02) ** 2
    hoop = square - 1 / square + 2 * 10 * square * (square - 1) * np.exp((square - 1) ** 2)
    assert hoop * np.log(1.02) / square == pytest.approx(0.01, rel=0.02)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: revolved((-1, 0)), "crosses the axis"),
        (lambda: ed.rectangle((0, 0), (1, 1), (1, 1), section="axisymmetric", thickness=2), "no meaning"),
        (lambda: ed.rectangle((0, 0), (1, 1), (1, 1), section="round"), "plane-stress"),
        (lambda: dataclasses.replace(ed.box((0, 0, 0), (1, 1, 1), (1, 1, 1)), thickness=2), "is 3D"),
    ],
)
def test_sections_that_cannot_be_meant_are_refused(make, message):
    with pytest.raises(ed.InputError, match=message):
        make()


def pulled(domain, material, stretch=2.0):
    return ed.Problem(
        domain, material, [ed.Roller("xmin"), ed.Roller("ymin"), ed.Roller("xmax", stretch - 1)]
    )


def test_the_thickness_scales_forces_masses_and_volumes_in_plane_strain():
    row = finished(pulled(ed.rectangle((0, 0), (1, 1), (2, 2), thickness=3), rubber()), scheme="static").row
    assert [row["reaction_xmax_x"], row["volume"]] == pytest.approx([3 * 1.875, 3])


@pytest.mark.slow_variants
@pytest.mark.parametrize(
    ("bulk", "solver"),
    [(np.inf, TIGHT), (2, TIGHT), (500, MATRIX_FREE), (np.inf, ASSEMBLED), (500, ASSEMBLED)],
)
def test_a_pulled_sheet_is_in_uniaxial_tension(bulk, solver):
    def stresses(across):
        J = 2 * across**2
        return J ** (-5 / 3) * (4 - across**2) * np.array([2, -1]) / 3 + bulk * (J - 1)

    across = 2**-0.5 if bulk == np.inf else brentq(lambda x: stresses(x)[1], 0.5, 1.5)
    stress = 3.5 if bulk == np.inf else stresses(across)[0]
    problem, output = (
        pulled(sheet(), rubber(None, bulk=bulk)),
        ed.Output(fields=["thickness", "cauchy_stress"]),
    )
    row = finished(problem, solver, scheme="static", probes={"a": (0.3, 0.6)}, output=output).row
    assert row["reaction_xmax_x"] == pytest.approx(0.1 * across**2 * stress, rel=1e-7)
    found = [row[f"a_{name}"] for name in ("thickness", "cauchy_stress_xx", "cauchy_stress_zz", "p")]
    assert found == pytest.approx([0.1 * across, stress, 0, stress / 3], abs=1e-7)
    assert row["volume"] == pytest.approx(0.2 * across**2)


@pytest.mark.slow_variants
@pytest.mark.parametrize(
    "material", [{"prony": [(0.5, 0.3)]}, {"prony": [(0.5, 0.3)], "bulk": 5}, {"viscosity": 0.3}], ids=str
)
def test_a_viscoelastic_sheet_follows_a_bar_in_three_dimensions(material):
    def run(domain):
        held = [ed.Roller(face) for face in ("xmin", "ymin", "zmin")[: domain.dim]]
        dead = ed.Traction("xmax", lambda x, t: (t, 0, 0)[: domain.dim])
        load = dead if "bulk" in material else ed.Pressure("xmax", lambda x, t: -t)
        problem = ed.Problem(domain, rubber(None, **material), [*held, load])
        probes = {"a": (1,) * domain.dim}
        return finished(problem, scheme="static", end=1, step=0.05, probes=probes).row

    flat, solid = run(sheet(n=1, thickness=1)), run(ed.box((0, 0, 0), (1, 1, 1), (1, 1, 1)))
    for column in ("a_ux", "a_uy", "a_p", "strain"):
        assert flat[column] == pytest.approx(solid[column], rel=1e-3)


def test_kirschs_factor_at_a_hole():
    def bend(x):
        return 100 ** x[0] * np.array([np.cos(np.pi / 2 * x[1]), np.sin(np.pi / 2 * x[1])])

    domain = dataclasses.replace(curved("quadrilateral", 32, bend), section="plane-stress")
    far = ed.Traction("xmax", lambda x, t: (1e-5 * x[0] / 100, 0))
    problem, output = (
        ed.Problem(domain, rubber(0.3), [ed.Roller("ymin"), ed.Roller("ymax"), far]),
        ed.Output(fields=["cauchy_stress"]),
    )
    row = finished(problem, ed.Solver(), scheme="static", probes={"a": (0, 1)}, output=output).row
    assert row["a_cauchy_stress_xx"] == pytest.approx(3e-5, rel=0.02)


@pytest.mark.slow_variants
@pytest.mark.parametrize("scheme", ["auto", "explicit", "kadapa"])
def test_a_strip_of_sheet_rings_at_the_plates_speed(scheme):
    """Held at its sides, its modulus is 4μ."""
    domain = ed.rectangle((0, 0), (1, 0.2), (10, 1), section="plane-stress", thickness=0.1)
    held = [ed.Roller(face) for face in ("xmin", "ymin", "ymax")]
    problem = ed.Problem(
        domain, rubber(), held, initial_velocity=lambda x, t: (1e-5 * ufl.sin(np.pi * x[0] / 2), 0)
    )
    assert finished(problem, end=0.5, scheme=scheme, probes={"a": (1, 0)}).row["a_ux"] == pytest.approx(
        1e-5 / np.pi, rel=3e-3
    )
    assert ed.modes(problem, 1).frequencies[0] == pytest.approx(0.5, rel=1e-4)


@pytest.mark.parametrize("field", ["von_mises", "contact_pressure"])
def test_a_picture_shows_the_revolved_body(tmp_path, field):
    lid = ed.Obstacle(name="lid", shape="plane", point=(0, 1), normal=(0, -1), displacement=(0, -0.1))
    problem = ed.Problem(revolved((1, 0), (2, 1)), rubber(), [ed.Roller("ymin")], obstacles=[lid])
    run = ed.Simulation(problem, scheme="static", frames=1, output=ed.Output(fields=["contact_pressure"]))
    results = ed.record(run, tmp_path, progress=False)
    axes = results.figure("body", field=field, revolve=True, view=(0, 1, 0)).axes[0]
    assert np.ptp(axes.get_xlim()) == pytest.approx(1.06 * 4 / 0.9**0.5, rel=0.01)


def figures():
    ball = ed.Obstacle(
        name="ball", shape="sphere", centre=(0, 1.52), radius=0.5, mass=0.3, velocity=(0, -0.3)
    )
    struck = ed.Problem(
        revolved(cells=(6, 6)), rubber(prony=[(0.5, 0.1)]), [ed.Support("ymin", spring=9)], obstacles=[ball]
    )
    rows = (
        finished(struck, end=1, scheme="febdf2", step=0.005).row,
        finished(pulled(sheet(n=4), rubber()), scheme="static").row,
    )
    return [rows[0]["obstacle_ball_vy"], rows[0]["strain"], rows[1]["reaction_xmax_x"]]


@pytest.mark.slow
def test_two_ranks_agree():
    assert json.loads(python(__file__, ranks=2).stdout) == pytest.approx(figures(), rel=1e-6)


if __name__ == "__main__":
    found = figures()
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(found))
