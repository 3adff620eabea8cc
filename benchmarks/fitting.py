"""Three Ogden terms, fitted to three noisy modes, and the same by FElupe if that is installed."""

import time
from importlib.util import find_spec

import numpy as np
from common import Report, Row

import elastodyn as ed

# Ogden's own constants for Treloar's rubber, and the largest stretch and the thinning of each mode.
MU, ALPHA = np.array([0.63, 0.0012, -0.01]), np.array([1.3, 5, -2])
MODES = {"uniaxial": (7.6, -0.5), "equibiaxial": (4.45, -2), "planar": (5, -1)}


def race(seed: int) -> Row:
    random, data = np.random.default_rng(seed), {}
    for mode, (most, thinning) in MODES.items():
        x = np.linspace(1.05, most, 20)
        stress = (x[:, None] ** ALPHA - x[:, None] ** (thinning * ALPHA)) @ MU / x
        data[mode] = np.array([x, stress * (1 + 0.02 * random.standard_normal(len(x)))])
    start = time.perf_counter()
    found = ed.fit(
        ed.Ogden, [ed.MaterialTest(mode, stretch=x, nominal_stress=y) for mode, (x, y) in data.items()]
    )
    squares = sum(
        ((fitted - y) ** 2).sum() for fitted, (_, y) in zip(found.predictions, data.values(), strict=True)
    )
    row = {"seed": seed, "seconds": time.perf_counter() - start, "squares": float(squares)}
    if find_spec("felupe") and find_spec("tensortrax"):
        import felupe

        # It starts from the true constants, in its own convention.
        peer, start = felupe.Hyperelastic(felupe.ogden, mu=MU * ALPHA / 2, alpha=ALPHA), time.perf_counter()
        _, result = peer.optimize(
            **dict(zip(("ux", "bx", "ps"), data.values(), strict=True)), incompressible=True
        )
        row |= {"felupe_seconds": time.perf_counter() - start, "felupe_squares": float(2 * result.cost)}
    return row


if __name__ == "__main__":
    report = Report(__file__, __doc__)
    report.table("fitting", [report.progress(race(seed)) for seed in range(8 if report.full else 1)])
