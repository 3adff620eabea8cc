"""The problem on its finite element spaces: vectors, loads, supports and the system that they make."""
