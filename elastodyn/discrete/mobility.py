"""W, which turns the forces of a step into accelerations."""

from elastodyn.discrete.vectors import Layout, Term, Vector


class Mobility:
    """The inverse of a step's inertia on the free entries, and zero on the prescribed ones."""

    is_diagonal = True

    def __init__(self, vectors: Layout, diagonal: Vector) -> None:
        self._vectors = vectors
        self.diagonal = diagonal

    def apply(self, *forces: Term, out: Vector | None = None) -> Vector:
        """W Σ weight × force. `out` may be one of the forces."""
        return self._vectors.combine(*forces, scale=self.diagonal, out=out)
