"""The jobs of peers.py, each written for elastodyn and for its peer."""
