"""The measurements behind performance.py."""
