"""A homogeneous block of a material, pulled along x or sheared in the x-y plane."""

import math
from collections.abc import Callable, Sequence
from functools import cache, cached_property, partial
from importlib.resources import files
from numbers import Real
from typing import Any, ClassVar, NamedTuple

import dolfinx
import numpy as np
import ufl
from mpi4py import MPI
from ufl.core.expr import Expr

from elastodyn.errors import InputError
from elastodyn.fem.history import FOREVER
from elastodyn.mechanics.history import PointHistory
from elastodyn.mechanics.kinematics import volume_ratio
from elastodyn.mechanics.material import Material
from elastodyn.mechanics.sections import Section
from elastodyn.mechanics.solid import Solid
from elastodyn.mechanics.values import Time
from elastodyn.meshes.domain import Domain
from elastodyn.meshes.shapes import box
from elastodyn.operators.fused.code import Code
from elastodyn.operators.fused.lowering import Lowering, NotFusable
from elastodyn.plumbing.jit import Library

STEP = 1e-60
"""A constant's imaginary part, with which that of a result is so many times its derivative."""

# The logarithmic strains for a unit of each load, and how many of them are prescribed.
_PATHS = {
    "uniaxial": ([[1, -0.5, -0.5]], 1),
    "equibiaxial": ([[1, 1, -2]], 2),
    "planar": ([[1, 0, -1]], 2),
    "biaxial": ([[1, 0, -1], [0, 1, -1]], 2),
    "volumetric": ([[1 / 3, 1 / 3, 1 / 3]], 3),
}
MODES = (*_PATHS, "simple-shear")


class Stresses(NamedTuple):
    """By set of constants, load and step. They are NaN from where the material locks or finds no equilibrium.

    A volumetric test has the mean stress in both.
    """

    nominal: np.ndarray
    true: np.ndarray
    tangents: np.ndarray
    """By set and step: the derivatives of the Kirchhoff stresses in the logarithmic strains."""


class Specimen:
    """`vary` puts `count` placeholders in the material, whose values are given with each test."""

    def __init__(
        self, material: Material, vary: Callable[[Sequence[Expr]], Material] | None = None, count: int = 0
    ) -> None:
        self.material, self._vary, self._count = material, vary or (lambda _: material), count
        self.is_compressible = material.bulk_modulus < math.inf

    @np.errstate(all="ignore")
    def test(
        self,
        mode: str,
        loads: np.ndarray,
        steps: np.ndarray | None = None,
        constants: np.ndarray | None = None,
    ) -> Stresses:
        """`loads` has a row of stretches, or two if biaxial, or else of shears or volume ratios.

        The material starts at rest. With no `steps` in time, it is fully relaxed throughout.
        """
        if mode == "volumetric" and not self.is_compressible:
            raise InputError("a volumetric test needs a compressible material. Give it a bulk modulus")
        steps = np.full(loads.shape[1], FOREVER) if steps is None else steps
        constants = np.zeros((1, 0)) if constants is None else constants
        if mode == "simple-shear":
            _, stress, tangents = self._sheared.follow(loads.T, 1, steps, constants)
            return Stresses(stress.swapaxes(1, 2), stress.swapaxes(1, 2), tangents)
        (directions, given), size = _PATHS[mode], 2 + self.is_compressible
        path = (np.log(loads.T) @ directions)[:, :size]
        strain, stress, tangents = self._pulled.follow(path, given, steps, constants)
        volume = np.exp(strain.sum(axis=2))[:, None] if self.is_compressible else 1
        if mode == "volumetric":
            return Stresses(mean := stress.mean(axis=2)[:, None] / volume, mean, tangents)
        stress = stress.swapaxes(1, 2)[:, : len(loads)]
        return Stresses(stress / loads, stress / volume, tangents)

    def with_changes(self, **changes: Any) -> "Specimen":
        return Specimen(self.material._with(**changes), lambda x: self._vary(x)._with(**changes), self._count)

    @cached_property
    def elastic(self) -> "Specimen":
        """Without its memory, but for variables of the user's own."""
        return self.with_changes(prony=None, viscosity=0.0, mullins=None)

    @cached_property
    def _pulled(self) -> "_Kernel":
        return _Kernel(self.material, self._vary, self._count, 2 + self.is_compressible)

    @cached_property
    def _sheared(self) -> "_Kernel":
        return _Kernel(self.material, self._vary, self._count, 1)


class _ComplexCode(Code):
    operators: ClassVar = Code.operators | {
        "lt": "creal({}) < creal({})",
        "le": "creal({}) <= creal({})",
        "eq": "creal({}) == creal({})",
        "not": "!{}",
    }


class _Kernel:
    """The strain is a shear if its `size` is 1. Otherwise it is logarithmic, with J = 1 if the size is 2."""

    def __init__(
        self, material: Material, vary: Callable[[Sequence[Expr]], Material], count: int, size: int
    ) -> None:
        self._size, self._code = size, _ComplexCode()
        try:
            width = self._print(material, vary, count)
        except (NotFusable, TypeError, NotImplementedError) as error:
            raise InputError(
                f"the energy of {type(material).__name__} cannot be tested by itself ({error}). Write it, "
                f"and "
                "all that it does with its constants, in UFL's elementary functions"
            ) from error
        sizes = {"SIZE": size, "VALUES": width, "CONSTANTS": count, "STEP": STEP}
        sources = {
            name: files(__package__).joinpath(name).read_text() for name in ("specimen.c", "specimen.h")
        }
        sources["point.h"] = "".join(f"#define {k} {x}\n" for k, x in sizes.items()) + self._code.source
        self._library = Library(MPI.COMM_SELF, sources, main="specimen.c", header="specimen.h")
        self._code.update_uniforms()

    def follow(
        self, path: np.ndarray, given: int, steps: np.ndarray, constants: np.ndarray
    ) -> list[np.ndarray]:
        """The strains, the Kirchhoff stresses and the tangents."""
        size, shape = self._size, (len(constants), len(path))
        results = np.full((*shape, 2 + size, size), np.nan, dtype=complex)
        arrays = (
            path.astype(float, "C"),
            steps.astype(float),
            constants.astype(complex, "C"),
            self._code.uniforms,
        )
        self._library.functions.follow(*shape, given, *map(self._library.doubles, (*arrays, results)))
        return [results[:, :, 0], results[:, :, 1], results[:, :, 2:]]

    def _print(self, material: Material, vary: Callable[[Sequence[Expr]], Material], count: int) -> int:
        """Write the function `respond`, and return how many values the point keeps."""
        mesh: dolfinx.mesh.Mesh = _cell().mesh
        lower, size = Lowering(mesh, Section(_cell())), self._size

        def inputs(name: str, count: int) -> list[Expr]:
            return [lower.placeholder([node], ()) for node in lower.inputs(name, count)]

        varied = vary(inputs("at->constant", count))
        bulk = varied.bulk if isinstance(varied.bulk, Expr) else material.bulk_modulus
        varied = varied._with(bulk=None, poisson=None, active=None, **_directions(varied))
        derivative = lower.derivative if size == 1 else partial(_along_axes, lower)
        solid = Solid(varied, Time(mesh), 3).differentiated_by(derivative)

        G, old = (_gradient(inputs(name, size)) for name in ("strain", "at->old"))
        if solid.history:
            dt = lower.placeholder([lower.graph.input("at->dt")], ())
            rate = (G - old) / ufl.conditional(ufl.gt(dt, 0), dt, FOREVER)
            P, values, *_ = solid.respond(G, PointHistory(old, inputs("at->value", solid.width), dt, rate))
        else:
            P, values = solid.deviatoric_stress(G), []
        principal = [P[i, i] * (1 + G[i, i]) for i in range(3)]
        if size == 3:
            stress = [x + bulk * volume_ratio(G) * solid.law.strain(volume_ratio(G)) for x in principal]
        else:
            stress = [P[0, 1]] if size == 1 else [x - principal[2] for x in principal[:2]]
        nodes, one = lower(ufl.as_vector(stress)), lower.graph.number(1)
        columns = [lower.graph.directional(nodes, {node: one}) for node in lower.inputs("strain", size)]
        outputs = {
            "stress": nodes,
            "tangent": [node for row in zip(*columns, strict=True) for node in row],
            "values": [lower(ufl.as_ufl(value))[0] for value in values],
        }
        if lower.fields:
            raise NotFusable("it varies in space")
        self._code.add("respond", "const Point *at, const vec *strain", outputs)
        return solid.width


@cache
def _cell() -> Domain:
    """UFL's constants need a mesh."""
    return box((0, 0, 0), (1, 1, 1), (1, 1, 1), comm=MPI.COMM_SELF)


def _gradient(strain: list[Expr]) -> Expr:
    if len(strain) == 1:
        return ufl.as_matrix([[0, strain[0], 0], [0, 0, 0], [0, 0, 0]])
    return _diagonal([ufl.exp(x) - 1 for x in [*strain, -strain[0] - strain[1]][:3]])


def _diagonal(entries: Any) -> Expr:
    return ufl.as_matrix([[entries[i] if i == j else 0 for j in range(3)] for i in range(3)])


def _along_axes(lower: Lowering, function: Callable[[Expr], Expr], at: Expr) -> Expr:
    """The diagonal of a derivative. The grips bear any shear."""
    entries = ufl.as_vector([at[i, i] for i in range(3)])
    return _diagonal(lower.derivative(lambda x: function(_diagonal(x)), entries))


def _directions(material: Material) -> dict[str, tuple[int, ...]]:
    """Unless they are plain vectors, the fibre is along x and the sheet along y."""
    given = {name: x for name in ("fibre", "sheet") if (x := getattr(material, name)) is not None}
    is_plain = all(
        isinstance(x, list | tuple | np.ndarray) and all(isinstance(y, Real) for y in x)
        for x in given.values()
    )
    return {} if is_plain else {name: (1, 0, 0) if name == "fibre" else (0, 1, 0) for name in given}
