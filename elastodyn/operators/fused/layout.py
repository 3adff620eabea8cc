"""What all the C kernels assume of the element and of their arrays."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from elastodyn.fem.elements import TaylorHood
from elastodyn.fem.model import Model


def c_sources() -> dict[str, str]:
    return {path.name: path.read_text() for path in Path(__file__).parent.glob("*.[ch]")}


def aligned(shape: tuple[int, ...], dtype: type = np.float64) -> np.ndarray:
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    memory = np.zeros(size + 64, dtype=np.uint8)
    return memory[-memory.ctypes.data % 64 :][:size].view(dtype).reshape(shape)


def kernel_order(element: TaylorHood, member: object) -> np.ndarray:
    """Sum factorisation needs the nodes in lexicographic order, as Basix has the Gauss points."""
    points = member.basix_element.points  # type: ignore[attr-defined]
    return np.arange(len(points)) if element.is_simplex else np.lexsort(points.round(6).T[::-1])


def element_header(model: Model, stored_type: str, sizes: Mapping[str, int]) -> str:
    """The element's sizes and tables, and a kernel's own `sizes`."""
    element = model.element
    tables = {"WEIGHT_TABLE": element.weights}
    if element.is_simplex:
        velocity = element.velocity.basix_element.tabulate(1, element.points)[..., 0]
        tables["VELOCITY_SLOPE_TABLE"] = np.moveaxis(velocity[1:], 0, -1)
        tables["VELOCITY_VALUE_TABLE"] = velocity[0]
        tables["PRESSURE_VALUE_TABLE"] = element.pressure.basix_element.tabulate(0, element.points)[0, ..., 0]
    macros = {
        "DIM": element.dim,
        "HOOP": int(model.section.has_hoop),
        "TENSOR": len(model.section.entries),
        "NODES": element.velocity.dim,
        "CORNERS": element.pressure.dim,
        "POINTS": len(element.points),
        "IS_SIMPLEX": int(element.is_simplex),
        "STORED_TYPE": stored_type,
        **sizes,
        **{name: repr(x.tolist()).replace("[", "{").replace("]", "}") for name, x in tables.items()},
    }
    return "".join(f"#define {name} {value}\n" for name, value in macros.items())
