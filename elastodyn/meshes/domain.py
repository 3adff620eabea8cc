"""A mesh with its named regions."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import dolfinx
import numpy as np
import scipy
from mpi4py import MPI
from numpy.typing import NDArray

from elastodyn.errors import InputError, require_choice, require_number, unknown
from elastodyn.plumbing.parallel import collectively

MAX_CELLS = 50_000_000
SECTIONS = ("plane-strain", "plane-stress", "axisymmetric")

Entities = NDArray[np.int32]
Condition = Callable[[NDArray[np.float64]], NDArray[np.bool_]]
Selector = str | int | Condition | Sequence[str | int | Condition]


@dataclass(frozen=True, eq=False)
class Domain:
    """A DOLFINx mesh, its named regions and the fields that came with it.

    `regions` maps a name to this rank's entities, by topological dimension. Every rank holds the
    same names and dimensions. Regions may overlap, and a tag number is a name written in digits.
    `warnings` holds the texts of the warnings that reading the mesh drew.

    A plane mesh has a `section`: "plane-strain" by default, "plane-stress", or "axisymmetric", in which x is
    the radius. `thickness` is for the first two.

    A selector is a name, a tag number, a condition on a (3, n) array of points, or a list of these.
    """

    mesh: dolfinx.mesh.Mesh
    regions: Mapping[str, Mapping[int, Entities]] = field(default_factory=dict)
    fields: Mapping[str, dolfinx.fem.Function] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    section: str | None = None
    thickness: float = 1.0
    split: str | None = None
    """How a file's mixed cells were split, in words."""
    ties: tuple[tuple[str, str, str], ...] = ()
    """Those of an Abaqus deck: a name, and two regions."""
    # The cells and inner facets that a node set fills. A displacement holds them, and a load passes them by.
    # Its mid-side nodes are here too: under minus d, the entities of dimension d whose middles they are.
    _interiors: Mapping[str, Mapping[int, Entities]] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        topology = self.mesh.topology
        if topology.cell_type.name not in ("triangle", "quadrilateral", "tetrahedron", "hexahedron"):
            raise InputError(f"meshes of {topology.cell_type.name} cells are not supported")
        if self.mesh.geometry.dim != topology.dim:
            raise InputError("a mesh of triangles or quadrilaterals must have two coordinates per point")
        topology.create_connectivity(topology.dim - 1, topology.dim)
        self._check_section()

    def _check_section(self) -> None:
        require_number("thickness", self.thickness, above=0)
        if self.section is not None:
            require_choice("section", self.section, SECTIONS)
        if self.dim == 3 and (self.section or self.thickness != 1):
            key = "section" if self.section else "thickness"
            raise InputError(f"{key} is for plane meshes, and this one is 3D: remove it", key=key)
        if self.section != "axisymmetric":
            return
        if self.thickness != 1:
            raise InputError(
                "thickness has no meaning in an axisymmetric section: remove it", key="thickness"
            )
        radii = self.mesh.geometry.x[:, 0]
        # Mesh generators leave round-off on the axis.
        radii[abs(radii) < 1e-7 * self.size] = 0
        del vars(self)["bounds"]
        if (least := self.bounds[0, 0]) < 0:
            raise InputError(
                f"the mesh crosses the axis: it reaches x = {least:g}. In an axisymmetric section x is the "
                "radius and y the axis, so mesh only the half with x ≥ 0"
            )

    @classmethod
    def from_tags(cls, mesh: dolfinx.mesh.Mesh, *tags: dolfinx.mesh.MeshTags) -> "Domain":
        """The domain whose regions are the values of DOLFINx mesh tags."""
        for tag in tags:
            if not isinstance(tag, dolfinx.mesh.MeshTags):
                raise InputError(f"tags must be DOLFINx MeshTags, not {tag!r:.80}")
            if tag._cpp_object.topology is not mesh._cpp_object.topology:
                raise InputError("the tags belong to another mesh")
        regions: dict[str, dict[int, Entities]] = {}
        for tag in sorted(tags, key=lambda tag: -tag.dim):
            for value in np.unique(np.concatenate(mesh.comm.allgather(np.unique(tag.values)))):
                name = str(value)
                if regions.get(name, {}).keys() - {mesh.topology.dim, tag.dim}:
                    # An edge or point that only shares a facet's number must not be held with it.
                    name += ".edges" if tag.dim else ".points"
                regions.setdefault(name, {})[tag.dim] = tag.find(value)
        return cls(mesh, regions)

    @property
    def dim(self) -> int:
        return self.mesh.topology.dim

    @cached_property
    def bounds(self) -> NDArray[np.float64]:
        """The lowest and the highest corner of the bounding box."""
        x = self.mesh.geometry.x[:, : self.dim]
        corners = np.array([x.min(axis=0, initial=np.inf), -x.max(axis=0, initial=-np.inf)])
        self.mesh.comm.Allreduce(MPI.IN_PLACE, corners, op=MPI.MIN)
        return corners * [[1], [-1]]

    @property
    def size(self) -> float:
        """The longest side of the bounding box."""
        return float(np.ptp(self.bounds, axis=0).max())

    def count(self, dim: int, entities: Entities) -> int:
        """How many of the entities there are on all ranks together."""
        return self.mesh.comm.allreduce(len(self._owned(dim, entities)))

    def cells(self, selector: Selector | None = None) -> Entities:
        """This rank's own cells in a region, or all of them. A condition is tested at their centres."""
        everything = np.arange(self.mesh.topology.index_map(self.dim).size_local, dtype=np.int32)
        if selector is None:
            return everything
        chosen = []
        for part in parts_of(selector):
            if callable(part):
                centres = dolfinx.mesh.compute_midpoints(self.mesh, self.dim, everything)
                chosen.append(self._some(part, self.dim, everything[self._test(part, centres)]))
            else:
                chosen.append(self._named(part, self.dim, "cells"))
        return self._owned(self.dim, np.unique(np.concatenate(chosen)))

    def facets(self, selector: Selector) -> Entities:
        """This rank's own boundary facets in a region. A condition must hold at all their vertices."""
        dim = self.dim - 1
        exterior = dolfinx.mesh.exterior_facet_indices(self.mesh.topology)
        chosen = [
            self._some(part, dim, self.facets_where(part))
            if callable(part)
            else self._named(part, dim, "facets")
            for part in parts_of(selector)
        ]
        facets = self._owned(dim, np.unique(np.concatenate(chosen)))
        if self.count(dim, np.setdiff1d(facets, exterior)):
            raise InputError(f"region {selector!r} has facets inside the body, which cannot carry a load")
        return facets

    def entities(self, selector: Selector) -> list[tuple[int, Entities]]:
        """What a displacement on a region holds: its facets, edges and points, or else its cells.

        A condition that takes no boundary facet takes all else at whose vertices it holds. A list of
        coordinates takes the vertices there. A negative dimension stands for mid-side nodes alone.
        """
        if (points := points_of(selector)) is not None:
            return [(0, self._vertices_at(points))]
        held = []
        for part in parts_of(selector):
            if not callable(part):
                region = self.regions[key := self._key(part)]
                held += [(dim, region[dim]) for dim in sorted(region.keys() - {self.dim} or region)]
                held += self._interiors.get(key, {}).items()
            elif self.count(self.dim - 1, facets := self.facets_where(part)):
                held.append((self.dim - 1, facets))
            else:
                held.append((0, self._some(part, 0, self._where(0, part))))
                found = [(dim, self._where(dim, part)) for dim in range(1, self.dim + 1)]
                held += [each for each in found if self.count(*each)]
        return held

    def sites(self, selector: Selector) -> list[tuple[int, Entities]]:
        """As `entities`, but a condition that takes no boundary facet takes only vertices."""
        found = []
        for part in parts_of(selector):
            found += self.entities(part)[: 1 if callable(part) else None]
        return found

    def facets_where(self, condition: Condition) -> Entities:
        """The boundary facets at all of whose vertices a condition holds, if there are any."""
        self._test(condition, self.mesh.geometry.x)
        return dolfinx.mesh.locate_entities_boundary(self.mesh, self.dim - 1, condition)

    def nowhere(self, condition: Condition, dim: int) -> InputError:
        """The error for a condition that takes no entity."""
        kind = {self.dim: "cell", 0: "boundary facet and no vertex"}.get(dim, "boundary facet")
        lower, upper = self.bounds.tolist()
        name = "the condition" if inspect.isfunction(condition) else repr(condition)
        return InputError(f"{name} holds on no {kind}; the mesh spans {lower} to {upper}")

    def _where(self, dim: int, condition: Condition) -> Entities:
        self.mesh.topology.create_connectivity(dim, self.dim)
        return dolfinx.mesh.locate_entities(self.mesh, dim, condition)

    def _vertices_at(self, points: NDArray[np.float64]) -> Entities:
        if points.shape[1] != self.dim:
            raise InputError(f"each point must have {self.dim} coordinates, as the mesh is {self.dim}D")
        vertices = self._where(0, lambda x: np.ones(x.shape[1], dtype=bool))
        self.mesh.topology.create_connectivity(self.dim, 0)
        x = dolfinx.mesh.compute_midpoints(self.mesh, 0, vertices)[:, : self.dim]
        # A rank with no vertices finds the extra row, infinitely far away.
        distances, places = scipy.spatial.KDTree(x).query(points)
        nearest = np.vstack([x, np.zeros(self.dim)])[places]
        ranks = np.array(self.mesh.comm.allgather(np.column_stack([distances, nearest])))
        best = ranks[ranks[:, :, 0].argmin(axis=0), np.arange(len(points))]
        # A point may be typed to four or five digits.
        if best[worst := best[:, 0].argmax(), 0] > 1e-4 * self.size:
            raise InputError(
                f"the mesh has no vertex at {points[worst].tolist()}, and only a vertex can be held. "
                f"The nearest is {[float(f'{each:.7g}') for each in best[worst, 1:]]}"
            )
        return np.unique(vertices[places[distances <= best[:, 0]]])

    def _key(self, name: str | int) -> str:
        # Abaqus and Exodus ignore letter case, so their users expect that here too.
        alike = [key for key in self.regions if key.casefold() == str(name).casefold()]
        key = alike[0] if len(alike) == 1 else str(name)
        if key not in self.regions:
            if set(key) & set("<>="):
                raise InputError(f"{key!r:.80} names no region; in Python, a condition is a function of x")
            raise unknown("region", name, self.regions)
        return key

    def _named(self, name: str | int, dim: int, kind: str) -> Entities:
        if dim not in (region := self.regions[self._key(name)]):
            valid = ", ".join(other for other, entities in self.regions.items() if dim in entities)
            raise InputError(f"region {name!r} has no {kind}. Regions that do: {valid or 'none'}")
        return region[dim]

    def _test(self, condition: Condition, points: NDArray[np.float64]) -> NDArray[np.bool_]:
        with collectively(self.mesh.comm):
            holds = np.asarray(condition(points.T))
            if holds.dtype != bool or holds.shape != (len(points),):
                raise InputError("a condition must return one boolean per point")
        return holds

    def _some(self, condition: Condition, dim: int, entities: Entities) -> Entities:
        if not self.count(dim, entities):
            raise self.nowhere(condition, dim)
        return entities

    def _owned(self, dim: int, entities: Entities) -> Entities:
        return entities[entities < self.mesh.topology.index_map(abs(dim)).size_local].astype(np.int32)


def points_of(on: object) -> NDArray[np.float64] | None:
    """The coordinates, if `on` is a tuple of points and not a region."""
    return np.array(on, dtype=float) if isinstance(on, tuple) and on and isinstance(on[0], tuple) else None


def parts_of(selector: Selector) -> Sequence[str | int | Condition]:
    parts = list(selector) if isinstance(selector, list | tuple) else [selector]
    valid = [p for p in parts if callable(p) or (isinstance(p, str | int) and not isinstance(p, bool))]
    if not parts or len(valid) < len(parts):
        raise InputError(
            f"a region is a name, a tag number, a condition or a list of these, not {selector!r}"
        )
    return valid
