"""The matrix-free path: C loops over batches of cells, around pointwise code generated from UFL."""
