"""The pressure jumps between materials. Run as a script, it records a layered body on its ranks."""

import sys

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
import ufl
from bodies import CELLS, TIGHT, constant, dimension, finished, report, rubber, slip, system_of, unit
from support import python

import elastodyn as ed
from elastodyn.operators.base import Sample

STEEL = ed.NeoHookean(young=210e3, poisson=0.3, density=7)


def slab(cell, layers, across=2):
    """The unit square or cube, with `layers` cells along y."""
    dim = dimension(cell)
    shape = ed.rectangle if dim == 2 else ed.box
    return shape([0] * dim, [1] * dim, [across, layers, across][:dim], cell=cell)


def middle(x):
    return abs(x[1] - 0.5) < 1 / 6


def laminate(cell, stiff, stretch, **options):
    """A sheet one cell thick between two others, pulled in plane strain."""
    dim = dimension(cell)
    faces = ["xmin", "ymin", "zmin", "zmax"][: 2 * dim - 2]
    boundaries = [*(slip(face, dim) for face in faces), slip("xmax", dim, stretch)]
    return ed.Problem(slab(cell, 3), {middle: stiff, None: rubber()}, boundaries, **options)


def uniaxial(material, stretch):
    """The pressure and the nominal stress of a neo-Hookean layer whose faces are free."""

    def stresses(thickness):
        J, squares = stretch * thickness, np.array([stretch, thickness, 1]) ** 2
        return material.shear_modulus * J ** (-5 / 3) * (squares - squares.mean())

    thickness, bulk = 1 / stretch, material.bulk_modulus
    if np.isfinite(bulk):
        thickness = scipy.optimize.brentq(
            lambda h: stresses(h)[1] + bulk * (stretch * h - 1), 0.5, 1.5, xtol=1e-15
        )
    along, across, _ = stresses(thickness)
    return -across, (along - across) * thickness


@pytest.mark.parametrize("kernels", ["fused", "assembled"])
@pytest.mark.parametrize("cell", CELLS)
def test_a_steel_sheet_in_rubber_is_exact(cell, kernels):
    probes = {name: [0.4, y, 0.3][: dimension(cell)] for name, y in {"steel": 0.5, "rubber": 0.3}.items()}
    solver = ed.Solver(kernels=kernels)
    row = finished(laminate(cell, STEEL, 1e-4), solver, scheme="static", probes=probes).row
    (steel_p, steel), (rubber_p, soft) = (uniaxial(material, 1.0001) for material in (STEEL, rubber()))
    assert row["reaction_xmax_x"] == pytest.approx(steel / 3 + 2 * soft / 3, rel=1e-8)
    assert [row["steel_p"], row["rubber_p"]] == pytest.approx([steel_p, rubber_p], rel=1e-6)


@pytest.mark.parametrize(
    "scheme", ["auto", "febdf2", "msbdf2", "kadapa", "explicit", "bdf2", "generalized-alpha"]
)
@pytest.mark.slow
def test_every_scheme_holds_the_layered_equilibrium(scheme):
    stiff, soft = rubber(0.4, shear=10), rubber(0.3)
    boundaries = [slip("xmin"), slip("ymin"), slip("xmax", value=0.1)]
    problem = ed.Problem(slab("triangle", 3), {middle: stiff, None: soft}, boundaries, start_static=True)
    probes = {"stiff": (0.4, 0.4), "soft": (0.4, 0.3), "interface": (0.4, 2 / 3)}
    row = finished(problem, scheme=scheme, end=0.05, frames=0, probes=probes).row
    expected = [uniaxial(material, 1.1)[0] for material in (stiff, soft, stiff)]
    assert [row[f"{name}_p"] for name in probes] == pytest.approx(expected, rel=1e-7)


def sheared_layers(domain):
    """The errors of u and p in two layers, whose shear stress is 0.3 cos 2y and normal stress sin 3y."""
    dim, y = domain.dim, ufl.SpatialCoordinate(domain.mesh)[1]
    shear = ufl.conditional(y < 0.5, 1, 10)
    u = ufl.as_vector([0.15 * (ufl.sin(2 * y) - np.sin(1)) / shear, 0, 0][:dim])
    p = ufl.sin(3 * y) + (0.3 * ufl.cos(2 * y)) ** 2 / (3 * shear)
    faces = [axis + side for axis in "xyz"[:dim] for side in ("min", "max")]
    problem = ed.Problem(
        domain,
        {lambda x: x[1] < 0.5: rubber(), None: rubber(shear=10)},
        [ed.Displacement(faces, u)],
        body_force=ufl.as_vector([0.6 * ufl.sin(2 * y), -3 * ufl.cos(3 * y), 0][:dim]),
    )
    run = finished(problem, scheme="static", step=1)
    mean = constant(domain, ed.norms(p)["L1"])
    return ed.norms(run.displacement - u)["L2"], ed.norms(run.pressure - p + mean)["L2"]


@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.slow_variants
def test_a_layered_body_converges_at_the_optimal_rates(cell):
    sizes = (4, 16) if dimension(cell) == 2 else (4, 8)
    errors = np.array([sheared_layers(slab(cell, n, n // 2)) for n in sizes])
    rates = [-ed.convergence_rate(sizes, column) for column in errors.T]
    report(f"layers, {cell}", rates)
    assert rates[0] > 2.7 and rates[1] > 1.8


@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.slow_variants
def test_layers_one_cell_thick_have_no_spurious_pressure(cell):
    """The inf-sup constant, with every layer a material of its own, does not fall with the cells' size."""

    def inf_sup(n):
        domain = unit(cell, n)
        layers = {(lambda x, k=k: np.floor(n * x[1]) == k): rubber(shear=1 + k) for k in range(n)}
        faces = [axis + side for axis in "xyz"[: domain.dim] for side in ("min", "max")]
        system = system_of(ed.Problem(domain, layers, [ed.Displacement(faces, [0] * domain.dim)]))
        operators, units = system.operators, np.eye(system.scalars.size)
        operators.linearise([Sample(system.vectors.zeros())], units[0])
        schur = np.array([operators.schur(p, system.inverse_mass) for p in units])
        values = scipy.linalg.eigvalsh(schur, np.diag(system.model.pressure_volumes))
        assert abs(values[0]) < 1e-9
        return values[1]

    # With the mass for a norm, the least eigenvalue approaches the Laplacian's, π².
    assert 0.2 < inf_sup(2) < inf_sup(4) < np.pi**2


@pytest.mark.parametrize("cell", ["quadrilateral", "tetrahedron"])
@pytest.mark.slow_variants
def test_iterations_stay_level_as_the_moduli_part(cell):
    domain, dim = slab(cell, 6, 6), dimension(cell)

    def iterations(ratio):
        problem = ed.Problem(
            domain,
            {middle: rubber(shear=ratio, density=7), None: rubber()},
            [ed.Displacement("ymin", [0] * dim)],
            initial_velocity=lambda x, t: [0.1 * x[1] ** 2, 0, 0][:dim],
            body_force=[0, -1, 0][:dim],
        )
        step = 0.01 / np.sqrt(ratio)
        return ed.Simulation(problem, end=4 * step, step=step).run()["iterations"].max()

    counts = [iterations(ratio) for ratio in (2, 1e2, 1e5)]
    report(f"iterations at an interface, {cell}", counts)
    assert max(counts) <= min(counts[0] + 4, 16)


def test_equal_materials_have_no_interface():
    split = ed.Simulation(laminate("quadrilateral", rubber(), 0.1), scheme="static")
    assert len(split.pressure.x.array) == 3 * 4


def record_laminate(folder, end, **options):
    problem = laminate("hexahedron", rubber(shear=10), lambda x, t: 0.1 + t**3, start_static=True)
    simulation = ed.Simulation(problem, end=end, step=0.005, frames=1, solver=TIGHT)
    return ed.record(simulation, folder, progress=False, **options)


@pytest.mark.slow
def test_frames_and_restarts_keep_each_sides_own_values(tmp_path):
    python(__file__, tmp_path / "two", ranks=2)
    for results in (ed.Results(tmp_path / "two"), record_laminate(tmp_path / "one", 0.02)):
        frame = results.frame(0)
        assert frame.n_points == 5 * 5 * (7 + 2)
        for side, material in enumerate([rubber(shear=10), rubber()]):
            pressure, nominal = uniaxial(material, 1.1)
            chosen = frame["material"] == side
            assert frame["pressure"][chosen] == pytest.approx(pressure)
            assert frame["cauchy_stress"][chosen, 0] == pytest.approx(1.1 * nominal)
    one, two = (record_laminate(tmp_path / name, 0.04, restart=True) for name in ("one", "two"))
    assert two.history["reaction_xmax_x"] == pytest.approx(one.history["reaction_xmax_x"], rel=1e-8)


@pytest.mark.parametrize("scheme", ["febdf2", "static"])
def test_each_enclosed_piece_has_a_pressure_level_of_its_own(scheme):
    """A held layer, two cells thick, parts the body. The nodes in its middle are idle."""
    domain = slab("quadrilateral", 6)
    regions = {**domain.regions, "wall": {2: domain.cells(middle)}}
    problem = ed.Problem(
        ed.Domain(domain.mesh, regions),
        rubber(),
        [ed.Displacement(["xmin", "xmax", "ymin", "ymax", "wall"], (0, 0))],
        body_force=(0, -1),
    )
    probes = {"low": (0.5, 0.1), "wall": (0.5, 0.5), "high": (0.5, 0.9)}
    row = finished(problem, scheme=scheme, end=0.05, probes=probes).row
    assert abs(row["wall_p"]) < 1e-15
    assert row["low_p"] == pytest.approx(-row["high_p"]) and -0.2 < row["low_p"] < 0
    assert abs(row["low_uy"]) < 1e-12


if __name__ == "__main__":
    record_laminate(sys.argv[1], 0.02)
