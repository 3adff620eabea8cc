"""Finite element spaces, vectors, lumping and integration."""
