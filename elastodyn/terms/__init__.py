"""The terms of the momentum balance beside the stress."""
