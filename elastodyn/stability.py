"""Linear stability of FEBDF2 and MSBDF2, for one mode of the body: ü = −λu − cu.

`shear` is λ, the mode's eigenvalue of M⁻¹K_dev, which the schemes treat explicitly. `bulk` is c, its
eigenvalue of M⁻¹K_vol, which they treat implicitly. Both are squared frequencies. All arguments but the
scheme may be arrays, which broadcast.
"""

import numpy as np
from numpy.typing import ArrayLike

from elastodyn.errors import InputError, require_choice

__all__ = ["amplification_matrix", "largest_step", "spectral_radius"]

# The displacement at which the shear force is taken, as weights of (Δt vⁿ, Δt vⁿ⁻¹, uⁿ, uⁿ⁻¹).
_PREDICTORS = {"febdf2": np.array([1.0, 0, 1, 0]), "msbdf2": np.array([0.0, 0, 2, -1])}


def amplification_matrix(scheme: str, step: ArrayLike, shear: ArrayLike, bulk: ArrayLike = 0) -> np.ndarray:
    """The matrix that takes (Δt vⁿ, Δt vⁿ⁻¹, uⁿ, uⁿ⁻¹) one step on, with shape (..., 4, 4)."""
    require_choice("scheme", scheme, _PREDICTORS)
    step, shear, bulk = (x[..., None] for x in _checked(step=step, shear=shear, bulk=bulk))
    explicit, implicit = shear * step**2, bulk * step**2
    v_now, v_before, u_now, u_before = np.eye(4)
    v_hat, u_hat = (4 * v_now - v_before) / 3, (4 * u_now - u_before) / 3
    v_new = (v_hat - 2 / 3 * (explicit * _PREDICTORS[scheme] + implicit * u_hat)) / (1 + 4 / 9 * implicit)
    return np.stack(np.broadcast_arrays(v_new, v_now, u_hat + 2 / 3 * v_new, u_now), axis=-2)


def spectral_radius(scheme: str, step: ArrayLike, shear: ArrayLike, bulk: ArrayLike = 0) -> np.ndarray:
    """The factor by which the mode's amplitude grows in each step."""
    return abs(np.linalg.eigvals(amplification_matrix(scheme, step, shear, bulk))).max(axis=-1)


def largest_step(scheme: str, shear: ArrayLike, bulk: ArrayLike = 0) -> np.ndarray:
    """The step below which the mode never grows, which may be infinite.

    An eigenvalue passes through −1 at Δt = 4/√(5λ − c) for FEBDF2, and at 4/√(3λ − c) for MSBDF2.
    MSBDF2 also amplifies a mode with c < λ at every small step, so its limit is then zero.
    """
    require_choice("scheme", scheme, _PREDICTORS)
    shear, bulk = _checked(shear=shear, bulk=bulk)
    excess = np.maximum((5 if scheme == "febdf2" else 3) * shear - bulk, 0)
    with np.errstate(divide="ignore"):
        limit = 4 / np.sqrt(excess)
    return limit if scheme == "febdf2" else limit * (bulk >= shear)


def _checked(**named: ArrayLike) -> list[np.ndarray]:
    arrays = []
    for name, value in named.items():
        array = np.asarray(value)
        if array.dtype.kind not in "iuf" or not (np.isfinite(array) & (array >= 0)).all():
            raise InputError(f"{name} must be finite and not negative, not {value!r:.80}")
        arrays.append(array.astype(float))
    try:
        return list(np.broadcast_arrays(*arrays))
    except ValueError:
        raise InputError(f"the shapes of {', '.join(named)} do not broadcast together") from None
