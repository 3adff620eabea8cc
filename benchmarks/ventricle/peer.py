"""The same problem in fenicsx-pulse 0.12, with its defaults: P2, generalized-α, Newton and MUMPS."""

from collections.abc import Iterator

import dolfinx
import numpy as np
import pulse
import ufl
from ufl.core.expr import Expr

import elastodyn as ed
from ventricle import physics, wall


class _Myocardium(pulse.HyperElasticMaterial):
    """Its own Holzapfel–Ogden law has isochoric fibre invariants and a sharp switch."""

    def __init__(self, fibre: Expr, sheet: Expr) -> None:
        self._directions = [x / ufl.sqrt(ufl.dot(x, x)) for x in (fibre, sheet)]

    def strain_energy(self, C: Expr) -> Expr:
        return physics.passive_energy(C, *self._directions)

    def S(self, C: Expr, dev: bool = True) -> Expr:
        return 2 * ufl.diff(self.strain_energy(C), C)


def steps(domain: ed.Domain, case: str, step: float) -> Iterator[int]:
    """Take the steps of a beat, and yield the Newton iterations of each."""
    mesh, (fibre, sheet) = domain.mesh, wall.fibres(domain)
    markers = {"ENDO": (wall.ENDOCARDIUM, 2), "EPI": (wall.EPICARDIUM, 2), "BASE": (wall.BASE, 2)}
    tags = np.zeros(mesh.topology.index_map(2).size_local, dtype=np.int32)
    for tag, _ in markers.values():
        tags[domain.facets(tag)] = tag
    facets = np.flatnonzero(tags).astype(np.int32)
    geometry = pulse.HeartGeometry(
        mesh=mesh, facet_tags=dolfinx.mesh.meshtags(mesh, 2, facets, tags[facets]), markers=markers
    )
    tension, pressure = (dolfinx.fem.Constant(mesh, 0.0) for _ in range(2))
    model = pulse.CardiacModel(
        material=_Myocardium(fibre, sheet),
        active=pulse.ActiveStress(fibre / ufl.sqrt(ufl.dot(fibre, fibre)), pulse.Variable(tension, "Pa")),
        compressibility=pulse.compressibility.Compressible2(pulse.Variable(physics.BULK, "Pa")),
        viscoelasticity=pulse.viscoelasticity.Viscous(pulse.Variable(physics.VISCOSITY, "Pa s")),
    )
    supports = [
        pulse.RobinBC(pulse.Variable(value, unit), tag, damping, perpendicular, normal="reference")
        for tag, pair, planes in (
            (wall.EPICARDIUM, physics.PERICARDIUM, [False]),
            (wall.BASE, physics.BASE, [False, True]),
        )
        for value, unit, damping in zip(pair, ("Pa/m", "Pa s/m"), (False, True), strict=True)
        for perpendicular in planes
    ]
    load = pulse.NeumannBC(pulse.Variable(pressure, "Pa"), wall.ENDOCARDIUM)
    problem = pulse.problem.DynamicProblem(
        model=model,
        geometry=geometry,
        bcs=pulse.BoundaryConditions(neumann=[load], robin=supports),
        parameters={"dt": pulse.Variable(step, "s"), "raise_on_failure": True},
    )

    loads = [(tension, physics.tension()), (pressure, physics.pressure())]
    loads = [pair for pair, acts in zip(loads, physics.CASES[case], strict=True) if acts]
    for t in step * np.arange(1, round(physics.BEAT / step) + 1):
        for constant, curve in loads:
            # Its forces balance at this time within the step.
            constant.value = curve(t - problem.parameters["alpha_f"] * step)
        problem.solve()
        yield problem.problem.solver.getIterationNumber()
