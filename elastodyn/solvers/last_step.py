"""One more step after CG, which costs nothing."""

import math

from petsc4py import PETSc

# Beyond this the step gains too little. Below the other, a few Ritz values are not to be trusted.
_WEAKEST, _STRONGEST = 0.6, 0.25


class LastStep:
    """CG preconditions its last residual only to test it. Adding that vector cuts the error again.

    With the preconditioned eigenvalues between a and b, the weight 2/(a + b) cuts it to (b − a)/(b + a) of
    itself. CG may therefore stop that much sooner. Its own Ritz values give a and b.
    """

    def __init__(self, ksp: PETSc.KSP) -> None:
        self._ksp = ksp
        ksp.setComputeSingularValues(True)
        self.forget()

    def forget(self) -> None:
        """Start again, for a new preconditioner."""
        self._least, self._largest, self._iterations = math.inf, 0.0, 0

    @property
    def reduction(self) -> float:
        """The share of CG's error that the step will leave."""
        ksp = self._ksp
        is_usual = ksp.getType() == "cg" and ksp.getNormType() == PETSc.KSP.NormType.PRECONDITIONED
        if not is_usual or self._iterations < 3:
            return 1.0
        spread = (self._largest - self._least) / (self._largest + self._least)
        return max(spread, _STRONGEST) if spread < _WEAKEST else 1.0

    def weight(self) -> float:
        """That of the preconditioned residual, after a solve."""
        if self._ksp.getType() == "cg" and (iterations := self._ksp.getIterationNumber()):
            largest, least = self._ksp.computeExtremeSingularValues()
            self._least, self._largest = min(self._least, least), max(self._largest, largest)
            self._iterations = max(self._iterations, iterations)
        return 2 / (self._least + self._largest) if self.reduction < 1 else 0.0
