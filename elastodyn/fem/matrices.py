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
        facets, size = form.integrals()[0].subdomain_data().indices, whole.getBlockSize()
        nodes = dolfinx.fem.locate_dofs_topological(space, space.mesh.topology.dim - 1, facets)
        # PETSc drops the entries of nodes whose number is negative.
        numbers = np.full_like(whole.getLGMap()[0].block_indices, -1)
        numbers[nodes] = whole.getLGMap()[0].block_indices[nodes]
        surface = PETSc.LGMap().create(numbers, size, whole.comm)
        # Stored by nodes, it is quicker both to fill and to apply.
        self.matrix = PETSc.Mat().createBAIJ(whole.getSizes(), size, comm=whole.comm)
        self.matrix.setLGMap(surface, surface)
        self.matrix.setUp()
        whole.destroy()
