"""Finding the constants of a material from measurements."""
