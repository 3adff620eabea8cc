"""Body forces that are products of time and place, against their assembly by FFCx."""

import dolfinx
import numpy as np
import pytest
import ufl
from bodies import rubber, system_of, unit

import elastodyn as ed

RAMP = ed.Curve([0, 1], [1, 3])
SEPARABLE = {
    "uniform": lambda x, t: (ufl.sin(t), 2),
    "pulse": lambda x, t: ufl.conditional(t < 0.5, ufl.exp(-ufl.dot(x, x)), 0) * ufl.as_vector([1, RAMP(t)]),
    "guarded": lambda x, t: (ufl.conditional(x[0] > 0.5, ufl.sqrt(x[0] - 0.5) * t, 1 + t), 0),
    "sums": lambda x, t: ((x[0] + t) * (x[1] - t**2), (t + x[1]) / (2 + x[0]) / (1 + t)),
}
OTHERS = {
    "wave": lambda x, t: (ufl.sin(x[0] - t), 0),
    "front": lambda x, t: (ufl.conditional(x[0] < t, 1, 0), t),
    "quotient": lambda x, t: (1 / (1 + x[0] + t), 0),
    "many terms": lambda x, t: (np.prod([x[0] + k * t for k in range(1, 30)]) / 1e30, 0),
}


@pytest.mark.parametrize("name", SEPARABLE | OTHERS)
@pytest.mark.slow_variants
def test_a_body_force_is_assembled_once_if_it_can_be(name):
    force = (SEPARABLE | OTHERS)[name]
    system = system_of(ed.Problem(unit(), rubber(density=2), body_force=force))
    model = system.model
    assert (system.loads._separable is not None) == (name in SEPARABLE)
    for t in (0.3, 0.8):
        found = system.loads.at(t, model.vectors.zeros())
        assert found == pytest.approx(model.lumped(2 * model.time.bind("", force, 2), model.dx), abs=1e-14)


def test_a_separable_force_follows_a_users_constant_and_function():
    domain = unit()
    size = dolfinx.fem.Constant(domain.mesh, np.array([1.0, 0.0]))
    shape = dolfinx.fem.Function(dolfinx.fem.functionspace(domain.mesh, ("Lagrange", 1)))
    for force in (lambda x, t: x[0] * size, lambda x, t: shape * size / 2):
        size.value, shape.x.array[:] = (1, 0), 0
        system = system_of(ed.Problem(domain, rubber(), body_force=force))
        size.value, shape.x.array[:] = (4, 6), 1
        assert system.loads.at(0, system.vectors.zeros()).reshape(-1, 2).sum(axis=0) == pytest.approx([2, 3])
