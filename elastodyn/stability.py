"""Linear stability of a scheme, for one mode of the body: ü = −λu − cu.

`shear` is λ, the mode's eigenvalue of M⁻¹K_dev, which the schemes treat explicitly. `bulk` is c, its
eigenvalue of M⁻¹K_vol, which they treat implicitly. Both are squared frequencies. All arguments but the
scheme may be arrays, which broadcast. The scheme is "febdf2", "msbdf2" or a `Scheme` of your own.
"""

from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import elastodyn
from elastodyn.errors import InputError, require_choice

__all__ = ["amplification_matrix", "largest_step", "spectral_radius"]

_NAMES = ("febdf2", "msbdf2")


class _Mode:
    """Stands in for the body. Time counts in steps, and a state's values are linear in the earlier ones."""

    def __init__(self, explicit: np.ndarray, implicit: np.ndarray) -> None:
        self._explicit, self._implicit = explicit, implicit

    def combine(self, *summands: tuple[float, Any]) -> Any:
        return sum(weight * getattr(x, "u", x) for weight, x in summands)

    def solve_linear(
        self, gamma: float, u_hat: Any, v_hat: Any, *, at: Any, beta: float | None = None, **_: Any
    ) -> SimpleNamespace:
        u_hat, v_hat = (x if isinstance(x, np.ndarray) else self.combine(*x) for x in (u_hat, v_hat))
        beta, force = beta or gamma, self._explicit * self.combine(*at) + self._implicit * u_hat
        v = (v_hat - gamma * force) / (1 + gamma * beta * self._implicit)
        return SimpleNamespace(u=u_hat + beta * v, v=v)

    def solve_implicit(self, *formula: Any, **options: Any) -> SimpleNamespace:
        return _Mode(0 * self._explicit, self._explicit + self._implicit).solve_linear(
            *formula, at=(), **options
        )


def amplification_matrix(scheme: Any, step: ArrayLike, shear: ArrayLike, bulk: ArrayLike = 0) -> np.ndarray:
    """The matrix that takes (Δt vⁿ, Δt vⁿ⁻¹, uⁿ, uⁿ⁻¹) one step on, with shape (..., 4, 4) for two steps."""
    scheme = _scheme(scheme)
    step, shear, bulk = (x[..., None] for x in _checked(step=step, shear=shear, bulk=bulk))
    speeds, places = np.split(np.eye(2 * scheme.steps), 2)
    past = [SimpleNamespace(t=-age, dt=1.0, u=places[age], v=speeds[age]) for age in range(scheme.steps)]
    try:
        new = scheme.advance(_Mode(shear * step**2, bulk * step**2), past, 1.0)
    except AttributeError as error:
        raise InputError(
            f"only a scheme that uses u, v and the body's solves can be analysed: {error}"
        ) from None
    return np.stack(np.broadcast_arrays(new.v, *speeds[:-1], new.u, *places[:-1]), axis=-2)


def spectral_radius(scheme: Any, step: ArrayLike, shear: ArrayLike, bulk: ArrayLike = 0) -> np.ndarray:
    """The factor by which the mode's amplitude grows in each step."""
    return abs(np.linalg.eigvals(amplification_matrix(scheme, step, shear, bulk))).max(axis=-1)


def largest_step(scheme: Any, shear: ArrayLike, bulk: ArrayLike = 0) -> np.ndarray:
    """The step below which the mode never grows, which may be infinite.

    An eigenvalue passes through −1 at Δt = 4/√(5λ − c) for FEBDF2, and at 4/√(3λ − c) for MSBDF2.
    MSBDF2 also amplifies a mode with c < λ at every small step, so its limit is then zero. The limit of
    a scheme of your own is found to 0.1%, as the first step at which the mode grows by over 10⁻⁷.
    """
    shear, bulk = _checked(shear=shear, bulk=bulk)
    if not isinstance(scheme, str):
        steps = (
            np.geomspace(0.01, 1000, 12_000) / np.sqrt(np.where(shear, shear, bulk + (bulk == 0)))[..., None]
        )
        grows = spectral_radius(scheme, steps, shear[..., None], bulk[..., None]) > 1 + 1e-7
        return np.where(grows, steps / 1.001, np.inf).min(axis=-1)
    require_choice("scheme", scheme, _NAMES)
    excess = np.maximum((5 if scheme == "febdf2" else 3) * shear - bulk, 0)
    with np.errstate(divide="ignore"):
        limit = 4 / np.sqrt(excess)
    return limit if scheme == "febdf2" else limit * (bulk >= shear)


def _scheme(scheme: Any) -> Any:
    if not isinstance(scheme, str):
        return scheme() if isinstance(scheme, type) else scheme
    require_choice("scheme", scheme, _NAMES)
    return getattr(elastodyn, scheme.upper())()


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
