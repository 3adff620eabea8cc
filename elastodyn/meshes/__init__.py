"""Built-in shapes, mesh files and named regions."""
