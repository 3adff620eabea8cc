"""Choosing the size of each step, and for `auto` its kind."""
