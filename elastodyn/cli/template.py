"""`elastodyn init`, which loads no solver."""

import re
from argparse import Namespace
from pathlib import Path

from mpi4py import MPI

from elastodyn.case import BUILTIN
from elastodyn.cli.console import say
from elastodyn.errors import InputError
from elastodyn.plumbing.parallel import on_root


def init(options: Namespace) -> None:
    path = Path(options.name if options.name.endswith(".toml") else f"{options.name}.toml")

    def write() -> None:
        try:
            with path.open("xb") as file:
                file.write(BUILTIN[path.stem].read_bytes() if path.stem in BUILTIN else _template())
        except FileExistsError:
            raise InputError(f"{path} already exists, and was left as it is") from None
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from None

    on_root(MPI.COMM_WORLD, write)
    say(f"Wrote {path}. Edit it, then try: elastodyn check {path}")


def _template() -> bytes:
    """The twisting column, with its scheme and step left to `auto`."""
    text = BUILTIN["twisting-column"].read_text(encoding="utf-8")
    advice = "# The scheme and the step pick themselves. To choose them instead:"
    text = re.sub(r"(?m)^# The paper's scheme and step.*", advice, text)
    text = re.sub(r"(?m)^(scheme = \S+)  ", r"# \1", text)
    return re.sub(r"(?m)^step = ", "# step = ", text).encode()
