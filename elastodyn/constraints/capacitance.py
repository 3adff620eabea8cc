"""The small system of Woodbury's formula, on one rank."""

from __future__ import annotations

import numpy as np
import scipy

from elastodyn.fem.blocks import as_sparse

# With more unknowns, factors cost more than the iterations of all the solves that a step needs.
_MOST_FACTORISED = 1200
_MOST_ITERATIONS = 80


class Capacitance:
    """Gives the forces f of springs with the stiffnesses K, from f = K (moves − N W Nᵀ f). N is by nodes.

    With K = U Σ Vᵀ, less its null space, it solves with Σ⁻¹ + Vᵀ N W Nᵀ U.
    """

    def __init__(self, N: scipy.sparse.csr_array, W: scipy.sparse.csr_array, K: np.ndarray) -> None:
        self._N, self._transposed, self._W, self._dim = N, N.T.tocsr(), W, K.shape[1]
        if is_symmetric := abs(K - K.swapaxes(1, 2)).max() <= 1e-13 * abs(K).max():
            sizes, left = np.linalg.eigh(K)
            right = left.swapaxes(1, 2)
        else:
            left, sizes, right = np.linalg.svd(K)
        counts = (abs(sizes) > 1e-9 * abs(sizes).max(axis=1, keepdims=True)).ravel()
        self._left, self._right = as_sparse(left)[:, counts], as_sparse(right)[counts]
        self._compliances, self._factors = 1 / sizes.ravel()[counts], None
        if not is_symmetric or counts.sum() <= _MOST_FACTORISED or (self._compliances < 0).any():
            self._factorise()
            return
        diagonal = self._right.power(2) @ (N.power(2) @ W.diagonal().reshape(-1, self._dim)).ravel()
        self._jacobi = scipy.sparse.diags_array(1 / (diagonal + self._compliances))

    def forces(self, moves: np.ndarray) -> np.ndarray:
        rhs = self._right @ moves.ravel()
        if self._factors is None:
            operator = scipy.sparse.linalg.LinearOperator((len(rhs),) * 2, self._product, dtype=float)
            x, failed = scipy.sparse.linalg.cg(
                operator, rhs, rtol=1e-10, maxiter=_MOST_ITERATIONS, M=self._jacobi
            )
            # As where heavy nodes face light ones.
            if failed:
                self._factorise()
        return (self._left @ (x if self._factors is None else self._factors.solve(rhs))).reshape(moves.shape)

    def _product(self, x: np.ndarray) -> np.ndarray:
        pushes = self._transposed @ (self._left @ x).reshape(-1, self._dim)
        moves = self._N @ (self._W @ pushes.ravel()).reshape(-1, self._dim)
        return self._right @ moves.ravel() + self._compliances * x

    def _factorise(self) -> None:
        N = scipy.sparse.kron(self._N, scipy.sparse.eye_array(self._dim), "csr")
        matrix = (self._right @ N) @ self._W @ (N.T @ self._left) + scipy.sparse.diags_array(
            self._compliances
        )
        self._factors = scipy.sparse.linalg.splu(
            matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True}
        )
