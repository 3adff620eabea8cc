"""A fused kernel for the values that are wanted at every step. FFCx's would cost as much as the step."""

from pathlib import Path

import numpy as np
import ufl
from ufl.algorithms import extract_coefficients
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.apply_derivatives import apply_derivatives
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_post_traversal

from elastodyn.fem.model import Model, chunks
from elastodyn.loop.catalogue import Catalogue
from elastodyn.mechanics.cellwise import is_quadrature
from elastodyn.operators.base import Operators
from elastodyn.operators.fused.code import Code
from elastodyn.operators.fused.layout import c_sources, element_header, kernel_order
from elastodyn.operators.fused.lowering import Lowering, NotFusable
from elastodyn.plumbing.jit import Library, PointValues
from elastodyn.state import State

_C_TYPES = {"int32": "int[]", "int64": "long[]", "float64": "double[]"}


class FusedValues:
    """A vector of a catalogue's expressions, in the cells of one part.

    Whatever varies in space but not with the state, such as a fibre, is evaluated once and stored. It raises
    NotFusable for the displacement or the velocity themselves, and for the gradient of the pressure.
    """

    def __init__(self, catalogue: Catalogue, operators: Operators, part: int, expression: Expr) -> None:
        model = catalogue.model
        element, self._part, self._cells = model.element, part, model.parts[part].cells
        if model.mesh.ufl_domain().ufl_coordinate_element().degree > 2:
            raise NotFusable("the velocity's element cannot hold the mesh's geometry")
        lower = Lowering(model.mesh, model.section)
        entries = lower(_replaced(expression, _placeholders(catalogue, part, lower)))
        fields = list(lower.fields.values())
        functions = {function for field in fields for function in extract_coefficients(field)}
        if functions & {catalogue.u, catalogue.v, catalogue.p, *catalogue.history_functions(part)}:
            raise NotFusable("it needs more of the state than the stress does")

        self._code = Code()
        self._code.add("entries_at", "const Point *at, vec p", {"out": entries})
        self._layout = operators.layouts.get(part) if "at->value" in self._code.source else None
        sizes = {
            "WIDTH": len(entries),
            "VALUES": self._layout.width if self._layout else 0,
            "IS_VISCOUS": int("at->slopes[2]" in self._code.source),
        }
        self._library = _compiled(model, self._code.source, len(fields), sizes)
        self._shape = (len(entries), len(element.points))

        self._fields = np.zeros((len(model.domain.cells()), len(element.points), len(fields)))
        self._functions = [(function.x.array, function.x.array.copy()) for function in functions]
        if fields:
            self._field_values = PointValues(model.mesh, ufl.as_vector(fields), element.points)
            self._store_fields()
        self._describe_body(model)

    def refresh(self) -> None:
        """Follow the time, and any change in the expression's Constants and Functions."""
        self._code.update_uniforms()
        if not all(np.array_equal(live, seen) for live, seen in self._functions):
            for live, seen in self._functions:
                seen[:] = live
            self._store_fields()

    def __call__(self, state: State, cells: np.ndarray) -> np.ndarray:
        """The values, as (entry, point, cell). Not collective."""
        kernel = self._library.functions
        filled = np.concatenate([cells, cells[-1:].repeat(-len(cells) % kernel.lanes())], dtype=np.int32)
        out = np.empty((*self._shape, len(filled)))
        variables = state.variables.get(self._part, self._no_variables)
        arrays = map(self._library.doubles, (state.u, state.rate, state.p, variables, out))
        kernel.evaluate(self._body, len(filled), self._library.ffi.from_buffer("int[]", filled), *arrays)
        return out[..., : len(cells)]

    def _store_fields(self) -> None:
        for some in chunks(self._cells):
            self._fields[some] = self._field_values(some)

    def _describe_body(self, model: Model) -> None:
        element, slots = model.element, np.zeros(len(model.domain.cells()), dtype=np.int64)
        self._no_variables = self._layout.zeros() if self._layout else np.zeros(0)
        if self._layout:
            batches, points, width, lanes = self._no_variables.shape
            starts = np.arange(batches).reshape(-1, 1, 1, 1) * points * width * lanes + np.arange(lanes)
            slots[self._cells] = self._layout.read(starts, self._cells).ravel()
        arrays = {
            "nodes": model.vectors.space.dofmap.list[:, kernel_order(element, element.velocity)],
            "corners": model.scalars.space.dofmap.list[:, kernel_order(element, element.pressure)],
            "x": model.vectors.coordinates[:, : model.dim],
            "fields": self._fields,
            "slots": slots,
            "uniforms": self._code.uniforms,
        }
        ffi = self._library.ffi
        # The structure does not keep its arrays alive.
        self._members = {
            name: ffi.from_buffer(_C_TYPES[array.dtype.name], np.ascontiguousarray(array))
            for name, array in arrays.items()
        }
        self._body = ffi.new("Body *", self._members)


def _compiled(model: Model, physics: str, fields: int, sizes: dict[str, int]) -> Library:
    sources = {name: text for name, text in c_sources().items() if name.endswith(".h")}
    sources |= {path.name: path.read_text() for path in Path(__file__).parent.glob("fused_values.[ch]")}
    sources["physics.h"] = physics
    sources["element.h"] = element_header(model, "double", {"FIELDS": fields, **sizes})
    return Library(model.comm, sources, main="fused_values.c", header="fused_values.h")


def _placeholders(catalogue: Catalogue, part: int, lower: Lowering) -> dict[Expr, Expr]:
    """What the kernel offers in place of the catalogue's Functions."""
    dim = catalogue.model.dim
    of_x, of_u, of_rate = (
        lower.placeholder(lower.inputs(f"at->slopes[{k}]", dim * dim), (dim, dim)) for k in range(3)
    )
    found = {ufl.grad(catalogue.u): of_u * ufl.inv(of_x), catalogue.p: lower.p}
    radial = {catalogue.u: 1}
    for function in catalogue.history_functions(part):
        if is_quadrature(function):
            found[function] = lower.placeholder(lower.inputs("at->value", len(function)), function.ufl_shape)
        else:
            found[ufl.grad(function)] = of_rate * ufl.inv(of_x)
            radial[function] = 2
    for function, k in radial.items() if catalogue.model.section.has_hoop else ():
        found[function[0]] = lower.placeholder([lower.graph.input(f"at->slopes[{k}][4]")], ())
    return found


def _replaced(expression: Expr, replacements: dict[Expr, Expr]) -> Expr:
    """Gradients of what is replaced, such as ∇p, stay as they are."""
    expression = apply_derivatives(apply_algebra_lowering(expression))
    rebuilt = dict(replacements)
    for node in unique_post_traversal(expression):
        if not isinstance(node, ufl.classes.Grad) and any(x in rebuilt for x in node.ufl_operands):
            rebuilt[node] = node._ufl_expr_reconstruct_(*(rebuilt.get(x, x) for x in node.ufl_operands))
    return rebuilt.get(expression, expression)
