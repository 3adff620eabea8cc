"""A problem on its finite element spaces: all that does not depend on the operator path."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

import basix.ufl
import dolfinx
import dolfinx.fem.petsc
import numpy as np
import ufl
from mpi4py import MPI
from petsc4py import PETSc

from elastodyn.errors import InputError
from elastodyn.fem.elements import taylor_hood
from elastodyn.fem.facets import Facets
from elastodyn.fem.interfaces import Interfaces
from elastodyn.fem.laplacians import CellLaplacians
from elastodyn.fem.mass import revolved_mass
from elastodyn.fem.patches import Cover, Patch
from elastodyn.fem.vectors import Layout, Vector
from elastodyn.mechanics.material import Material
from elastodyn.mechanics.rigid import Rigid
from elastodyn.mechanics.sections import Section
from elastodyn.mechanics.sheet import Sheet
from elastodyn.mechanics.solid import Solid
from elastodyn.mechanics.values import Time, Value
from elastodyn.meshes.domain import Condition, Domain, Selector, parts_of
from elastodyn.meshes.quality import require_untangled
from elastodyn.plumbing.jit import PointValues, compile_form
from elastodyn.plumbing.literals import numbers_as_data
from elastodyn.problem import Problem

STABILISATION = 3.0
"""The bulk modulus that acts at a point, over its strain energy."""

CHUNK = 8192
"""How many cells are evaluated at once, to bound temporary memory."""


@dataclass(frozen=True, eq=False)
class Part:
    """The cells of one material."""

    material: Material
    solid: Solid
    cells: np.ndarray
    dx: ufl.Measure


@dataclass(frozen=True, eq=False)
class RigidPart:
    """The cells of one rigid material. They have mass, but no stress and no pressure."""

    material: Rigid
    cells: np.ndarray


class Model:
    def __init__(self, problem: Problem, *, is_stabilised: bool = False) -> None:
        self.problem = problem
        self.domain: Domain = problem.domain
        self.mesh = self.domain.mesh
        self.comm: MPI.Comm = self.mesh.comm
        self.dim = self.domain.dim
        require_untangled(self.mesh)
        self.element = taylor_hood(self.mesh.topology.cell_type.name)
        self.time, self.section = Time(self.mesh), Section(self.domain)
        self.stabilisation = (
            dolfinx.fem.Constant(self.mesh, np.array([STABILISATION, 0.0])) if is_stabilised else None
        )
        """That factor, and the largest pressure of the dead loads on the surface."""
        self.dx = self.section.measure("dx", metadata=self.element.quadrature)
        # By identity, since a user's function need not be hashable.
        self._covers: dict[int, Cover] = {}
        self._patches: dict[int, tuple[Selector, Patch]] = {}
        self.parts, self.rigid_parts = self._parts()

        velocity = basix.ufl.blocked_element(self.element.velocity, shape=(self.dim,))
        self.vectors = Layout(dolfinx.fem.functionspace(self.mesh, velocity))
        self.by_cell = Layout(dolfinx.fem.functionspace(self.mesh, ("DG", 0)))
        self.cell_entries = self.by_cell.space.dofmap.list[:, 0]
        """Where each cell's value is, in a vector of `by_cell`."""
        rigid = [part.material for part in self.rigid_parts]
        densities = [part.solid.density for part in self.parts]
        self.density = self.by_part(densities + [material.density or 1.0 for material in rigid])
        self.compliance = self.by_part([part.solid.compliance for part in self.parts])

        sides = _sides([*(part.material for part in self.parts), *rigid])
        of_cells = self.by_part(sides).x.array[self.cell_entries].astype(np.int32)
        self.interfaces = Interfaces(
            self.mesh, self.element.pressure, of_cells, max(sides) + 1, len(problem.cavities)
        )
        self.scalars = self.interfaces.pressures
        self.cavity_compliances = np.zeros(len(problem.cavities))
        """Their entries of C, which follow their laws."""

        self.mass = self.lumped_mass(self.density)
        if self.comm.allreduce(bool((self.mass <= 0).any()), op=MPI.LOR):
            raise InputError("some cells are so distorted that their lumped mass is not positive")

    @property
    def is_incompressible(self) -> bool:
        return not any(part.solid.compliance for part in self.parts)

    @property
    def is_compressible(self) -> bool:
        """Whether every part is, with no cavity. A body may be neither this nor incompressible."""
        return all(part.solid.compliance for part in self.parts) and not self.problem.cavities

    @property
    def is_quadratic(self) -> bool:
        """Whether g′ = 1 everywhere, so that the two coupling blocks can be each other's transpose."""
        return all(part.solid.is_quadratic for part in self.parts)

    @property
    def scales_pressure(self) -> bool:
        return any(part.solid.scales_pressure for part in self.parts)

    def true_pressure(self, u: Vector, p: Vector) -> Vector:
        """The unknown p at each node, without the scale that the stabilisation gives it round that node."""
        if not self.scales_pressure:
            return p
        q, grad_u = ufl.TestFunction(self.scalars.space), self.section.gradient(self.vectors.function(u))
        form = sum(q * part.solid.true_pressure(grad_u, 1.0) * part.dx for part in self.parts)
        means = self.scalars.assemble(compile_form(form)) / self.pressure_volumes
        means[self.interfaces.cavities] = 1
        return means if self.section.is_sheet else p * means

    @cached_property
    def pressure_volumes(self) -> Vector:
        """The volume that belongs to each pressure node."""
        volumes = self.scalars.assemble(compile_form(ufl.TestFunction(self.scalars.space) * self.dx))
        # A cavity is no part of the body, but this may be divided by.
        volumes[self.interfaces.cavities] = 1e-30 * self.comm.allreduce(volumes.max(initial=0), op=MPI.MAX)
        return volumes

    @cached_property
    def volume(self) -> float:
        return self.comm.allreduce(self.pressure_volumes[: self.scalars.owned].sum())

    @cached_property
    def cell_size(self) -> float:
        """A mean one."""
        return (self.extent / self.interfaces.vertices.total) ** (1 / self.dim)

    @cached_property
    def extent(self) -> float:
        """The mesh's own volume, or in 2D its area."""
        if self.domain.section != "axisymmetric":
            return self.volume / self.domain.thickness
        return self.comm.allreduce(dolfinx.fem.assemble_scalar(compile_form(1 * ufl.dx(self.mesh))))

    @cached_property
    def rigid_cells(self) -> np.ndarray:
        return np.concatenate([np.zeros(0, dtype=np.int32), *(part.cells for part in self.rigid_parts)])

    @cached_property
    def rigid_pressures(self) -> np.ndarray:
        """The pressure's entries in the rigid regions, which stay zero."""
        return np.flatnonzero(self.scalars.touched(self.rigid_cells))

    @cached_property
    def rigid_volume(self) -> float:
        if not self.rigid_parts:
            return 0.0
        own = self.rigid_pressures[self.rigid_pressures < self.scalars.owned]
        return self.comm.allreduce(float(self.pressure_volumes[own].sum()))

    @cached_property
    def compliance_matrix(self) -> PETSc.Mat:
        """C = (q, p/κ)."""
        p, q = ufl.TrialFunction(self.scalars.space), ufl.TestFunction(self.scalars.space)
        matrix = dolfinx.fem.petsc.assemble_matrix(compile_form(self.compliance * p * q * self.dx))
        matrix.assemble()
        self.interfaces.fill(matrix)
        return matrix

    @contextmanager
    def unstabilised(self) -> Iterator[None]:
        """Meanwhile the forces are those of the plain elements."""
        values = np.zeros(2) if self.stabilisation is None else self.stabilisation.value
        kept, values[:] = values.copy(), 0
        try:
            yield
        finally:
            values[:] = kept

    def roughness(self) -> Vector:
        """A rough displacement whose strains are about one."""
        cell = (self.extent / self.by_cell.total) ** (1 / self.dim)
        return cell * self.vectors.noise(self.domain.bounds[0], self.domain.size)

    def comply(self, p: Vector) -> Vector | None:
        """C p, with stale ghosts, or None where that is zero."""
        if self.is_incompressible and not self.problem.cavities:
            return None
        strain = (
            self.scalars.zeros()
            if self.is_incompressible
            else self.scalars.multiply(self.compliance_matrix, p)
        )
        strain[self.interfaces.cavities] = self.cavity_compliances * p[self.interfaces.cavities]
        return strain

    def lumped_mass(self, density: ufl.core.expr.Expr) -> Vector:
        if self.section.has_hoop:
            return revolved_mass(self.vectors, self.element, self.section, density)
        return self.lumped(density * ufl.as_vector([1] * self.dim), self.dx)

    def area_vector(self, u: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
        """n da/dA on the boundary."""
        return self.thinning(u) * self.section.cofactor(u) * ufl.FacetNormal(self.mesh)

    def thinning(self, u: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
        """The stretch across a sheet, once it has relaxed, and one in any other body."""
        if not self.section.is_sheet:
            return ufl.as_ufl(1)
        stretches = [part.solid.full_gradient(ufl.grad(u))[2, 2] for part in self.parts]
        return 1 + sum(
            self.by_part(row.tolist()) * x for row, x in zip(np.eye(len(stretches)), stretches, strict=True)
        )

    def lumped(self, weight: ufl.core.expr.Expr, measure: ufl.Measure) -> Vector:
        """The row sums of a mass matrix with one weight per component."""
        form = ufl.inner(weight, ufl.TestFunction(self.vectors.space)) * measure
        # UFL drops the test function from a product with a literal zero.
        return self.vectors.assemble(compile_form(form)) if form.arguments() else self.vectors.zeros()

    @cached_property
    def facets(self) -> Facets:
        return Facets(self.vectors, self.section)

    @cached_property
    def laplacians(self) -> CellLaplacians:
        return CellLaplacians(self.vectors, self.element, self.section)

    @cached_property
    def cell_tree(self) -> dolfinx.geometry.BoundingBoxTree:
        """The boxes of this rank's own cells, padded since a curved cell bulges beyond its nodes."""
        cells = self.domain.cells()
        padding = self.mesh.h(self.dim, cells).max(initial=0) / 4
        return dolfinx.geometry.bb_tree(self.mesh, self.dim, entities=cells, padding=padding)

    def cover(self, condition: Condition) -> Cover:
        """Collective."""
        if id(condition) not in self._covers:
            self._covers[id(condition)] = Cover(self.domain, self.facets, condition)
        return self._covers[id(condition)]

    def patch(self, on: Selector) -> Patch:
        """Where a load on a region acts. Collective."""
        if id(on) not in self._patches:
            covers = [self.cover(part) for part in parts_of(on) if callable(part)]
            if empty := [cover.condition for cover in covers if cover.is_empty]:
                raise self.domain.nowhere(empty[0], self.dim - 1)
            names = [part for part in parts_of(on) if not callable(part)]
            self._patches[id(on)] = on, Patch(self.facets, covers, self.domain.facets(names) if names else ())
        return self._patches[id(on)][1]

    def ds(self, on: Selector) -> ufl.Measure:
        """Over the whole facets of a region's patch."""
        return self.measure(self.facets.indices[self.patch(on).whole])

    def measure(self, facets: np.ndarray, degree: int = 5) -> ufl.Measure:
        tags = dolfinx.mesh.meshtags(self.mesh, self.dim - 1, facets, np.ones_like(facets))
        return self.section.measure(
            "ds", subdomain_id=1, subdomain_data=tags, metadata={"quadrature_degree": degree}
        )

    def point_values(self, given: ufl.core.expr.Expr, points: np.ndarray) -> PointValues:
        """A user's value at reference points of the cells. New numbers in it need no compile."""
        is_literal = not ufl.domain.extract_domains(given)
        return PointValues(self.mesh, given if is_literal else numbers_as_data(given, self.mesh), points)

    def interpolate(self, name: str, value: Value | None) -> Vector:
        """A vector value at the velocity's nodes."""
        vector = self.vectors.zeros()
        if value is not None:
            evaluate = self.point_values(self.time.bind(name, value, self.dim), self.element.nodes)
            for cells in chunks(self.domain.cells()):
                vector.reshape(-1, self.dim)[self.vectors.space.dofmap.list[cells]] = evaluate(cells)
            self.require_finite(name, self.vectors.share(vector))
        return vector

    def require_finite(self, name: str, values: np.ndarray) -> None:
        if not self.comm.allreduce(bool(np.isfinite(values).all()), op=MPI.LAND):
            raise InputError(f"{name} is not a finite number everywhere at t = {float(self.time.value):g}")

    def by_part(self, values: Sequence[float]) -> dolfinx.fem.Function:
        """The rigid parts come last, and get zero if they have no values."""
        vector = self.by_cell.zeros()
        regions = [part.cells for part in self.parts] + [part.cells for part in self.rigid_parts]
        for cells, value in zip(regions, values, strict=False):
            vector[self.cell_entries[cells]] = value
        return self.by_cell.function(self.by_cell.share(vector))

    def _parts(self) -> tuple[list[Part], list[RigidPart]]:
        everything = self.domain.cells()
        materials = self.problem.materials
        owner = np.full(len(everything), -1, dtype=np.int32)
        for index, on in sorted(enumerate(materials), key=lambda entry: entry[1] is None):
            cells = everything[owner < 0] if on is None else self.domain.cells(on)
            if self.domain.count(self.dim, cells[owner[cells] >= 0]):
                raise InputError(f"the material on {on!r} overlaps another material")
            owner[cells] = index
        if bare := self.domain.count(self.dim, everything[owner < 0]):
            raise InputError(f"{bare} cells have no material. A material without a region takes the rest")

        tags = dolfinx.mesh.meshtags(self.mesh, self.dim, everything, owner)
        parts, rigid_parts = [], []
        for index, material in enumerate(materials.values()):
            cells = everything[owner == index]
            dx = self.dx(index, subdomain_data=tags) if len(materials) > 1 else self.dx
            if not self.domain.count(self.dim, cells):
                continue
            if isinstance(material, Rigid):
                rigid_parts.append(RigidPart(material, cells))
            else:
                solid = (
                    Sheet(material, self.time)
                    if self.section.is_sheet
                    else Solid(material, self.time, self.dim, self.stabilisation)
                )
                parts.append(Part(material, solid, cells, dx))
        if not parts:
            raise InputError("every cell is rigid. Give at least one region a material that deforms")
        return parts, rigid_parts


def _sides(materials: Sequence[Material]) -> list[int]:
    """A number for each material. Equal ones share it, as no interface lies between them."""

    def are_equal(a: Material, b: Material) -> bool:
        try:
            return a is b or (type(a) is type(b) and vars(a) == vars(b))
        except ValueError:  # Arrays have no single answer.
            return False

    firsts = [next(k for k, other in enumerate(materials) if are_equal(one, other)) for one in materials]
    return np.unique(firsts, return_inverse=True)[1].tolist()


def chunks(cells: np.ndarray, size: int = CHUNK) -> list[np.ndarray]:
    return [cells[start : start + size] for start in range(0, len(cells), size)]
