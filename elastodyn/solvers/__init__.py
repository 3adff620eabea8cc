"""The field-split Schur solve, Newton's method and the eigenvalue estimate."""
