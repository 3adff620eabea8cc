"""Frames for ParaView and PyVista: second-order VTU pieces, one per rank, listed in fields.pvd."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np

from elastodyn.fem.model import Model
from elastodyn.loop.catalogue import Catalogue
from elastodyn.loop.outputs import Outputs
from elastodyn.loop.sampling import Nodes, Sampler
from elastodyn.meshes.cells import basix_order
from elastodyn.meshes.orientation import mirrored_cells
from elastodyn.output import files, vtk_files
from elastodyn.plumbing.exchange import gather_rows
from elastodyn.plumbing.parallel import collectively
from elastodyn.state import State

Frame = tuple[float, str]
"""A time, and the frame's file within the result folder."""

_IN_EVERY_FRAME = ("pressure", "J", "cauchy_stress", "von_mises")


class NodalMesh:
    """The quadratic nodes of this rank's cells. A simplex's bubbles are left out.

    A node on a material interface appears once for each material, with that side's own values.
    """

    def __init__(self, model: Model, nodes: Nodes | None = None) -> None:
        self._model, self._nodes = model, nodes or Nodes(model)
        self.shape = model.mesh.topology.cell_type.name
        self.points = model.vectors.coordinates[self._nodes.numbers]
        order = np.argsort(basix_order(self.shape, self._nodes.of_cells.shape[1]))
        self.cells = self._nodes.of_cells[:, order].astype(np.int32)
        mirrored, columns = mirrored_cells(model.mesh)
        self.cells[mirrored] = self.cells[mirrored][:, columns]

    def in_space(self, vector: np.ndarray) -> np.ndarray:
        dim = self._model.dim
        return np.pad(vector.reshape(-1, dim)[self._nodes.numbers], ((0, 0), (0, 3 - dim)))

    def from_vertices(self, p: np.ndarray) -> np.ndarray:
        element, cells, values = self._model.element, self._nodes.of_cells, np.zeros(len(self.points))
        basis = element.pressure.basix_element.tabulate(0, element.nodes[: cells.shape[1]])[0, :, :, 0]
        values[cells] = p[self._model.scalars.space.dofmap.list[: len(cells)]] @ basis.T
        return values

    def writer(self, gathered: Mapping[str, np.ndarray]) -> Callable[[Path], None]:
        """What writes one file on rank 0, with fields that were gathered there. Collective."""
        comm = self._model.comm
        first = sum(comm.allgather(len(self.points))[: comm.rank])
        points, cells = gather_rows(comm, self.points), gather_rows(comm, self.cells + np.int64(first))
        return lambda path: vtk_files.write_piece(path, self.shape, points, cells, gathered)


class NodalFields(NodalMesh):
    def __init__(self, model: Model, outputs: Outputs | None = None) -> None:
        """`outputs` holds the fields that were asked for, beyond the usual ones."""
        super().__init__(model, outputs.nodes if outputs else None)
        self._outputs, catalogue = outputs, outputs.catalogue if outputs else Catalogue(model)
        self._rigid_sides = np.unique(model.interfaces.sides[model.rigid_cells])

        usual = [catalogue.field(name) for name in _IN_EVERY_FRAME]
        asked = [f for f in (outputs.fields if outputs else ()) if f.name not in ("displacement", "velocity")]
        self._fields = usual + [field for field in asked if field.name not in _IN_EVERY_FRAME]
        # The usual kernel stays apart from the rest, so that the cache has it whatever else is asked for.
        self._samplers = [Sampler(catalogue, [field.source for field in usual])]
        rest = [f.source for f in asked if not f.is_peak and f.source.name not in self._samplers[0].rows]
        self._samplers += [Sampler(catalogue, rest)] if rest else []

    def __call__(self, state: State) -> dict[str, np.ndarray]:
        fields = {"displacement": self.in_space(state.u), "velocity": self.in_space(state.v)}
        for sampler in self._samplers:
            means = self._nodes.means(sampler, state)
            for field in self._fields:
                if not field.is_peak and field.source.name in sampler.rows:
                    values = sampler.field(field, means)
                    fields[field.name] = _by_node(values)
        if self._outputs:
            fields |= self._outputs.for_frames(state)
        if self._model.interfaces.count > 1:
            fields[files.MATERIAL] = self._nodes.sides.astype(np.int32)
        if self._model.rigid_parts:
            fields[files.RIGID] = np.isin(self._nodes.sides, self._rigid_sides).astype(np.int32)
        return fields


class FrameWriter:
    def __init__(self, model: Model, outputs: Outputs, regions: np.ndarray, folder: Path) -> None:
        self._comm, self._folder, self._of_cells = model.comm, folder, {files.REGION: regions}
        self._fields = NodalFields(model, outputs)
        self._writers = np.flatnonzero(self._comm.allgather(len(self._fields.points))).tolist()

    def write(self, step: int, state: State) -> Frame:
        comm, fields, data = self._comm, self._fields, self._fields(state)
        stem = self._folder / files.FIELDS / files.step_name(step)
        path = stem.with_suffix(".vtu" if comm.size == 1 else ".pvtu")
        with collectively(comm):
            if comm.rank in self._writers:
                stem.parent.mkdir(exist_ok=True)
                with files.replacing(path if comm.size == 1 else _piece(stem, comm.rank)) as partial:
                    vtk_files.write_piece(
                        partial, fields.shape, fields.points, fields.cells, data, self._of_cells
                    )
        with collectively(comm):
            if comm.rank == 0 and comm.size > 1:
                pieces = [_piece(stem, rank).name for rank in self._writers]
                files.write_text(path, vtk_files.index_of_pieces(pieces, fields.points, data, self._of_cells))
        return state.t, f"{files.FIELDS}/{path.name}"


def numbered_regions(model: Model) -> tuple[np.ndarray, dict[str, list[int]]]:
    """A number for each own cell, and the numbers in each of the mesh's regions and each material."""
    domain = model.domain
    regions = {name: domain.cells(name) for name, entities in domain.regions.items() if model.dim in entities}
    for k, on in enumerate(materials := list(model.problem.materials)):
        others = [domain.cells(other) for other in materials if other is not None] if on is None else []
        regions[f"material[{k}]"] = np.setdiff1d(domain.cells(on), np.concatenate([[], *others])).astype(int)
    # Each region splits the numbers so far in two.
    numbers, members = np.zeros(len(domain.cells()), dtype=np.int64), np.zeros((1, 0), dtype=bool)
    for cells in regions.values():
        numbers *= 2
        numbers[cells] += 1
        used = np.flatnonzero(model.comm.allreduce(np.bincount(numbers, minlength=2 * len(members))))
        numbers, members = np.searchsorted(used, numbers), np.column_stack([members[used // 2], used % 2])
    listed = {name: np.flatnonzero(column).tolist() for name, column in zip(regions, members.T, strict=True)}
    return numbers.astype(np.int32), listed


def write_collection(folder: Path, frames: Sequence[Frame]) -> None:
    files.write_text(folder / files.COLLECTION, vtk_files.collection(frames))


def _by_node(values: np.ndarray) -> np.ndarray:
    """From (..., node) to one row for each node."""
    return values if values.ndim == 1 else values.reshape(3 ** (values.ndim - 1), values.shape[-1]).T


def _piece(stem: Path, rank: int) -> Path:
    return stem.with_suffix(f".{rank}.vtu")
