"""A mesh with its named regions."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import dolfinx
import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from elastodyn.errors import InputError, unknown
from elastodyn.plumbing.parallel import collectively

MAX_CELLS = 50_000_000

Entities = NDArray[np.int32]
Condition = Callable[[NDArray[np.float64]], NDArray[np.bool_]]
Selector = str | int | Condition | Sequence[str | int | Condition]


@dataclass(frozen=True, eq=False)
class Domain:
    """A DOLFINx mesh, its named regions and the fields that came with it.

    `regions` maps a name to this rank's entities, by topological dimension. Every rank holds the
    same names and dimensions. Regions may overlap, and a tag number is a name written in digits.
    `warnings` holds the texts of the warnings that reading the mesh drew.

    A selector is a name, a tag number, a condition on a (3, n) array of points, or a list of these.
    """

    mesh: dolfinx.mesh.Mesh
    regions: Mapping[str, Mapping[int, Entities]] = field(default_factory=dict)
    fields: Mapping[str, dolfinx.fem.Function] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    # The cells and inner facets that a node set fills. A displacement holds them, and a load passes them by.
    _interiors: Mapping[str, Mapping[int, Entities]] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        topology = self.mesh.topology
        if topology.cell_type.name not in ("triangle", "quadrilateral", "tetrahedron", "hexahedron"):
            raise InputError(f"meshes of {topology.cell_type.name} cells are not supported")
        if self.mesh.geometry.dim != topology.dim:
            raise InputError("a mesh of triangles or quadrilaterals must have two coordinates per point")
        topology.create_connectivity(topology.dim - 1, topology.dim)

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
        for part in _parts(selector):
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
            self._matching_facets(part) if callable(part) else self._named(part, dim, "facets")
            for part in _parts(selector)
        ]
        facets = self._owned(dim, np.unique(np.concatenate(chosen)))
        if self.count(dim, np.setdiff1d(facets, exterior)):
            raise InputError(f"region {selector!r} has facets inside the body, which cannot carry a load")
        return facets

    def entities(self, selector: Selector) -> list[tuple[int, Entities]]:
        """What a displacement on a region holds: its facets, edges and points, or else its cells."""
        held = []
        for part in _parts(selector):
            if callable(part):
                held.append((self.dim - 1, self._matching_facets(part)))
                continue
            region = self.regions[key := self._key(part)]
            held += [(dim, region[dim]) for dim in sorted(region.keys() - {self.dim} or region)]
            held += self._interiors.get(key, {}).items()
        return held

    def sites(self, selector: Selector) -> list[tuple[int, Entities]]:
        """As `entities`, but a condition that takes no boundary facet takes the vertices where it holds."""
        found = []
        for part in _parts(selector):
            if callable(part) and not self.count(self.dim - 1, self._facets_where(part)):
                self.mesh.topology.create_connectivity(0, self.dim)
                found.append((0, self._some(part, 0, dolfinx.mesh.locate_entities(self.mesh, 0, part))))
            else:
                found += self.entities(part)
        return found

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

    def _matching_facets(self, condition: Condition) -> Entities:
        return self._some(condition, self.dim - 1, self._facets_where(condition))

    def _facets_where(self, condition: Condition) -> Entities:
        self._test(condition, self.mesh.geometry.x)
        return dolfinx.mesh.locate_entities_boundary(self.mesh, self.dim - 1, condition)

    def _test(self, condition: Condition, points: NDArray[np.float64]) -> NDArray[np.bool_]:
        with collectively(self.mesh.comm):
            holds = np.asarray(condition(points.T))
            if holds.dtype != bool or holds.shape != (len(points),):
                raise InputError("a condition must return one boolean per point")
        return holds

    def _some(self, condition: Condition, dim: int, entities: Entities) -> Entities:
        if not self.count(dim, entities):
            kind = {self.dim: "cell", 0: "vertex"}.get(dim, "boundary facet")
            lower, upper = self.bounds.tolist()
            name = "the condition" if inspect.isfunction(condition) else repr(condition)
            raise InputError(f"{name} holds on no {kind}; the mesh spans {lower} to {upper}")
        return entities

    def _owned(self, dim: int, entities: Entities) -> Entities:
        return entities[entities < self.mesh.topology.index_map(dim).size_local].astype(np.int32)


def _parts(selector: Selector) -> Sequence[str | int | Condition]:
    parts = list(selector) if isinstance(selector, list | tuple) else [selector]
    valid = [p for p in parts if callable(p) or (isinstance(p, str | int) and not isinstance(p, bool))]
    if not parts or len(valid) < len(parts):
        raise InputError(
            f"a region is a name, a tag number, a condition or a list of these, not {selector!r}"
        )
    return valid
