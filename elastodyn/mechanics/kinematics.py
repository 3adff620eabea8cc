"""Measures of deformation. F is always 3×3. A 2×2 gradient is that of plane strain."""

import ufl
from ufl.core.expr import Expr


def padded(gradient: Expr) -> Expr:
    """A gradient as a 3×3 tensor."""
    dim = gradient.ufl_shape[0]
    return ufl.as_matrix([[gradient[i, j] if max(i, j) < dim else 0 for j in range(3)] for i in range(3)])


def deformation_gradient(grad_u: Expr) -> Expr:
    return ufl.Identity(3) + padded(grad_u)


def stretch_bound(grad_u: Expr) -> Expr:
    """At least the largest eigenvalue of C, and equal to it at rest and in uniaxial tension."""
    F = deformation_gradient(grad_u)
    spread = ufl.dev(F.T * F)
    return first_invariant(F) / 3 + ufl.sqrt(2 / 3 * ufl.inner(spread, spread))


def volume_ratio(grad_u: Expr) -> Expr:
    """J = det F."""
    return ufl.det(ufl.Identity(grad_u.ufl_shape[0]) + grad_u)


def cofactor(grad_u: Expr) -> Expr:
    """H = J F⁻ᵀ, in the mesh's own dimension."""
    return ufl.cofac(ufl.Identity(grad_u.ufl_shape[0]) + grad_u)


def first_invariant(F: Expr) -> Expr:
    return ufl.inner(F, F)


def second_invariant(F: Expr) -> Expr:
    return first_invariant(ufl.cofac(F))


def fibre_invariant(F: Expr, a: Expr, b: Expr | None = None) -> Expr:
    """I₄ = a·Ca, or I₈ = a·Cb."""
    return ufl.dot(F * a, F * (a if b is None else b))
