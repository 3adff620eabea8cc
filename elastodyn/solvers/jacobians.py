"""Two ways to apply and invert the Jacobian of the fully implicit equations."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import dolfinx
import dolfinx.fem.petsc
import numpy as np
import ufl
from petsc4py import PETSc

from elastodyn.discrete import forms
from elastodyn.discrete.block import Block
from elastodyn.discrete.mobility import Mobility
from elastodyn.discrete.operators import Sample
from elastodyn.discrete.system import System
from elastodyn.discrete.vectors import Vector
from elastodyn.errors import StepFailure
from elastodyn.mechanics.kinematics import cofactor
from elastodyn.operators.fused.lowering import NotFusable
from elastodyn.operators.moduli import Moduli
from elastodyn.plumbing.jit import compile_form
from elastodyn.solvers.schur import SchurSolver
from elastodyn.solvers.shell import Action, shell_matrix


@dataclass(frozen=True)
class Scaling:
    """The factors that give every row of the residual the unit of length."""

    momentum: Vector
    """`scale` × `mobility`, which is zero on prescribed entries."""
    constraint: Vector
    mobility: Mobility
    scale: float


class Jacobian(ABC):
    """The derivative of the scaled residual, whose prescribed rows are those of the identity."""

    matrix: PETSc.Mat
    defaults: dict[str, object]

    def attach(self, ksp: PETSc.KSP) -> None:  # noqa: B027
        """Give the Newton solver's KSP what options cannot express."""

    @abstractmethod
    def force_and_strain(self, u: Vector, p: Vector) -> tuple[Vector, Vector]:
        """The nonlinear terms of the residual. Newton's method calls this before `update`."""

    @abstractmethod
    def update(self, u: Vector, p: Vector, diagonal: Vector, scaling: Scaling) -> None:
        """Linearise about (u, p). `diagonal` is the derivative of inertia, damping and springs."""


class AssembledJacobian(Jacobian):
    """Assembled by FFCx and factorised by MUMPS."""

    def __init__(self, system: System) -> None:
        self._system = system
        model = system.model
        self._u, self._p = (
            dolfinx.fem.Function(model.vectors.space),
            dolfinx.fem.Function(model.scalars.space),
        )
        self._moduli: Moduli | None
        try:
            self._moduli = Moduli(model, self._u, self._p)
            stiffness = self._moduli.stiffness
        except NotFusable:
            self._moduli = None
            stiffness = ufl.derivative(forms.internal_force(model, self._u, self._p), self._u)
        # Forms of their own, so that a new load does not compile the stiffness again.
        self._load_stiffnesses = [
            compile_form(ufl.derivative(-model.time.load_factor * load, self._u))
            for load in system.loads.follower_forms(self._u)
        ]
        H, pressure = cofactor(ufl.grad(self._u)), ufl.TrialFunction(model.scalars.space)
        self._blocks = [
            Block(stiffness),
            Block(forms.pressure_force(model, H, pressure)),
            Block(forms.volume_rate(model, self._u)),
        ]
        for block in self._blocks:
            block.assemble()
        K, G, D = (block.matrix for block in self._blocks)
        self._nest = PETSc.Mat().createNest([[K, G], [D, -model.compliance_matrix]], comm=system.comm)
        self.matrix = self._nest.convert("aij", PETSc.Mat())
        self.matrix.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
        self._rows = self.matrix.createVecLeft()
        self.defaults = {
            "ksp_type": "preonly",
            "pc_type": "lu",
            "pc_factor_mat_solver_type": "mumps",
            # Pivoting around the zero pressure block needs more room than MUMPS expects.
            "mat_mumps_icntl_14": 100,
        }

    def force_and_strain(self, u: Vector, p: Vector) -> tuple[Vector, Vector]:
        return self._system.operators.force(u, p), self._system.operators.volume_strain(u)

    def update(self, u: Vector, p: Vector, diagonal: Vector, scaling: Scaling) -> None:
        system, rows = self._system, self._rows
        moving, pressures = system.vectors.owned, system.scalars.owned
        self._u.x.array[:], self._p.x.array[:] = u, p
        if self._moduli is not None:
            self._moduli.update()
        for block in self._blocks:
            block.assemble()
        K = self._blocks[0].matrix
        for form in self._load_stiffnesses:
            dolfinx.fem.petsc.assemble_matrix(K, form)
        K.assemble()
        self._nest.convert("aij", self.matrix)
        rows.array[:] = np.concatenate([diagonal[:moving], np.zeros(pressures)])
        self.matrix.setDiagonal(rows, PETSc.InsertMode.ADD_VALUES)
        factors = np.concatenate([scaling.momentum[:moving], scaling.constraint[:pressures]])
        rows.array[:] = factors
        self.matrix.diagonalScale(L=rows)
        rows.array[:] = factors == 0
        self.matrix.setDiagonal(rows, PETSc.InsertMode.ADD_VALUES)


class FreeJacobian(Jacobian):
    """Exact tangent products with no matrix, preconditioned by the semi-implicit block solve."""

    def __init__(self, system: System, schur: SchurSolver) -> None:
        self._system, self._schur = system, schur
        size = system.vectors.owned + system.scalars.owned
        self.matrix = shell_matrix(system.comm, size, size, self._multiply)
        self.defaults = {
            "ksp_type": "fgmres",
            "ksp_gmres_restart": 60,
            "ksp_max_it": 1000,
            "snes_ksp_ew": True,
        }
        self._u, self._direction = (dolfinx.fem.Function(system.vectors.space) for _ in range(2))
        loads = system.loads.follower_forms(self._u)
        self._load_rates = [compile_form(ufl.derivative(load, self._u, self._direction)) for load in loads]

    def attach(self, ksp: PETSc.KSP) -> None:
        ksp.pc.setType("python")
        ksp.pc.setPythonContext(Action(self._precondition))

    def force_and_strain(self, u: Vector, p: Vector) -> tuple[Vector, Vector]:
        return self._system.operators.linearise([Sample(u)], p)

    def update(self, u: Vector, p: Vector, diagonal: Vector, scaling: Scaling) -> None:
        self._state, self._diagonal, self._scaling = (u, p), diagonal, scaling
        if self._load_rates:
            self._u.x.array[:] = u
        self.matrix.assemble()

    def _multiply(self, x: np.ndarray, y: np.ndarray) -> None:
        system, vectors, scalars = self._system, self._system.vectors, self._system.scalars
        moving, held = vectors.owned, system.prescribed.entries[: system.prescribed.owned]
        du, dp = vectors.from_owned(x[:moving]), system.enclosures.centred(scalars.from_owned(x[moving:]))
        load_rate = None
        if self._load_rates:
            self._direction.x.array[:] = du
            load_rate = vectors.assemble(*self._load_rates)
        vectors.combine(
            (1, system.operators.tangent(*self._state, du)),
            (1, system.operators.gradient(dp)),
            (1, vectors.combine((1, du), scale=self._diagonal)),
            (-float(system.model.time.load_factor.value), load_rate),
            scale=self._scaling.momentum,
            out=y[:moving],
        )
        y[held] = x[held]
        rate = system.enclosures.balanced(system.operators.divergence(du))
        scalars.combine(
            (1, rate), (-1, system.model.comply(dp)), scale=self._scaling.constraint, out=y[moving:]
        )

    def _precondition(self, x: np.ndarray, y: np.ndarray) -> None:
        vectors, scalars, scaling = self._system.vectors, self._system.scalars, self._scaling
        moving = vectors.owned
        self._schur.trial[:] = x[:moving] / scaling.scale
        defect = scalars.zeros()
        defect[: scalars.owned] = -x[moving:] / (scaling.scale * scaling.constraint[: scalars.owned])
        try:
            correction = self._schur.solve(
                defect, at=self._state[0], mobility=scaling.mobility, scale=scaling.scale, rtol=0.05
            )
        except StepFailure:
            # The Krylov solver then stops with a reason; an exception could not pass through PETSc cleanly.
            y[:] = np.nan
            return
        y[:moving] = x[:moving] - (scaling.momentum * correction.force)[:moving]
        y[moving:] = correction.p[: scalars.owned]
