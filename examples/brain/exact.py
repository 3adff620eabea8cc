"""The exact small strain in a viscoelastic sphere whose surface is turned about an axis.

Each spherical shell turns rigidly. In Laplace space, with Θ the surface's angle and a its radius, the shear
between the shells is Θ q a i₂(qr)/i₁(qa) sin θ, where q = s √(ρ/G(s)), θ is the angle from the axis, and iₙ
are the modified spherical Bessel functions. The largest principal strain is half of its magnitude.
"""

import numpy as np
from scipy.special import ive


def principal_strain(material, radius, spin, end):
    """Times, and the strain at each time in 200 × 40 parts of the sphere that have equal volumes."""
    r = radius * np.cbrt((np.arange(200) + 0.5) / 200)
    sine = np.sqrt(1 - ((np.arange(40) + 0.5) / 40) ** 2)

    # The Laplace transform is the Fourier transform of a damped signal, here over four times the run.
    t = np.linspace(0, 4 * end, 2000, endpoint=False)
    damping = 3 / end
    s = damping + 2j * np.pi * np.fft.rfftfreq(len(t), t[1])[:, None]
    angle = np.fft.rfft(spin(t) * np.exp(-damping * t))[:, None] / s

    terms = material["prony"]
    instantaneous = material["shear"] / (1 - sum(term["g"] for term in terms))
    modulus = instantaneous * (1 - sum(term["g"] / (1 + s * term["tau"]) for term in terms))
    q = s * np.sqrt(material["density"] / modulus)
    unscaling = np.exp(q.real * (r - radius)) * np.sqrt(radius / r)
    bessel_ratio = ive(2.5, q * r) / ive(1.5, q * radius) * unscaling
    shear = np.fft.irfft(angle * q * radius * bessel_ratio, axis=0) * np.exp(damping * t)[:, None]

    during = t <= end
    return t[during], (abs(shear[during, :, None]) * sine / 2).reshape(during.sum(), -1)
