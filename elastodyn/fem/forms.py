"""The weak forms of the mixed problem."""

from collections.abc import Sequence

import ufl
from ufl.core.expr import Expr

from elastodyn.fem.history import HistoryFunctions
from elastodyn.fem.model import Model


def deviatoric_force(
    model: Model, u: Expr, weight: Expr = 1, history: HistoryFunctions | None = None
) -> ufl.Form:
    grad_u, grad_w = model.section.gradient(u), model.section.gradient(ufl.TestFunction(model.vectors.space))
    at_point = history.at_point(grad_u) if history else None
    return sum(
        weight * ufl.inner(part.solid.deviatoric_stress(grad_u, at_point), grad_w) * part.dx
        for part in model.parts
    )


def pressure_force(model: Model, samples: Sequence[tuple[Expr, Expr]], p: Expr) -> ufl.Form:
    """With the cofactor Σ weight × H(u), over the (weight, u) in `samples`."""
    grad_w = model.section.gradient(ufl.TestFunction(model.vectors.space))
    return sum(
        p
        * ufl.inner(
            sum(weight * part.solid.coupling(model.section.gradient(u)) for weight, u in samples), grad_w
        )
        * part.dx
        for part in model.parts
    )


def internal_force(model: Model, u: Expr, p: Expr, history: HistoryFunctions | None = None) -> ufl.Form:
    return deviatoric_force(model, u, history=history) + pressure_force(model, [(1, u)], p)


def volume_strain(model: Model, u: Expr) -> ufl.Form:
    q = ufl.TestFunction(model.scalars.space)
    return sum(q * part.solid.volume_strain(model.section.gradient(u)) * part.dx for part in model.parts)


def volume_rate(model: Model, u: Expr) -> ufl.Form:
    """D, the derivative of `volume_strain`."""
    q, v = ufl.TestFunction(model.scalars.space), ufl.TrialFunction(model.vectors.space)
    grad_u, grad_v = model.section.gradient(u), model.section.gradient(v)
    return sum(
        q * part.solid.constraint_slope(grad_u) * ufl.inner(part.solid.coupling(grad_u), grad_v) * part.dx
        for part in model.parts
    )


def interface_force(model: Model, u: Expr) -> ufl.Form:
    """What is left of G p on material interfaces after integration by parts: the jump of p HN."""
    p, w = ufl.TrialFunction(model.scalars.space), ufl.TestFunction(model.vectors.space)
    area = model.section.cofactor(u) * ufl.FacetNormal(model.mesh)
    return (
        model.section.weight
        * p
        * ufl.inner(area, w)
        * model.interfaces.measure(model.vectors)(metadata={"quadrature_degree": 4})
    )


def helmholtz(
    model: Model, u: Expr, density: Expr, freedom: Expr, compliance_weight: Expr, shift: Expr
) -> ufl.Form:
    """The weighted Helmholtz/Poisson operator that stands in for C + D M⁻¹ G.

    Integrating G by parts leaves p HN on the boundary, carried by the thin layer of lumped mass there.
    That gives the facet terms. Only components that are free (`freedom` is 1) and not held (0) count,
    there and in the cells.
    """
    p, q = ufl.TrialFunction(model.scalars.space), ufl.TestFunction(model.scalars.space)
    H = model.section.cofactor(u)
    flux_p, flux_q, area = H * ufl.grad(p), H * ufl.grad(q), H * ufl.FacetNormal(model.mesh)
    # A little freedom is left, so that a cell with all its nodes held does not make the matrix singular.
    interior = sum(ufl.max_value(freedom[i], 0.02) * flux_p[i] * flux_q[i] for i in range(model.dim))
    interior += shift * p * q

    # Σ (facet weight)² / (cell weight) over the nodes of a facet, in units of one over the cell's height.
    layer = {2: 8.0, 3: 10.0}[model.dim] if model.element.is_simplex else 6.0
    per_height = ufl.classes.FacetJacobianDeterminant(model.mesh) / ufl.JacobianDeterminant(model.mesh)
    boundary = sum(
        ufl.max_value(freedom[i], 0)
        * area[i]
        * (layer * abs(per_height) * area[i] * p * q - p * flux_q[i] - q * flux_p[i])
        for i in range(model.dim)
    )
    dx, ds = (model.section.measure(kind, metadata={"quadrature_degree": 2}) for kind in ("dx", "ds"))
    # On a box, so few points would miss the held nodes beside them.
    dx = dx if model.element.is_simplex else model.dx
    mass = compliance_weight * model.compliance * p * q
    return (mass + interior / density) * dx + boundary / density * ds
