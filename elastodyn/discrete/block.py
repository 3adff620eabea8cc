"""Sparse matrices that are assembled again and again."""

import dolfinx.fem.petsc
import ufl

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
