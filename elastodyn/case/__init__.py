"""Case files: their schema, their expressions and the built-in cases."""

from pathlib import Path

BUILTIN = {path.stem: path for path in sorted(Path(__file__).with_name("builtin").glob("*.toml"))}
