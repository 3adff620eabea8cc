"""Case files: their schema, their expressions and the built-in cases."""
