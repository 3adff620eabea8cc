"""The fused kernels against FFCx, which shares none of their code and differentiates by other means."""

from dataclasses import dataclass

import basix.ufl
import dolfinx
import numpy as np
import pytest
import ufl
from mpi4py import MPI

import elastodyn as ed
from elastodyn.constraints.inverse_mass import InverseMass
from elastodyn.fem.model import Model
from elastodyn.operators.assembled import AssembledOperators
from elastodyn.operators.base import Sample
from elastodyn.operators.fused.operators import FusedOperators
from elastodyn.operators.fused.stored import StoredStiffness
from elastodyn.plumbing import compat

CELLS = ["triangle", "quadrilateral", "tetrahedron", "hexahedron"]
RUBBER = ed.NeoHookean(shear=1.3, bulk=20, density=1.1)


def straight(cell):
    if cell in CELLS[:2]:
        return ed.rectangle((0, 0), (1, 1), (5, 3), cell=cell)
    return ed.box((0, 0, 0), (1, 1, 1), (3, 3, 2), cell=cell)


def warp(x):
    return x + 0.04 * np.sin(4 * np.roll(x, 1, axis=1) + 3 * x)


def distorted(cell):
    domain = straight(cell)
    x = domain.mesh.geometry.x[:, : domain.dim]
    x[:] = warp(x)
    return domain


def curved(cell):
    """Second-order cells, every other one mirrored."""
    mesh = straight(cell).mesh
    dim = mesh.topology.dim
    space = dolfinx.fem.functionspace(mesh, ("Lagrange", 2))
    cells = space.dofmap.list.astype(np.int64)
    nodes = space.ufl_element().basix_element.points
    mirror = [np.argmin(abs(nodes - node[[1, 0, *range(2, dim)]]).sum(axis=1)) for node in nodes]
    cells[::2] = cells[::2, mirror]
    element = basix.ufl.element("Lagrange", cell, 2, shape=(dim,))
    return compat.create_mesh(MPI.COMM_WORLD, cells, warp(space.tabulate_dof_coordinates()[:, :dim]), element)


def assert_same_operators(model, *, extrapolated=False):
    random = np.random.default_rng(0).uniform
    u, earlier = random(-0.004, 0.004, (2, model.vectors.size)) + 0.1 * np.sin(
        2 * model.vectors.coordinates[:, model.dim - 1 :: -1].ravel()
    )
    v, p = random(-1, 1, model.vectors.size), random(-1, 1, model.scalars.size)
    samples = [Sample(u)]
    if extrapolated:
        samples = [
            Sample(u, 2, 2, False),
            Sample(earlier, -1, -1, False),
            Sample(2 * u - earlier, 0, 0, True),
        ]

    def results(operators):
        force, strain = operators.linearise(samples, p)
        return {
            "force": force,
            "strain": strain,
            "gradient": operators.gradient(p),
            "divergence": operators.divergence(v),
            "schur": operators.schur(p, InverseMass(model.vectors, abs(v))),
            "fused schur": operators.schur(p, InverseMass(model.vectors, abs(v)), is_rough=True),
            "tangent": operators.tangent(u, p, v),
            "modulus bounds": operators.modulus_bounds(u),
            "measures": np.array(operators.measure(u, p)),
        }

    fused = FusedOperators(model)
    expected = results(AssembledOperators(model))
    for name, found in results(fused).items():
        assert abs(found - expected[name]).max() < 1e-12 * abs(expected[name]).max(), name
    if not extrapolated:
        assert fused.force(u, p) == pytest.approx(expected["force"], abs=1e-12 * abs(expected["force"]).max())
        assert fused.volume_strain(u) == pytest.approx(expected["strain"], abs=1e-14)


@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.parametrize("shape", [straight, distorted, curved])
@pytest.mark.slow_variants
def test_every_kind_of_cell(shape, cell):
    assert_same_operators(Model(ed.Problem(shape(cell), RUBBER)))


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
@pytest.mark.slow_variants
def test_extrapolated_stresses_and_a_nonlinear_law(cell):
    material = ed.NeoHookean(shear=1.3, bulk=20, density=1, volumetric="liu", barrier=3)
    assert_same_operators(Model(ed.Problem(distorted(cell), material)), extrapolated=True)


@dataclass(frozen=True, kw_only=True)
class EveryFunction(ed.Material):
    modulus: object

    def energy(self, F):
        s, a = (ufl.inner(F, F) - 3) / 10, F[0, 1] / 3
        trigonometric = ufl.sin(a) * ufl.cos(s) + ufl.tan(a) * ufl.asin(a) + ufl.acos(s) * ufl.atan(a)
        hyperbolic = ufl.sinh(a) * ufl.cosh(a) + ufl.tanh(a) * ufl.erf(a) + ufl.atan2(a, 1 + s)
        powers = (
            (1 + s) ** 0.37 + (2 + a) ** (1 + s) + ufl.sqrt(1 + a) / (1 + s) ** 3 + ufl.ln(1 + s) * ufl.exp(a)
        )
        inside = ufl.And(ufl.ge(a, -0.01), ufl.Not(ufl.Or(ufl.gt(a, 0.03), ufl.eq(s, 7))))
        branches = (
            ufl.conditional(inside, a**2, s) + abs(a) ** 3 + ufl.max_value(a, s) ** 2 + ufl.min_value(a, s)
        )
        return self.modulus * (trigonometric + hyperbolic + powers + branches)


def turning(x, t):
    return ufl.as_vector([ufl.cos(x[1]), ufl.sin(x[1]), 0.3])


@pytest.mark.parametrize(
    "material",
    [
        ed.MooneyRivlin(c10=1, c01=0.3, density=1, bulk=9, volumetric="simo-taylor"),
        ed.Yeoh(c10=1, c20=-0.1, c30=0.02, density=1),
        ed.Ogden(mu=(0.6, -0.01), alpha=(1.3, -2), density=1),
        ed.HolzapfelGasserOgden(
            shear=1, k1=2, k2=3, dispersion=0.1, angle=30, fibre=turning, sheet=(0, 0, 1), density=1
        ),
        ed.Guccione(c=2, bf=8, bt=2, bfs=4, fibre=turning, active=lambda x, t: ufl.sin(t + x[0]), density=1),
        ed.HolzapfelOgden(
            a=1, b=2, af=3, bf=4, as_=1, bs=2, afs=0.5, bfs=1, fibre=turning, sheet=(0, 1), density=1
        ),
        EveryFunction(modulus=lambda x, t: 1 + x[0] + t, density=1),
    ],
    ids=lambda material: type(material).__name__,
)
@pytest.mark.slow_variants
def test_every_material(material):
    model = Model(ed.Problem(distorted("triangle"), material))
    model.time.move_to(0.3)
    assert_same_operators(model)


def test_materials_by_region():
    materials = {lambda x: x[0] < 0.4: ed.Yeoh(c10=1, c20=-0.1, c30=0.02, density=1), None: RUBBER}
    assert_same_operators(Model(ed.Problem(distorted("triangle"), materials)))


@dataclass(frozen=True, kw_only=True)
class Scaled(ed.Material):
    modulus: object

    def energy(self, F):
        return self.modulus * (ufl.inner(F, F) - 3)


def test_the_kernels_follow_a_users_constant_and_function():
    domain = straight("quadrilateral")
    factor = dolfinx.fem.Constant(domain.mesh, 1.0)
    field = dolfinx.fem.Function(dolfinx.fem.functionspace(domain.mesh, ("Lagrange", 1)))
    field.x.array[:] = 1
    model = Model(ed.Problem(domain, Scaled(modulus=factor * field, density=1)))
    operators, u = FusedOperators(model), 0.1 * model.vectors.coordinates[:, :2].ravel() ** 2
    before = operators.force(u, model.scalars.zeros())
    factor.value, field.x.array[:] = 2, 3
    assert operators.force(u, model.scalars.zeros()) == pytest.approx(6 * before)


def test_an_energy_that_cannot_be_fused_runs_assembled_and_says_so():
    @dataclass(frozen=True, kw_only=True)
    class Bessel(ed.Material):
        def energy(self, F):
            return ufl.bessel_J(1, ufl.inner(F, F) - 3)

    with pytest.warns(UserWarning, match="assembled kernels run.*BesselJ"):
        simulation = ed.Simulation(ed.Problem(straight("triangle"), Bessel(density=1)), end=0.01)
    assert simulation.summary["kernels"] == "assembled"


@pytest.mark.parametrize("cell", ["triangle", "hexahedron"])
@pytest.mark.parametrize("compiler", ["cc", "cc -mavx2 -mfma"])
@pytest.mark.slow_variants
def test_narrower_builds(monkeypatch, cell, compiler):
    if "avx2" in compiler and "avx2" not in open("/proc/cpuinfo").read():  # noqa: SIM115
        pytest.skip("this CPU has no AVX2")
    model = Model(ed.Problem(distorted(cell), RUBBER))
    u, p = (
        0.1 * np.sin(model.vectors.coordinates[:, : model.dim].ravel()),
        np.cos(np.arange(model.scalars.size)),
    )

    def results(operators):
        force = operators.linearise([Sample(u)], p)[0]
        return np.concatenate(
            [force, operators.schur(p, InverseMass(model.vectors, abs(u))), operators.tangent(u, p, force)]
        )

    native = results(FusedOperators(model))
    monkeypatch.setenv("ELASTODYN_PORTABLE", "1")
    monkeypatch.setenv("CC", compiler)
    narrow = FusedOperators(model)
    assert narrow._parts[0].lanes == (4 if "avx2" in compiler else 2)
    assert results(narrow) == pytest.approx(native, abs=1e-12 * abs(native).max())


@pytest.mark.parametrize(
    "options",
    [
        {"scheme": "febdf2"},
        {"scheme": "febdf2", "constraint": "paper", "step": "auto"},
        {"scheme": "msbdf2"},
        {"scheme": "kadapa"},
        {"scheme": "explicit"},
        {"scheme": "bdf2"},
    ],
    ids=lambda options: "-".join(options.values()),
)
@pytest.mark.slow_variants
def test_whole_runs_agree(options):
    problem = ed.Problem(
        distorted("quadrilateral"), RUBBER, [ed.Displacement("xmin", (0, 0))], body_force=(0, -9)
    )
    histories = []
    for kernels in ("fused", "assembled"):
        solver = ed.Solver(kernels=kernels, rtol=1e-13, newton="jacobian-free")
        settings = {"end": 0.04, "step": 0.002, **options}
        histories.append(ed.Simulation(problem, probes={"mid": (0.7, 0.5)}, solver=solver, **settings).run())
    for name in histories[0].keys() - {"iterations"}:
        assert histories[0][name] == pytest.approx(histories[1][name], abs=1e-10), name


@pytest.mark.parametrize("cell", CELLS)
def test_stored_moduli_give_the_tangent(cell):
    model = Model(ed.Problem(distorted(cell), RUBBER))
    random = np.random.default_rng(0).uniform
    (u, v, other), p = random(-0.004, 0.004, (3, model.vectors.size)), random(-1, 1, model.scalars.size)
    stored = StoredStiffness(model)
    for tangents in FusedOperators(model).tangents(u, p):
        stored.store(tangents.cells, tangents.moduli)
    expected = AssembledOperators(model).tangent(u, p, v)
    for found in (stored(v), stored(v, other.copy()) - other):
        assert abs(found - expected).max() < 1e-5 * abs(expected).max()


@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.slow_variants
def test_single_precision_keeps_the_momentum_and_sees_no_shift(cell):
    model = Model(ed.Problem(distorted(cell), RUBBER))
    random = np.random.default_rng(0).uniform
    (u, v), p = random(-0.004, 0.004, (2, model.vectors.size)), random(-1, 1, model.scalars.size)
    operators, inverse = FusedOperators(model, rtol=1e-7), InverseMass(model.vectors, abs(v))
    operators.linearise([Sample(u)], p)
    for product, arguments in (("gradient", [p]), ("divergence", [1e3 + v]), ("schur", [p, inverse])):
        rough, exact = (getattr(operators, product)(*arguments, is_rough=x) for x in (True, False))
        assert 0 < abs(rough - exact).max() < 1e-6 * abs(exact).max()
    assert abs(operators.gradient(p, is_rough=True).reshape(-1, model.dim).sum(axis=0)).max() < 1e-14
