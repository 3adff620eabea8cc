"""Sparse matrices that are assembled again and again."""

import dolfinx.fem.petsc
import numpy as np
import ufl
from petsc4py import PETSc

from elastodyn.plumbing.jit import compile_form


class Block:
    """A bilinear form and its matrix."""

    def __init__(self, form: ufl.Form, *, every_step: bool = False) -> None:
        self._form = compile_form(form, every_step=every_step)
        self.matrix = dolfinx.fem.petsc.create_matrix(self._form)

    def assemble(self) -> None:
        self.matrix.zeroEntries()
        dolfinx.fem.petsc.assemble_matrix(self.matrix, self._form)
        self.matrix.assemble()


class SurfaceBlock(Block):
    """A form that involves only the nodes on its facets, although FFCx writes it for their whole cells."""

    def __init__(self, form: ufl.Form) -> None:
        super().__init__(form)
        space, whole = form.arguments()[0].ufl_function_space(), self.matrix
        topology, facets = space.mesh.topology, form.integrals()[0].subdomain_data().indices
        cells = topology.connectivity(topology.dim - 1, topology.dim)
        nodes = space.dofmap.list[cells.array[cells.offsets[facets]]]
        on_surface = np.isin(nodes, dolfinx.fem.locate_dofs_topological(space, topology.dim - 1, facets))
        rows = np.where(on_surface, nodes, -1).astype(PETSc.IntType)

        self.matrix = PETSc.Mat().createAIJ(whole.getSizes(), whole.getBlockSize(), comm=whole.comm)
        self.matrix.setLGMap(*whole.getLGMap())
        self.matrix.setUp()
        if len(rows):
            zeros = np.zeros((len(rows), (rows.shape[1] * whole.getBlockSize()) ** 2))
            self.matrix.setValuesBlockedLocalRCV(rows, rows, zeros, PETSc.InsertMode.ADD_VALUES)
        self.matrix.assemble()
        self.matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_LOCATIONS, False)
        whole.destroy()
