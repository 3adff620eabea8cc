"""The discrete equations, summed from their terms, and their solution at one time."""
