"""Prescribed displacements, rollers and rigid bodies, and the inverse mass on the motions that they allow."""
