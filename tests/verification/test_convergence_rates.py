"""Errors against exact and manufactured solutions, as the cells and the step shrink."""

import numpy as np
import pytest
import ufl
from bodies import CELLS, constant, curved, dimension, finished, orders, report, rubber, unit

import elastodyn as ed

SIZES = {"quadrilateral": (4, 16), "triangle": (4, 16), "hexahedron": (3, 6), "tetrahedron": (3, 6)}


def faces(domain):
    return [axis + side for axis in "xyz"[: domain.dim] for side in ("min", "max")]


def require_rates(label, cell, measure):
    """Third order in u, and second in v and p."""
    table = np.array([measure(n) for n in SIZES[cell]])
    rates = [-ed.convergence_rate(SIZES[cell], column) for column in table.T]
    report(f"{label}, {cell}", rates)
    assert (np.array(rates) > [2.7, 1.7, 1.8]).all()


def shear_wave(domain, end, steps):
    """The errors of u, v and p for u_x = A sin(ky) cos(kt), which is exact at any amplitude."""

    def wave(x, t):
        return ufl.as_vector([0.2 * ufl.sin(2 * x[1]) * ufl.cos(2 * t), 0, 0][: domain.dim])

    problem = ed.Problem(domain, rubber(), [ed.Displacement(faces(domain), wave)], initial_displacement=wave)
    run = finished(problem, end=end, step=end / steps)
    x, t = ufl.SpatialCoordinate(domain.mesh), ufl.variable(constant(domain, end))
    # p = μ F:F/3 + const, and an enclosed body's pressure has no mean.
    mean = (0.4 * ufl.cos(2 * t)) ** 2 * (1 / 2 + np.sin(4) / 8)
    pressure = (wave(x, t)[0].dx(1) ** 2 - mean) / 3
    return errors(solution(run), wave(x, t), ufl.diff(wave(x, t), t), pressure)


def solution(run):
    return run.displacement, run.velocity, run.pressure


def errors(functions, *exact):
    return [ed.norms(ours - theirs)["L2"] for ours, theirs in zip(functions, exact, strict=True)]


@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.slow_variants
def test_the_shear_wave_converges_in_space(cell):
    steps = {2: 200, 3: 60}[dimension(cell)]
    require_rates("shear wave", cell, lambda n: shear_wave(unit(cell, n), 0.25, steps))


class Manufactured:
    """Shears that keep the volume, one after the other, and a swelling if the body is compressible."""

    def __init__(self, domain, poisson):
        self.domain, self.material = domain, rubber(poisson, density=2)
        compressible = poisson < 0.5
        self.swelling = constant(domain, 0.1 * compressible)
        self.bulk = constant(domain, self.material.bulk_modulus if compressible else 0)
        self.free_pressure = constant(domain, not compressible)

    def u(self, x, t):
        size = 12 * t**3
        first = 0.2 * size * ufl.sin(2 * x[1])
        second = 0.15 * size * ufl.cos(2 * (x[0] + first))
        third = 0.1 * size * ufl.sin(x[0] + x[1])
        swelling = self.swelling * size * ufl.sin(sum(x)) * x
        return ufl.as_vector([first, second, third][: len(x)]) + swelling

    def p(self, x, t):
        J = ufl.det(ufl.Identity(len(x)) + ufl.grad(self.u(x, t)))
        return self.bulk * (J - 1) + self.free_pressure * 12 * t**3 * ufl.cos(x[0] + 2 * x[1])

    def stress(self, x, t):
        F = ufl.Identity(len(x)) + ufl.grad(self.u(x, t))
        J, invariant = ufl.det(F), ufl.inner(F, F) + 3 - len(x)
        return J ** (-2 / 3) * (F - invariant / 3 * ufl.inv(F).T) + self.p(x, t) * J * ufl.inv(F).T

    def body_force(self, x, t):
        t = ufl.variable(t)
        return ufl.diff(ufl.diff(self.u(x, t), t), t) - ufl.div(self.stress(x, t)) / 2

    def run(self, end, steps):
        normal = ufl.FacetNormal(self.domain.mesh)
        boundaries = [
            ed.Displacement([face for face in faces(self.domain) if face != "xmax"], self.u),
            ed.Traction("xmax", lambda x, t: self.stress(x, t) * normal),
        ]
        problem = ed.Problem(self.domain, self.material, boundaries, body_force=self.body_force)
        return finished(problem, end=end, step=end / steps)

    def errors(self, end, steps):
        """The errors in space alone: Richardson extrapolation removes the step's."""
        coarse, fine = (solution(self.run(end, count)) for count in (steps, 2 * steps))
        for rough, better in zip(coarse, fine, strict=True):
            better.x.array[:] += (better.x.array - rough.x.array) / 3
        x, t = ufl.SpatialCoordinate(self.domain.mesh), ufl.variable(constant(self.domain, end))
        return errors(fine, self.u(x, t), ufl.diff(self.u(x, t), t), self.p(x, t))


def bend(x):
    return x + 0.1 * np.sin(2.5 * np.roll(x, 1, axis=0))


@pytest.mark.parametrize("poisson", [0.3, 0.5])
@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.slow
def test_a_manufactured_solution_converges_on_curved_cells(cell, poisson):
    def measure(n):
        steps = {2: 60, 3: 30}[dimension(cell)]
        return Manufactured(curved(cell, n, bend), poisson).errors(0.4, steps)

    require_rates(f"manufactured at {poisson}", cell, measure)


@pytest.mark.parametrize("poisson", [0.3, 0.5])
@pytest.mark.parametrize("cell", CELLS[:2])
@pytest.mark.slow
def test_a_manufactured_solution_is_second_order_in_time(cell, poisson):
    manufactured = Manufactured(curved(cell, 2, bend), poisson)
    measured = orders([manufactured.run(0.4, steps) for steps in (50, 100, 200)])
    report(f"manufactured in time, {cell}, {poisson}", measured)
    assert measured == pytest.approx(2, abs=0.15)


def test_the_shear_wave_is_second_order_in_time():
    """The mesh's own error, which the shortest step shows, is orthogonal to the smooth one of the steps."""
    domain = ed.rectangle((0, 0), (1, 1), (2, 24))
    *totals, in_space = (shear_wave(domain, 1, steps)[0] for steps in (100, 200, 800))
    coarse, fine = np.sqrt(np.square(totals) - in_space**2)
    report("shear wave in time", np.log2(coarse / fine))
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.2)
