"""Rollers, springs and dashpots along the normal, and rigid regions."""

import dataclasses

import numpy as np
import pytest
import scipy.linalg
import scipy.spatial
import ufl
from bodies import (
    CELLS,
    MATRIX_FREE,
    TIGHT,
    constant,
    curved,
    dimension,
    finished,
    imbalance,
    nodal,
    rubber,
    slip,
    system_of,
    unit,
)
from dolfinx import mesh
from scipy.spatial.transform import Rotation

import elastodyn as ed
from elastodyn.fem.added_inertia import AddedInertia
from elastodyn.fem.blocks import Blocks
from elastodyn.fem.rows import Rows
from elastodyn.simulation import loop_of

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def turn(dim):
    """A rotation that leaves no face along an axis."""
    return Rotation.from_rotvec([0.4, -0.3, 0.5] if dim == 3 else [0, 0, 0.5]).as_matrix()[:dim, :dim]


def turned(domain):
    x = domain.mesh.geometry.x[:, : domain.dim]
    x[:] = x @ turn(domain.dim).T
    return ed.Domain(domain.mesh, domain.regions)


def force(row, name, dim=2):
    return np.array([row[f"{name}_{axis}"] for axis in "xyz"[:dim]])


def sector(n, angle=np.pi / 6):
    """Part of a ring from r = 1 to 2. Its inner face is xmin, and its slanted one ymax."""
    return curved("quadrilateral", n, lambda x: (1 + x[0]) * [np.cos(angle * x[1]), np.sin(angle * x[1])])


@pytest.mark.parametrize("cell", CELLS)
def test_rollers_squeeze_a_slanted_block_evenly(cell):
    """One roller takes all the lower faces, so its edges and its corner are its own."""
    dim, stretch = dimension(cell), 0.8
    lower = [f"{axis}min" for axis in "xyz"[:dim]]
    rollers = [ed.Roller(lower, name="lower"), ed.Roller("xmax", stretch - 1)]
    row = finished(ed.Problem(turned(unit(cell)), rubber(), rollers), scheme="static").row
    exact = (stretch - stretch ** (-2 if dim == 3 else -3)) * turn(dim)[:, 0]
    assert force(row, "reaction_xmax", dim) == pytest.approx(exact, abs=1e-9)
    assert force(row, "reaction_lower", dim) == pytest.approx(-exact, abs=1e-9)


@pytest.mark.parametrize("solver", [TIGHT, MATRIX_FREE], ids=["factors", "multigrid"])
def test_a_wedge_inflates_as_the_whole_tube_does(solver):
    """A curved roller drives the bore, and meets a slanted roller and a prescribed component."""
    a, errors = 1.3, []
    b = np.sqrt(a**2 + 3)
    pressure = np.log(2 * a / b) + (a**2 - 1) / 2 * (1 / a**2 - 1 / b**2)
    for n in (2, 4):
        supports = [slip("ymin"), ed.Roller("ymax"), ed.Roller("xmin", 1 - a)]
        run = finished(ed.Problem(sector(n), rubber(), supports), solver, scheme="static")
        errors.append(run.row["reaction_xmin_x"] / (pressure * a * np.sin(np.pi / 6)) - 1)
        assert run.row["reaction_ymax_x"] / run.row["reaction_ymax_y"] == pytest.approx(-np.tan(np.pi / 6))
        assert sum(force(run.row, f"reaction_{face}") for face in ("ymin", "ymax", "xmin")) == pytest.approx(
            0, abs=1e-9
        )
    assert abs(errors[1]) < 1e-6 and abs(errors[0]) < 1e-5


def on_springs(domain, material):
    supports = [
        ed.Roller("xmin"),
        ed.Roller("ymin", lambda x, t: -0.3 * t * t),
        ed.Support("xmax", normal_spring=constant(domain, 3), normal_dashpot=constant(domain, 1)),
        ed.Support("ymax", normal_spring=constant(domain, 1e3)),
    ]
    return ed.Problem(domain, material, supports)


@pytest.mark.parametrize(
    ("viscosity", "options"),
    [
        (0, {"scheme": "febdf2", "step": 0.01}),
        (0.5, {"scheme": "febdf2", "step": 0.01}),
        (0, {"scheme": "generalized-alpha", "step": 0.02}),
        (0, {"scheme": "bdf2", "step": 0.02, "solver": MATRIX_FREE}),
    ],
)
@pytest.mark.slow_variants
def test_turning_a_body_turns_its_motion_on_rollers_and_normal_springs(viscosity, options):
    """Along the axes these supports are diagonal, and take the code that components take."""
    material = rubber(viscosity=viscosity)
    square, slanted = (
        finished(on_springs(domain, material), end=0.4, **options)
        for domain in (unit(n=3), turned(unit(n=3)))
    )
    assert nodal(slanted.displacement) == pytest.approx(nodal(square.displacement) @ turn(2).T, abs=1e-9)
    for face in ("xmin", "ymin", "xmax", "ymax"):
        expected = turn(2) @ force(square.row, f"reaction_{face}")
        assert force(slanted.row, f"reaction_{face}") == pytest.approx(expected, abs=1e-7)
    for column in ("work", "strain", "dissipation"):
        assert slanted.row[column] == pytest.approx(square.row[column], rel=1e-6)
    assert imbalance(slanted.history) < 0.01
    if viscosity:
        assert np.count_nonzero(loop_of(slanted).now.state.stabilisation.weights) == 9


def test_a_normal_spring_resists_only_along_the_normal():
    domain = turned(unit())
    pull = ed.Traction("ymax", constant(domain, -1e-3 * turn(2)[:, 1]))
    supports = [ed.Roller("xmin"), ed.Support("ymin", normal_spring=constant(domain, 2)), pull]
    run = finished(ed.Problem(domain, rubber(), supports), scheme="static", probes={"a": turn(2)[:, 0]})
    # In plane strain, Young's modulus is 4μ.
    assert [run.row["a_ux"], run.row["a_uy"]] @ turn(2) == pytest.approx([1e-3 / 4, -1e-3 / 2], rel=1e-3)


def test_slanted_rollers_enclose_a_body():
    domain = turned(unit())
    weight = constant(domain, turn(2) @ [0, -1])
    problem = ed.Problem(domain, rubber(), [ed.Roller(["xmin", "xmax", "ymin", "ymax"])], body_force=weight)
    for options in ({"scheme": "febdf2", "end": 0.2}, {"scheme": "static"}):
        run = finished(problem, probes={"floor": turn(2) @ [0.5, 0]}, **options)
        assert run.row["floor_p"] == pytest.approx(-0.5) and abs(run.displacement.x.array).max() < 1e-9


def test_modes_and_free_motions_follow_rollers():
    square, slanted = (
        ed.modes(ed.Problem(domain, rubber(), [ed.Roller("ymin")]), 3) for domain in (unit(), turned(unit()))
    )
    assert slanted.frequencies == pytest.approx(square.frequencies, rel=1e-6)
    assert square.rigid == slanted.rigid == 1
    assert ed.modes(ed.Problem(sector(3), rubber(), [ed.Roller("xmax")]), 1).rigid == 1


def capped(domain, density=1.0, material=None):
    """The top quarter is rigid."""
    axis = domain.dim - 1
    return {lambda x: x[axis] > 0.75: ed.Rigid(density=density), None: material or rubber()}


def test_the_mobility_inverts_the_whole_inertia_on_the_allowed_motions():
    """Mass scaling, slanted rollers, normal springs, a turned rigid body and contacts, all at once."""
    domain = sector(4)
    materials = {lambda x: np.hypot(x[0], x[1]) > 1.75: ed.Rigid(density=3), None: rubber()}
    supports = [ed.Roller("xmin"), ed.Support(["ymax", "ymin"], normal_spring=constant(domain, 5))]
    system = system_of(ed.Problem(domain, materials, supports))
    model, vectors, rigid = system.model, system.vectors, system.constraints.rigid
    weights = 0.1 * (model.density.x.array == 1) * (np.arange(16) % 3 > 0)
    added = AddedInertia(model, weights)
    x = vectors.coordinates[:, :2] @ turn(2).T
    nodes = np.flatnonzero(vectors.coordinates[:, 1] < 1e-9)
    contacts = Blocks(nodes, np.tile(50 * np.outer([0.6, 0.8], [0.6, 0.8]), (len(nodes), 1, 1)))
    rows = Rows(vectors, nodes)
    pose = system.constraints.pose((x - vectors.coordinates[:, :2]).ravel())
    inverse = system.step_matrix(0, 0.1, added)[1].posed(pose).stiffened(rows, contacts.matrices)

    units = np.eye(vectors.size)
    inertia = np.array(
        [
            model.mass * e + added.multiply(e) + 0.1 * system.foundation.stiffness.times([(1, e)])
            for e in units
        ]
    )
    for row, e in zip(inertia, units, strict=True):
        contacts.add_product(e, row)
    motions = np.column_stack(
        [*np.tile(np.eye(2), len(rigid.nodes)), (x[rigid.nodes, ::-1] * [-1, 1]).ravel()]
    )
    slides = system.constraints.slides
    conditions = [
        scipy.linalg.null_space(motions.T).T @ units[rigid.entries],
        scipy.linalg.block_diag(*(np.eye(2) - slides.matrices)) @ units[vectors.expand(slides.nodes)],
    ]
    allowed = scipy.linalg.null_space(np.vstack(conditions), rcond=1e-9)
    exact = allowed @ np.linalg.solve(allowed.T @ inertia @ allowed, allowed.T)
    assert np.array([inverse.apply((1, e)) for e in units]) == pytest.approx(exact, abs=1e-9 * exact.max())


@pytest.mark.parametrize("scheme", ["auto", "generalized-alpha"])
@pytest.mark.slow_variants
def test_a_mass_on_a_rubber_mount_rings_at_its_natural_frequency(scheme):
    """Rollers keep the strain uniaxial, so the mount is a bar: kL tan kL is its share of the mass."""
    domain, material, heavy = unit(n=4), rubber(0.3), 60
    speed, wave = material.bulk_wave_speed, 0.2
    for _ in range(50):
        wave = np.sqrt(wave * 0.75 / (0.25 * heavy) / np.tan(wave))
    period = 2 * np.pi * 0.75 / (wave * speed)
    supports = [ed.Roller(["xmin", "xmax", "ymin"])]
    problem = ed.Problem(
        domain, capped(domain, heavy, material), supports, initial_velocity=lambda x, t: [0, 1e-4 * x[1]]
    )
    assert 1 / ed.modes(problem, 1).frequencies[0] == pytest.approx(period, rel=1e-5)
    history = finished(problem, scheme=scheme, end=1.1 * period, probes={"top": (0.5, 1)}).history
    late = history["t"] > 0.9 * period
    assert np.interp(0, history["top_uy"][late], history["t"][late]) == pytest.approx(period, rel=5e-3)


@pytest.mark.parametrize("scheme", ["febdf2", "bdf2"])
@pytest.mark.slow_variants
def test_a_tumbling_rigid_part_keeps_its_angular_momentum(scheme):
    domain = ed.box([0, 0, 0], [1, 0.7, 0.4], [1, 1, 2])
    materials = {lambda x: x[2] > 0.2: ed.Rigid(density=20), None: rubber(shear=30)}
    spin = lambda x, t: ufl.cross(ufl.as_vector([0.5, 2, 1]), x)  # noqa: E731
    drifts = []
    for step in (0.006, 0.003) if scheme == "febdf2" else (0.04, 0.02):
        run = ed.Simulation(
            ed.Problem(domain, materials, initial_velocity=spin), scheme=scheme, end=1, step=step
        )
        system = loop_of(run).system
        masses, x = system.model.mass[::3, None], system.vectors.coordinates

        def momentum(run=run, masses=masses, x=x):
            arms = x + nodal(run.displacement)
            return np.cross(
                arms - (masses * arms).sum(axis=0) / masses.sum(), masses * nodal(run.velocity)
            ).sum(axis=0)

        start = momentum()
        run.run()
        drifts.append(np.linalg.norm(momentum() - start) / np.linalg.norm(start))
        top = x[:, 2] > 0.2 - 1e-9
        before, after = (scipy.spatial.distance.pdist(y[top]) for y in (x, x + nodal(run.displacement)))
        assert after == pytest.approx(before, abs=1e-8)
    assert drifts[1] < min(3e-3, drifts[0] / 3.5)


@pytest.mark.parametrize("cell", CELLS)
def test_a_driven_rigid_plate_is_a_prescribed_face(cell):
    dim = dimension(cell)
    top, shape = f"{'xyz'[dim - 1]}max", ed.rectangle if dim == 2 else ed.box
    rotation = {"centre": [0.5] * dim, "axis": [0.3, 0.2, 1] if dim == 3 else None, "angle": 0.15}
    supports = [
        ed.Displacement(f"{top[0]}min", [0] * dim),
        ed.Displacement(top, [0.05] * dim, rotation=rotation),
    ]
    plated, bare = (
        shape([0] * dim, [1] * (dim - 1) + [n / 4], [1] * (dim - 1) + [n], cell=cell) for n in (4, 3)
    )
    rows = [
        finished(ed.Problem(domain, material, supports), scheme="static").row
        for domain, material in ((plated, capped(plated)), (bare, rubber()))
    ]
    for column in ("strain", *(f"reaction_{top}_{axis}" for axis in ("x", "y", "z", "mx", "my", "mz"))):
        assert rows[0][column] == pytest.approx(rows[1][column], abs=1e-8), column
    assert rows[0]["volume"] == pytest.approx(1)


@pytest.mark.parametrize("solver", [TIGHT, MATRIX_FREE], ids=["factors", "multigrid"])
def test_loads_springs_and_weight_turn_a_hinged_rigid_part(solver):
    """A rigid square hangs from its corner, beside a rubber one that it does not touch."""
    domain = unit(n=4)
    hinge = ed.Domain(domain.mesh, {**domain.regions, "hinge": {0: vertices(domain, (0, 1))}})
    supports = [ed.Displacement("hinge", [0, 0]), ed.Displacement("ymin", [0, 0])]
    loads = [
        ed.Traction("ymax", constant(domain, [0.05, 0.1])),
        ed.Support("ymax", spring=constant(domain, 0.3)),
    ]
    problem = ed.Problem(hinge, capped(domain, 4), supports + loads, body_force=constant(domain, [0, -0.6]))
    run = finished(problem, solver, scheme="static")
    stiff = dataclasses.replace(
        problem, material={lambda x: x[1] > 0.75: rubber(shear=1e6, density=4), None: rubber()}
    )
    reference = finished(stiff, scheme="static")
    assert nodal(run.displacement) == pytest.approx(nodal(reference.displacement), abs=1e-5)
    assert force(run.row, "reaction_hinge") == pytest.approx(force(reference.row, "reaction_hinge"), rel=1e-3)
    assert run.history["iterations"].max() <= reference.history["iterations"].max() + 1


def vertices(domain, point):
    return mesh.locate_entities(domain.mesh, 0, lambda x: np.hypot(x[0] - point[0], x[1] - point[1]) < 1e-9)


def test_the_reaction_on_a_driven_rigid_part_has_its_inertia():
    domain = unit(n=4)
    rising = ed.Displacement("ymax", [None, lambda x, t: 0.2 * t**3])
    problem = ed.Problem(domain, capped(domain, 9), [rising], initial_velocity=(0.2, 0))
    run = finished(problem, scheme="febdf2", end=1, probes={"a": (0.2, 1)})
    system, history = loop_of(run).system, run.history
    momentum = system.model.mass[1::2] @ nodal(run.velocity)[:, 1]
    assert np.trapezoid(history["reaction_ymax_y"], history["t"]) == pytest.approx(momentum, rel=5e-3)
    assert history["a_ux"][-1] == pytest.approx(0.2, rel=1e-6) and imbalance(history) < 5e-3


def test_what_cannot_be_met_is_refused():
    domain = unit(n=4)
    stretched = ed.Displacement("ymax", [lambda x, t: 0.1 * t * x[0], 0])
    for scheme in ("febdf2", "bdf2"):
        with pytest.raises(ed.InputError, match="no rigid motion meets"):
            finished(ed.Problem(domain, capped(domain), [stretched]), scheme=scheme, end=1)
    with pytest.raises(ed.InputError, match="no rigid motion meets"):
        system_of(ed.Problem(domain, capped(domain), [ed.Roller("xmin"), ed.Roller("xmax", 0.1)]))
    with pytest.raises(ed.InputError, match="'kadapa' does not support rigid regions"):
        ed.Simulation(ed.Problem(domain, capped(domain)), scheme="kadapa", end=1)
    with pytest.raises(ed.InputError, match="every cell is rigid"):
        system_of(ed.Problem(domain, ed.Rigid(density=1)))
    with pytest.raises(ed.InputError, match="poisson has no meaning"):
        ed.Rigid(density=1, poisson=0.3)
