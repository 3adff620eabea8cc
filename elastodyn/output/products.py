"""The few files that an analysis other than a run leaves in a folder."""

import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from mpi4py import MPI

from elastodyn.errors import InputError, RunError
from elastodyn.output import files
from elastodyn.plumbing.parallel import on_root


def require_room(comm: MPI.Comm, folder: Path, names: Iterable[str], overwrite: bool) -> None:
    """Refuse a folder in which writing would replace a file."""

    def check() -> None:
        if os.path.lexists(folder) and not folder.is_dir():
            raise InputError(f"{folder} is a file, not a folder")
        if not overwrite and (taken := [name for name in names if os.path.lexists(folder / name)]):
            raise InputError(
                f"{folder} already has {', '.join(taken[:5])}. Choose another folder, or replace them with "
                "--overwrite (overwrite=True in Python)"
            )

    on_root(comm, check)


def write_products(
    comm: MPI.Comm, folder: Path, products: Mapping[str, str | Callable[..., Any]], overwrite: bool
) -> list[Path]:
    """Each is a text; or for a PNG file a function that returns a figure, and for any other one that
    writes."""
    require_room(comm, folder, products, overwrite)

    def write() -> None:
        try:
            for name, product in products.items():
                (path := folder / name).parent.mkdir(parents=True, exist_ok=True)
                with files.replacing(path) as partial:
                    if isinstance(product, str):
                        partial.write_text(product, encoding="utf-8")
                    elif path.suffix == ".png":
                        product().savefig(partial, format="png", dpi=150)
                    else:
                        product(partial)
        except OSError as error:
            raise RunError(f"cannot write in {folder}: {error}") from None

    on_root(comm, write)
    return [folder / name for name in products]


def csv_text(columns: Mapping[str, Iterable[Any]]) -> str:
    rows = (
        [x if isinstance(x, str) else f"{x:.10g}" for x in row] for row in zip(*columns.values(), strict=True)
    )
    return "".join(",".join(row) + "\n" for row in [columns, *rows])
