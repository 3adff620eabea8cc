"""The [curves] section of a case."""

import re
from collections.abc import Callable
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from mpi4py import MPI
from numpy.typing import ArrayLike

from elastodyn.case.expressions import require_name
from elastodyn.case.schema import CURVE, Table
from elastodyn.errors import InputError, require_number
from elastodyn.mechanics.values import Curve
from elastodyn.plumbing.parallel import on_root

_ADVISED_KEY = re.compile(rf"\b(?=(?:{'|'.join(CURVE)}) = )")


class CaseCurve(Curve):
    """`source` says where it comes from, as in `"Time" and "Load" of pulse.csv`."""

    name: str
    source: str

    def __init__(self, times: ArrayLike, values: ArrayLike, name: str, source: str) -> None:
        super().__init__(times, values)
        vars(self).update(name=name, source=source)


def build_curves(tables: Table, comm: MPI.Comm) -> dict[str, Curve]:
    """The curves by the names that formulas see."""
    if not tables:
        return {}
    # Its patterns take a while to compile.
    from elastodyn.case.tables import TableFile

    curves: dict[str, Curve] = {}
    # The channels of one record follow one another, and share one reading of it.
    open_table = lru_cache(maxsize=1)(TableFile)
    for name, table in tables.items():
        try:
            plain = require_name(name, curves)
            curves[plain] = on_root(comm, partial(_curve, name, open_table, **table))
        except InputError as error:
            # With their section, the keys that it advises work in --set as they stand.
            advice = f"curves.{name}.".join(_ADVISED_KEY.split(str(error)))
            raise InputError(f"curves.{name:.80}: {advice}") from None
    return curves


def _curve(name: str, open_table: Callable[..., Any], **keys: Any) -> Curve:
    is_scaled = "time_scale" in keys
    scale = require_number("time_scale", keys.pop("time_scale", 1), above=0)
    origin = require_number("time_origin", keys.pop("time_origin", 0))
    if "file" in keys:
        table = open_table(Path(keys.pop("file")), keys.pop("encoding", None))
        curve, source = table.curve(**keys, is_scaled=is_scaled)
    else:
        curve, source = Curve(**keys), "times and values of the case file"
    return CaseCurve(scale * (curve.times - origin), curve.values, name, source)
