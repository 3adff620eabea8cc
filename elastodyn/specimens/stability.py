"""Drucker's stability, in Hill's form: the Kirchhoff stress must rise with the logarithmic strain."""

import numpy as np

from elastodyn.specimens.specimen import Specimen

STRETCHED = ("uniaxial", "equibiaxial", "planar")
"""In an isotropic material, simple shear has the stretches of the planar mode."""


def least_stiffness(
    specimen: Specimen, mode: str, loads: np.ndarray, constants: np.ndarray | None = None
) -> np.ndarray:
    """The least eigenvalue of the long-term tangent, by set of constants and load.

    NaN where it has locked.
    """
    tangents = specimen.elastic.test(mode, loads[None], np.zeros(len(loads)), constants).tangents
    is_finite = np.isfinite(tangents).all(axis=(2, 3))
    tangents = np.where(is_finite[..., None, None], tangents, 0)
    values, axes = np.linalg.eigh(tangents.real)
    weakest = axes[..., 0]
    # Beside a huge eigenvalue, a small one is round-off.
    least = np.einsum("...i,...ij,...j->...", weakest, tangents, weakest) + 1e-12 * abs(values[..., -1])
    return np.where(is_finite, least, np.nan)


def stable_range(
    specimen: Specimen, mode: str, ends: tuple[float, float], constants: np.ndarray | None = None
) -> list[tuple[float, str]]:
    """How far the material goes from rest towards each end, and whether it is then "unstable" or "locks"."""
    found = []
    for end in ends:
        loads = np.geomspace(1, end, 800)
        least = least_stiffness(specimen, mode, loads, constants)[0].real
        stop = int(np.argmin(least > 0))
        fate = "" if least[stop] > 0 else "locks" if np.isnan(least[stop]) else "unstable"
        found.append((float(loads[max(stop - 1, 0)]) if fate else end, fate))
    return found


def described(mode: str, found: list[tuple[float, str]]) -> str:
    (low, before), (high, after) = found
    words = {"unstable": "is unstable", "locks": "locks"}
    ends = [f"{words[fate]} {side}" for fate, side in ((before, "below"), (after, "above")) if fate]
    load = "volume ratio" if mode == "volumetric" else "stretch"
    return (
        f"{mode:<12} stable from a {load} of {low:.3g} to {high:.3g}"
        + f"; it {' and '.join(ends)} that" * bool(ends)
    )
