"""A material in homogeneous tests, which need no mesh."""
