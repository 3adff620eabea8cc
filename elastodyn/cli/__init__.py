"""The command line."""

from elastodyn.cli.main import main

__all__ = ["main"]
