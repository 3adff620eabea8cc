"""A fused kernel for the values that are wanted at every step. FFCx's would cost as much as the step."""

from collections.abc import Collection
from pathlib import Path

import dolfinx
import numpy as np
import ufl
from ufl.algorithms import extract_coefficients
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.apply_derivatives import apply_derivatives
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_post_traversal

from elastodyn.discrete.model import Model, chunks
from elastodyn.operators.fused.batches import c_sources, element_header, kernel_order
from elastodyn.operators.fused.code import Code
from elastodyn.operators.fused.lowering import Lowering, NotFusable
from elastodyn.plumbing.jit import Library, PointValues
from elastodyn.schemes.state import State


class FusedValues:
    """A vector expression in ∇`u` and `p`, for any of `cells`.

    Whatever else varies in space, such as a fibre, is evaluated once and stored. It raises NotFusable if that
    holds one of the `changing` Functions.
    """

    def __init__(
        self,
        model: Model,
        expression: Expr,
        cells: np.ndarray,
        u: dolfinx.fem.Function,
        p: dolfinx.fem.Function,
        changing: Collection[dolfinx.fem.Function],
    ) -> None:
        mesh, element, dim = model.mesh, model.element, model.dim
        if mesh.ufl_domain().ufl_coordinate_element().degree > 2:
            raise NotFusable("the velocity's element cannot hold the mesh's geometry")
        lower = Lowering(mesh)
        along_x, along_u = (lower.placeholder(lower.inputs(x, dim * dim), (dim, dim)) for x in ("dx", "du"))
        values = lower(_replaced(expression, {ufl.grad(u): along_u * ufl.inv(along_x), p: lower.p}))
        fields = list(lower.fields.values())
        functions = {function for field in fields for function in extract_coefficients(field)}
        if not functions.isdisjoint(changing):
            raise NotFusable("it needs more of the state than the deformation and the pressure")

        self._code = Code()
        self._code.add("values_at", "const Point *at, const vec *dx, const vec *du, vec p", {"out": values})
        sources = {name: text for name, text in c_sources().items() if name.endswith(".h")}
        sources |= {path.name: path.read_text() for path in Path(__file__).parent.glob("fused_values.[ch]")}
        sources["physics.h"] = self._code.source
        sources["element.h"] = element_header(element, False, len(fields), "double")
        sources["element.h"] += f"#define WIDTH {len(values)}\n"
        self._library = Library(model.comm, sources, main="fused_values.c", header="fused_values.h")

        self._shape, self._cells = (len(values), len(element.points)), cells
        self._dofmaps = [
            self._integers(layout.space.dofmap.list[:, kernel_order(element, member)])
            for layout, member in ((model.vectors, element.velocity), (model.scalars, element.pressure))
        ]
        self._x = np.ascontiguousarray(model.vectors.coordinates[:, :dim])
        self._fields = np.zeros((len(model.domain.cells()), len(element.points), len(fields)))
        self._functions = [(function.x.array, function.x.array.copy()) for function in functions]
        if fields:
            self._field_values = PointValues(mesh, ufl.as_vector(fields), element.points)
            self._store_fields()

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
        filled = np.concatenate([cells, cells[-1:].repeat(-len(cells) % kernel.lanes())])
        out = np.empty((*self._shape, len(filled)))
        arrays = map(
            self._library.doubles, (self._x, state.u, state.p, self._fields, self._code.uniforms, out)
        )
        kernel.evaluate(len(filled), self._integers(filled), *self._dofmaps, *arrays)
        return out[..., : len(cells)]

    def _store_fields(self) -> None:
        for some in chunks(self._cells):
            self._fields[some] = self._field_values(some)

    def _integers(self, array: np.ndarray) -> object:
        return self._library.ffi.from_buffer("int[]", np.ascontiguousarray(array, dtype=np.int32))


def _replaced(expression: Expr, replacements: dict[Expr, Expr]) -> Expr:
    """Gradients of what is replaced, such as ∇p, stay as they are."""
    expression = apply_derivatives(apply_algebra_lowering(expression))
    rebuilt = dict(replacements)
    for node in unique_post_traversal(expression):
        if not isinstance(node, ufl.classes.Grad) and any(x in rebuilt for x in node.ufl_operands):
            rebuilt[node] = node._ufl_expr_reconstruct_(*(rebuilt.get(x, x) for x in node.ufl_operands))
    return rebuilt.get(expression, expression)
