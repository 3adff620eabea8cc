"""Finding input that has no effect and runs that have lost their accuracy, apart from the numerics."""
