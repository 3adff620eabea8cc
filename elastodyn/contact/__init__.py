"""Gaps, friction and the active set."""
