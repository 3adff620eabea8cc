"""Each material against its closed-form response to a homogeneous deformation."""

from dataclasses import dataclass

import dolfinx
import numpy as np
import pytest
import ufl
from bodies import constant, fields, finished, report, rubber, slip, system_of, unit
from scipy.optimize import brentq
from scipy.special import jvp

import elastodyn as ed

X, Y, Z = np.eye(3)
ALONG_X = {"density": 1, "fibre": (1, 0, 0)}
MU, ALPHA = (0.63, 0.012, -0.1), (1.3, 5.0, -2.0)
OGDEN = ed.Ogden(mu=MU, alpha=ALPHA, density=1)


@dataclass(frozen=True, kw_only=True)
class Gent(ed.Material):
    modulus: float
    limit: float

    def energy(self, F):
        return -self.modulus * self.limit / 2 * ufl.ln(1 - (ufl.inner(F, F) - 3) / self.limit)


# The textbook Cauchy stress of each incompressible material, up to a pressure.


def neo_hookean(F):
    return F @ F.T


def mooney_rivlin(F):
    return 2 * 0.3 * F @ F.T - 2 * 0.2 * np.linalg.inv(F @ F.T)


def yeoh(F):
    strain = np.sum(F * F) - 3
    return 2 * (0.5 - 2 * 0.05 * strain + 3 * 0.02 * strain**2) * F @ F.T


def gent(F):
    return 1.5 * 4 / (4 - (np.sum(F * F) - 3)) * F @ F.T


def ogden(F):
    squares, axes = np.linalg.eigh(F @ F.T)
    return axes * sum(mu * squares ** (alpha / 2) for mu, alpha in zip(MU, ALPHA, strict=True)) @ axes.T


def gasser(F):
    stress = F @ F.T
    for side in (1, -1):
        a = F @ (np.cos(np.pi / 6) * X + side * np.sin(np.pi / 6) * Y)
        structure = 0.1 * F @ F.T + 0.7 * np.outer(a, a)
        strain = max(np.trace(structure) - 1, 0)
        stress += 2 * 2 * strain * np.exp(1.5 * strain**2) * structure
    return stress


def guccione(F):
    E, weights = (F.T @ F - np.eye(3)) / 2, np.array([[8, 4, 4], [4, 2, 2], [4, 2, 2]])
    return 2 * np.exp(np.sum(weights * E * E)) * F @ (weights * E) @ F.T


def holzapfel_ogden(F):
    f, s = F @ X, F @ Y
    stress = np.exp(2 * (np.sum(F * F) - 3)) * F @ F.T
    for a, b, direction in ((2, 1.5, f), (1.2, 2.5, s)):
        strain = max(direction @ direction - 1, 0)
        stress += 2 * a * strain * np.exp(b * strain**2) * np.outer(direction, direction)
    return stress + 0.6 * (f @ s) * np.exp(3 * (f @ s) ** 2) * (np.outer(f, s) + np.outer(s, f))


MATERIALS = {
    neo_hookean: rubber(),
    mooney_rivlin: ed.MooneyRivlin(c10=0.3, c01=0.2, density=1),
    yeoh: ed.Yeoh(c10=0.5, c20=-0.05, c30=0.02, density=1),
    gent: Gent(modulus=1.5, limit=4, density=1),
    ogden: OGDEN,
    gasser: ed.HolzapfelGasserOgden(shear=1, k1=2, k2=1.5, dispersion=0.1, angle=30, sheet=Y, **ALONG_X),
    guccione: ed.Guccione(c=2, bf=8, bt=2, bfs=4, **ALONG_X),
    # The sheet is neither a unit vector nor at right angles to the fibre, until the material makes it so.
    holzapfel_ogden: ed.HolzapfelOgden(
        a=1, b=2, af=2, bf=1.5, as_=1.2, bs=2.5, afs=0.6, bfs=3, sheet=(1, 2, 0), **ALONG_X
    ),
}


def nominal(cauchy, F):
    """The first Piola–Kirchhoff stress of an incompressible sheet whose z faces are free."""
    return (cauchy(F) - cauchy(F)[2, 2] * np.eye(3)) @ np.linalg.inv(F).T


def last(simulation, *columns):
    return np.array([simulation.row[column] for column in columns])


def stretched(material, stretches, domain=None, **options):
    """A unit body between slip walls. It is free along the axes that `stretches` leaves out."""
    domain = domain or unit("hexahedron", 1)
    walls = [slip(axis + "min", domain.dim) for axis in "xyz"[: domain.dim]]
    pulls = [slip(axis + "max", domain.dim, s - 1) for axis, s in zip("xyz", stretches, strict=False)]
    problem = ed.Problem(domain, material, walls + pulls)
    return finished(problem, scheme="static", probes={"corner": [1] * domain.dim}, **options)


@pytest.mark.parametrize("cauchy", MATERIALS)
@pytest.mark.parametrize("stretches", [(1.3, 0.9), (1.15, 1.15), (0.9, 1.2)])
@pytest.mark.slow_variants
def test_biaxial_stretch(cauchy, stretches):
    run = stretched(MATERIALS[cauchy], stretches)
    expected = nominal(cauchy, np.diag([*stretches, 1 / np.prod(stretches)])).diagonal()[:2]
    assert last(run, "reaction_xmax_x", "reaction_ymax_y") == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("cauchy", MATERIALS)
def test_simple_shear(cauchy):
    domain = unit("hexahedron", 1)
    shear = [lambda x, t: constant(domain, 0.4) * x[1], 0, "free"]
    # The top comes last, so its reaction is whole. What its edges take from the sides cancels.
    held = [ed.Displacement(face, shear, name=face) for face in ("xmin", "xmax", "ymin", "ymax")]
    run = finished(ed.Problem(domain, MATERIALS[cauchy], [*held, slip("zmin", 3)]), scheme="static")
    expected = nominal(cauchy, np.eye(3) + 0.4 * np.outer(X, Y))[:2, 1]
    assert last(run, "reaction_ymax_x", "reaction_ymax_y") == pytest.approx(expected, rel=1e-9, abs=1e-11)


@pytest.mark.parametrize("cell", ["hexahedron", "tetrahedron"])
@pytest.mark.slow_variants
def test_ogden_in_uniaxial_tension(cell):
    run = stretched(OGDEN, [2.0], unit(cell, 1))
    expected = sum(mu * (2 ** (a - 1) - 2 ** (-a / 2 - 1)) for mu, a in zip(MU, ALPHA, strict=True))
    assert last(run, "reaction_xmax_x", "corner_uy") == pytest.approx([expected, 2**-0.5 - 1], rel=1e-9)


def ogden_stress(F):
    """P_dev from the eigenvectors, which are good for the stress even where stretches repeat."""
    kirchhoff = ogden(F / np.cbrt(np.linalg.det(F)))
    return (kirchhoff - np.trace(kirchhoff) / 3 * np.eye(3)) @ np.linalg.inv(F).T


@pytest.mark.parametrize(("cell", "kernels"), [("hexahedron", "fused"), ("quadrilateral", "assembled")])
@pytest.mark.slow_variants
def test_ogden_stress_and_tangent_where_stretches_meet(cell, kernels):
    system = system_of(ed.Problem(unit(cell, 1), OGDEN), kernels)
    dim, rng, p = system.model.dim, np.random.default_rng(0), system.scalars.zeros()
    x = system.vectors.coordinates[:, :dim]
    turn, change = np.eye(3), np.zeros((3, 3))
    turn[:dim, :dim], change[:dim, :dim] = (
        np.linalg.qr(rng.normal(size=(dim, dim)))[0],
        rng.random((dim, dim)),
    )

    def linear(gradient):
        return (x @ gradient[:dim, :dim].T).ravel()

    def mean_stress(force):
        return force.reshape(-1, dim).T @ x

    # The gaps straddle the switch from series to closed forms.
    gaps = [0, 1e-12, 1e-8, 1e-5, 9e-4, 1.1e-3, 1.7e-3, 1.8e-3, 1.99e-3, 2.01e-3, 3e-3, 0.05]
    errors = []
    for gap in gaps:
        for stretches in (
            [1, 1 + gap],
            [1 - gap, 1 + gap],
            [1.4, 1.4 + gap],
            [0.7, 0.7 + gap],
            [1.5, 1 + gap],
        ):
            F = turn @ np.diag([*stretches, 1]) @ turn.T
            u, h = linear(F - np.eye(3)), 1e-3
            near, far = (ogden_stress(F + k * h * change) - ogden_stress(F - k * h * change) for k in (1, 2))
            stress = mean_stress(system.operators.force(u, p)) - ogden_stress(F)[:dim, :dim]
            tangent = mean_stress(system.operators.tangent(u, p, linear(change)))
            errors.append([abs(stress).max(), abs(tangent - (8 * near - far)[:dim, :dim] / (12 * h)).max()])
    report(f"Ogden stress and tangent errors, {kernels}", np.max(errors, axis=0))
    assert (np.array(errors) < [1e-11, 1e-8]).all()


VOLUMETRIC = {
    "quadratic": (lambda J: J - 1, lambda J: (J - 1) ** 2 / 2),
    "liu": (np.log, lambda J: J * np.log(J) - J + 1),
    "simo-taylor": (lambda J: (J - 1 / J) / 2, lambda J: (J * J - 1 - 2 * np.log(J)) / 4),
}


@pytest.mark.parametrize(
    ("law", "barrier"), [("quadratic", 0), ("liu", 0), ("simo-taylor", 0), ("quadratic", 5)]
)
@pytest.mark.parametrize("J", [0.6, 1.5])
@pytest.mark.slow_variants
def test_volumetric_laws_and_barrier_in_confined_strain(law, barrier, J):
    material = ed.NeoHookean(shear=2, bulk=7, density=1, volumetric=law, barrier=barrier)
    run = stretched(material, [J, 1], unit())
    strain, energy = VOLUMETRIC[law]
    force = 2 * J ** (-2 / 3) * (J - (J * J + 2) / (3 * J)) + 7 * strain(J) + 8 * barrier * np.log(J) ** 3 / J
    stored = J ** (-2 / 3) * (J * J + 2) - 3 + 7 * energy(J) + 2 * barrier * np.log(J) ** 4
    measured = last(run, "reaction_xmax_x", "corner_p", "strain", "volume", "min_j")
    assert measured == pytest.approx([force, 7 * strain(J), stored, J, J], rel=1e-9)


@pytest.mark.parametrize(
    ("material", "young"),
    [
        (ed.NeoHookean(young=3, poisson=0.3, density=1), 3),
        (Gent(modulus=1.5, limit=4, poisson=0.3, density=1), 3.9),
    ],
)
@pytest.mark.slow_variants
def test_small_strain_gives_young_and_poisson(material, young):
    measured = last(stretched(material, [1 + 1e-6]), "reaction_xmax_x", "corner_uy")
    assert measured / 1e-6 == pytest.approx([young, -0.3], rel=1e-5)


@pytest.mark.parametrize("cauchy", MATERIALS)
def test_shear_modulus_is_the_mean_slope_in_shear(cauchy):
    material = MATERIALS[cauchy]
    # Fibres that may be slack do not count.
    law = neo_hookean if cauchy is gasser else cauchy
    slopes = [a @ law(np.eye(3) + 1e-7 * np.outer(a, b)) @ b / 1e-7 for a, b in ((X, Y), (Y, Z), (Z, X))]
    assert material.shear_modulus == pytest.approx(np.mean(slopes), rel=1e-6)


@pytest.mark.slow
def test_fibre_fields_as_expressions_and_functions():
    """Layers that are each pulled along x, with fibres that turn out of the plane from layer to layer."""
    domain = unit(n=12)

    def direction(x, t):
        return [1, 0, x[1]]

    function = dolfinx.fem.Function(dolfinx.fem.functionspace(domain.mesh, ("Lagrange", 1, (3,))))
    function.interpolate(lambda x: np.array([1 + 0 * x[1], 0 * x[1], x[1]]))
    y, weights = np.polynomial.legendre.leggauss(20)
    share = 1 / (1 + (y + 1) ** 2 / 4)
    strain = share * (1.2**2 - 1)
    expected = 1.2 - 1.2**-3 + weights / 2 @ (2 * 2 * strain * np.exp(1.5 * strain**2) * share * 1.2)
    for fibre in (direction, function):
        material = ed.HolzapfelGasserOgden(shear=1, k1=2, k2=1.5, fibre=fibre, density=1)
        assert stretched(material, [1.2], domain).row["reaction_xmax_x"] == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("tension", [lambda x, t: 2 * t, ed.Curve([0, 1], [0, 2])])
@pytest.mark.slow
def test_active_stress_follows_time(tension):
    run = stretched(rubber(fibre=(1, 0), active=tension), [], unit(), step=0.125)
    history = run.history
    # (1 + T) λ² = λ⁻² in plane strain.
    assert 1 + history["corner_ux"] == pytest.approx((1 + 2 * history["t"]) ** -0.25, rel=1e-9)
    assert len(history["t"]) == 9


def test_a_steady_active_stress_is_ramped_like_a_load():
    run = stretched(rubber(fibre=(1, 0), active=2), [], unit())
    assert run.row["corner_ux"] == pytest.approx(3**-0.25 - 1, rel=1e-9)


@pytest.mark.slow
def test_a_modulus_may_vary_with_time():
    history = stretched(Gent(modulus=lambda x, t: 1 + t, limit=4, density=1), [1.2], unit(), step=0.5).history
    force = (1.2 - 1.2**-3) * 4 / (6 - 1.2**2 - 1.2**-2)
    assert history["reaction_xmax_x"] == pytest.approx(force * np.array([1, 1.5, 2]), rel=1e-9)


def layers(lower, upper):
    return {lambda x: x[1] < 0.5: lower, None: upper}


@pytest.mark.parametrize("cell", ["quadrilateral", "triangle"])
def test_layers_in_shear_add_their_compliances(cell):
    domain = unit(cell)
    held = [ed.Displacement("ymin", (0, 0)), ed.Displacement("ymax", (1e-6, 0))]
    sides = [ed.Displacement(face, ("free", 0)) for face in ("xmin", "xmax")]
    material = layers(rubber(), rubber(0.3, shear=4, density=3))
    run = finished(
        ed.Problem(domain, material, sides + held), scheme="static", probes={"interface": (0.5, 0.5)}
    )
    # The sides are free along x, so nothing but the shear stress acts at first order.
    assert last(run, "reaction_ymax_x", "interface_ux") / 1e-6 == pytest.approx([1.6, 0.8], rel=1e-5)


def test_a_compressible_layer_on_an_incompressible_one():
    material = layers(rubber(), ed.NeoHookean(shear=1, bulk=5, density=1))
    J = brentq(lambda J: J ** (-2 / 3) * (J - (J * J + 2) / (3 * J)) + 5 * (J - 1) + 1, 0.5, 1)
    boundaries = [*map(slip, ("xmin", "xmax", "ymin")), ed.Traction("ymax", (0, -1))]
    run = finished(ed.Problem(unit(n=8), material, boundaries), scheme="static", probes={"top": (0.5, 1)})
    assert run.row["top_uy"] == pytest.approx((J - 1) / 2, rel=1e-9)
    assert not run.summary["warnings"]


def test_each_region_has_its_own_density():
    problem = ed.Problem(unit(), layers(rubber(), rubber(0.3, density=3)), initial_velocity=(2, 0))
    assert finished(problem, end=0.1).history["kinetic"] == pytest.approx(4)


@pytest.mark.slow
def test_an_energy_that_the_fused_kernels_lack_runs_assembled():
    @dataclass(frozen=True, kw_only=True)
    class Bessel(ed.Material):
        def energy(self, F):
            return ufl.bessel_J(1, ufl.inner(F, F) - 3)

    with pytest.warns(UserWarning, match="assembled kernels"):
        run = stretched(Bessel(density=1), [1.2], unit())
    assert (run.summary["kernels"], "Bessel" in run.summary["fallback"]) == ("assembled", True)
    expected = 2 * jvp(1, 1.2**2 + 1.2**-2 - 2) * (1.2 - 1.2**-3)
    assert run.row["reaction_xmax_x"] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("cauchy", MATERIALS)
def test_the_rest_state_stays_at_rest(cauchy):
    run = finished(ed.Problem(unit("hexahedron", 1), MATERIALS[cauchy]), end=0.1, frames=0)
    assert abs(np.concatenate(fields(run))).max() < 1e-12


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rubber(shear=-1), "shear must be above 0"),
        (lambda: rubber(shear=np.nan), "shear must be a finite number"),
        (lambda: rubber(density=0), "density must be above 0"),
        (lambda: rubber(0.51), "poisson must be at most 0.5"),
        (lambda: rubber(-1), "poisson must be above -1"),
        (lambda: rubber(bulk=3), "bulk or poisson, not both"),
        (lambda: rubber(None, bulk=-np.inf), "bulk must be a finite number"),
        (lambda: rubber(young=3), "either young and poisson, or shear"),
        (lambda: rubber(None, shear=None, young=3), "either young and poisson, or shear"),
        (lambda: rubber(barrier=-1), "barrier must be at least 0"),
        (lambda: rubber(volumetric="lui"), "Did you mean 'liu'"),
        (lambda: rubber(active=1), "fibre is missing"),
        (lambda: rubber(fibre=(0, 0)), "must be non-zero"),
        (lambda: rubber(fibre=(1, 0, 0, 0)), "fibre must have 2 or 3 components"),
        (lambda: rubber(fibre=(1, 0), sheet=(2, 0)), "not parallel"),
        (lambda: rubber(fibre=(1, 2, 3), sheet=(0.1, 0.2, 0.3)), "not parallel"),
        (lambda: ed.MooneyRivlin(c10=1, c01=-2, density=1), "shear modulus"),
        (lambda: ed.Yeoh(c10=0, density=1), "c10 must be above 0"),
        (lambda: ed.Ogden(mu=[1, 2], alpha=[2], density=1), "same length"),
        (lambda: ed.Ogden(mu=[1], alpha=[0], density=1), "alpha must not be 0"),
        (lambda: ed.Ogden(mu=[1], alpha=[-2], density=1), "shear modulus"),
        (lambda: ed.Guccione(c=1, bf=1, bt=1, bfs=1, density=1), "fibre is missing"),
        (lambda: ed.HolzapfelOgden(a=1, b=1, as_=1, **ALONG_X), "sheet is missing"),
        (lambda: ed.HolzapfelGasserOgden(shear=1, k1=1, k2=1, dispersion=0.4, **ALONG_X), "dispersion"),
        (lambda: Gent(modulus=-1, limit=4, poisson=0.3, density=1), "shear modulus"),
        (lambda: Gent(modulus=0, limit=4, poisson=0.3, density=1), "shear modulus"),
        (lambda: Gent(modulus=lambda x, t: 1 + x[0], limit=4, poisson=0.3, density=1), "own shear_modulus"),
        (lambda: {lambda x: x[0] < 0.5: rubber()}, "2 cells have no material"),
        (lambda: {lambda x: x[0] < 0.5: rubber(), lambda x: x[1] < 0.5: rubber()}, "overlaps"),
    ],
)
def test_bad_materials_are_refused(make, message):
    with pytest.raises(ed.InputError, match=message):
        finished(ed.Problem(unit(), make()), end=0.1)
