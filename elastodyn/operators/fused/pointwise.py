"""The C code for one quadrature point, generated from a material's UFL energy."""

import dolfinx
import numpy as np
import ufl

from elastodyn.fem.history import FOREVER
from elastodyn.mechanics.history import PointHistory
from elastodyn.mechanics.kinematics import stretch_bound
from elastodyn.mechanics.sections import Section
from elastodyn.mechanics.solid import Solid
from elastodyn.operators.fused.code import Code
from elastodyn.operators.fused.graph import ancestors
from elastodyn.operators.fused.lowering import Lowering


class Pointwise:
    """`dt`, `v_slope` and `vibration` are those of the `History` of the step."""

    def __init__(self, solid: Solid, mesh: dolfinx.mesh.Mesh, section: Section) -> None:
        lower = Lowering(mesh, section)
        graph, grad_u, p, strain = lower.graph, lower.grad_u, lower.p, lower.strain
        direction = [graph.input(f"grad_direction[{k}]") for k in range(len(strain))]
        solid = solid.differentiated_by(lower.derivative)

        self.dt, self.v_slope = (dolfinx.fem.Constant(mesh, np.float64(x)) for x in (FOREVER, 0))
        self.vibration = dolfinx.fem.Constant(mesh, np.zeros(2))
        if solid.history:
            response = solid.respond(grad_u, self._history(lower, solid.width))
            P, stored = response.stress, response.stored + solid.pressure_energy(grad_u, p)
            variables = [response.dissipated, stretch_bound(grad_u), *response.values]
        else:
            P, stored, variables = solid.deviatoric_stress(grad_u), solid.stored_energy(grad_u, p), [0, 1]
        deviatoric, H = (lower(section.flat(x)) for x in (P, solid.coupling(grad_u)))
        (volume_strain,), J = lower(solid.volume_strain(grad_u)), solid.volume_ratio(grad_u, variables[2:])
        stress = [P + lower.pressure * h for P, h in zip(deviatoric, H, strict=True)]
        slack = solid.slack(grad_u, variables[2:])
        measures = ufl.as_vector(
            [stored, solid.active_energy(grad_u), J, *variables[:2], slack, *variables[2:]]
        )

        rates = graph.directional(stress, dict(zip(strain, direction, strict=True)))
        (regularisation,) = lower(solid.regularisation)
        rates = [rate + regularisation * change for rate, change in zip(rates, direction, strict=True)]
        functions = [
            ("stress_at", "", {"P": deviatoric, "H": H}),
            ("constraint_at", "", {"g": [volume_strain], "slope": lower(solid.constraint_slope(grad_u))}),
            ("tangent_at", ", vec p, const vec *grad_direction", {"dP": rates}),
            ("measures_at", ", vec p", {"measures": lower(measures)}),
        ]
        self.code = Code()
        """The functions that kernels.c calls."""
        for name, arguments, outputs in functions:
            self.code.add(name, f"const Point *at, const vec *grad_u{arguments}", outputs)
        self.sizes = {
            "VALUES": solid.width,
            "IS_VISCOUS": int(bool(solid.history and solid.history.viscosity)),
            "STRESS_NEEDS_OLD_U": int(
                not set(ancestors(stress)).isdisjoint(lower.inputs("at->grad_u", len(strain)))
            ),
        }
        self.fields = list(lower.fields.values())
        """The scalar UFL expressions that `field` must hold at each point."""

    def _history(self, lower: Lowering, width: int) -> PointHistory:
        grad_u, grad_v = (
            lower.gradient(lower.inputs(f"at->{x}", len(lower.strain))) for x in ("grad_u", "grad_v")
        )
        values = [lower.placeholder([node], ()) for node in lower.inputs("at->value", width)]
        return PointHistory(grad_u, values, self.dt, grad_v + self.v_slope * lower.grad_u, self.vibration)
