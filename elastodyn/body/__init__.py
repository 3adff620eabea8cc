"""The solves that a scheme takes its steps with."""
