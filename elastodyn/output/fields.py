"""Frames for ParaView and PyVista: second-order VTU pieces, one per rank, listed in fields.pvd."""

from collections.abc import Sequence
from pathlib import Path

import basix.ufl
import dolfinx
import numpy as np
import ufl

from elastodyn.discrete.model import Model, chunks
from elastodyn.mechanics.kinematics import volume_ratio
from elastodyn.meshes.cells import NODE_COUNTS, basix_order
from elastodyn.meshes.orientation import mirrored_cells
from elastodyn.output import files, vtk_files
from elastodyn.plumbing.parallel import collectively
from elastodyn.schemes.state import State

Frame = tuple[float, str]
"""A time, and the frame's file within the result folder."""

_UPPER = np.triu_indices(3)


class NodalFields:
    """The fields at the quadratic nodes of this rank's cells. A simplex's bubbles are left out.

    A node on a seam appears once for each material, with that side's own values.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        shape, element = model.mesh.topology.cell_type.name, model.element
        count = NODE_COUNTS[shape][-1]
        own = model.domain.cells()
        copies, connectivity = np.unique(
            model.vectors.space.dofmap.list[own, :count].astype(np.int64) * model.seams.count
            + model.seams.sides[own, None],
            return_inverse=True,
        )
        self._nodes, self._sides = np.divmod(copies, model.seams.count)
        self._points_of = connectivity.astype(np.int32).reshape(len(own), count)
        self.points = model.vectors.coordinates[self._nodes]
        self.cells = self._points_of[:, np.argsort(basix_order(shape, count))]
        mirrored, columns = mirrored_cells(model.mesh)
        self.cells[mirrored] = self.cells[mirrored][:, columns]
        self.shape = shape

        # Stress is fitted to the quadrature points, since J may not even be positive at a cell's corners.
        quadratic = basix.ufl.element("Lagrange", shape, 2).basix_element
        self._fit = np.linalg.pinv(quadratic.tabulate(0, element.points)[0, :, :, 0])
        self._pressure_basis = element.pressure.basix_element.tabulate(0, element.nodes[:count])[0, :, :, 0]
        self._u, self._p = (dolfinx.fem.Function(layout.space) for layout in (model.vectors, model.scalars))
        self._evaluators = []
        for part in model.parts:
            stress = part.solid.cauchy_stress(ufl.grad(self._u), self._p)
            entries = [stress[int(i), int(j)] for i, j in zip(*_UPPER, strict=True)]
            values = ufl.as_vector([*entries, volume_ratio(ufl.grad(self._u))])
            self._evaluators.append((part.cells, model.point_values(values, element.points)))

    def __call__(self, state: State) -> dict[str, np.ndarray]:
        xx, xy, xz, yy, yz, zz, J, pressure = self._means(state)
        spread = (xx - yy) ** 2 + (yy - zz) ** 2 + (zz - xx) ** 2
        fields = {
            "displacement": self._in_space(state.u),
            "velocity": self._in_space(state.v),
            "pressure": pressure,
            "J": J,
            "cauchy_stress": np.column_stack([xx, xy, xz, xy, yy, yz, xz, yz, zz]),
            "von_mises": np.sqrt(spread / 2 + 3 * (xy**2 + xz**2 + yz**2)),
        }
        if self._model.seams.count > 1:
            fields[files.MATERIAL] = self._sides.astype(np.int32)
        return fields

    def _means(self, state: State) -> list[np.ndarray]:
        """Six stresses, J and the pressure, each averaged over one material's cells at a node."""
        model = self._model
        self._u.x.array[:], self._p.x.array[:] = state.u, state.p
        sums = np.zeros((9, len(self._nodes)))
        for part_cells, evaluate in self._evaluators:
            for cells in chunks(part_cells):
                fitted = np.moveaxis(self._fit @ evaluate(cells), -1, 0)
                pressure = state.p[model.scalars.space.dofmap.list[cells]] @ self._pressure_basis.T
                for total, values in zip(sums, [*fitted, pressure, np.ones_like(pressure)], strict=True):
                    np.add.at(total, self._points_of[cells].ravel(), values.ravel())
        if model.comm.size > 1:
            for side in range(model.seams.count):
                self._add_across_ranks(sums, self._sides == side)
        return [total / sums[8] for total in sums[:8]]

    def _add_across_ranks(self, sums: np.ndarray, chosen: np.ndarray) -> None:
        vectors = self._model.vectors
        entries = vectors.block * self._nodes[chosen]
        for total in sums:
            vector = vectors.zeros()
            vector[entries] = total[chosen]
            total[chosen] = vectors.accumulate(vector)[entries]

    def _in_space(self, vector: np.ndarray) -> np.ndarray:
        dim = self._model.dim
        return np.pad(vector.reshape(-1, dim)[self._nodes], ((0, 0), (0, 3 - dim)))


class FrameWriter:
    def __init__(self, model: Model, folder: Path) -> None:
        self._comm, self._folder = model.comm, folder
        self._fields = NodalFields(model)
        self._writers = np.flatnonzero(self._comm.allgather(len(self._fields.points))).tolist()

    def write(self, step: int, state: State) -> Frame:
        comm, fields, data = self._comm, self._fields, self._fields(state)
        stem = self._folder / files.FIELDS / files.step_name(step)
        path = stem.with_suffix(".vtu" if comm.size == 1 else ".pvtu")
        with collectively(comm):
            if comm.rank in self._writers:
                stem.parent.mkdir(exist_ok=True)
                with files.replacing(path if comm.size == 1 else _piece(stem, comm.rank)) as partial:
                    vtk_files.write_piece(partial, fields.shape, fields.points, fields.cells, data)
        with collectively(comm):
            if comm.rank == 0 and comm.size > 1:
                pieces = [_piece(stem, rank).name for rank in self._writers]
                files.write_text(path, vtk_files.index_of_pieces(pieces, fields.points, data))
        return state.t, f"{files.FIELDS}/{path.name}"


def write_collection(folder: Path, frames: Sequence[Frame]) -> None:
    files.write_text(folder / files.COLLECTION, vtk_files.collection(frames))


def _piece(stem: Path, rank: int) -> Path:
    return stem.with_suffix(f".{rank}.vtu")
