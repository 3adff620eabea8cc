"""Runs in time and static runs: how each starts, advances and limits its steps."""
