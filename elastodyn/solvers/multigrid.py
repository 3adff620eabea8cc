"""The block-triangular preconditioner of Newton's method, whose work does not grow with the step."""

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from elastodyn.constraints.inverse_mass import InverseMass
from elastodyn.fem.blocks import Blocks
from elastodyn.fem.cell_matrices import add_cells, cell_entries, global_numbers, shear_modulus
from elastodyn.fem.vectors import Vector
from elastodyn.solvers.amg import amg_defaults
from elastodyn.solvers.factors import Factors, factor_defaults
from elastodyn.solvers.helmholtz import Helmholtz
from elastodyn.solvers.hot_spots import hot_spots
from elastodyn.solvers.jacobians import Jacobian, Pair
from elastodyn.solvers.options import PREFIX
from elastodyn.solvers.two_level import TwoLevel

# K resists no change of volume. The cycle's matrix gets a bulk modulus of this many shear moduli.
_BULK = 0.3
# The Schur complement is about the pressure's mass matrix over this many shear moduli.
_SCHUR = 2


class Multigrid:
    """Finds the pressure from a stand-in for the Schur complement, and then the displacement by one cycle.

    The complement's inverse is the sum of its limits for long and short steps (Cahouet and Chabard):
    that of a mass matrix over the shear modulus, and that of the semi-implicit schemes' Helmholtz matrix.
    What is left of the residual in the hot spots is then removed exactly.
    """

    def __init__(self, jacobian: Jacobian, amg: str | None) -> None:
        self._jacobian, self._system = jacobian, jacobian.system
        model = self._system.model
        self._cycle = TwoLevel(jacobian, amg)
        self.effort = self._cycle.effort
        self._mass = model.compliance_matrix.duplicate()
        self._rhs, self._solution = self._mass.createVecs()
        self._rows = global_numbers(model.scalars, self._rhs.getOwnershipRange()[0])
        self._helmholtz: Helmholtz | None = None
        self._spots: Factors | None = None
        self.blocks: Blocks | None = None
        self.links = None
        self._pcs: dict[str, PETSc.PC] = {}
        self._terms: list[tuple[float, PETSc.PC]] = []
        self.defaults: dict[str, object] = {
            "ksp_type": "gmres",
            "ksp_pc_side": "right",
            "mass_pc_type": "bjacobi",
            # PETSc's test for a zero pivot is absolute, and in SI units every entry can fall below it.
            "mass_sub_pc_factor_zeropivot": 0,
            **{f"helmholtz_{key}": value for key, value in amg_defaults(amg, model.dim).items()},
            **self._cycle.defaults,
            **factor_defaults(jacobian),
        }

    def update(self) -> None:
        jacobian, system, model = self._jacobian, self._system, self._system.model
        compliances, densities = (f.x.array[model.cell_entries] for f in (model.compliance, model.density))
        slowness, spreads = 0.0, np.zeros(len(compliances))
        self._cycle.clear()
        self._mass.zeroEntries()
        for tangents in system.operators.tangents(jacobian.u, jacobian.p):
            cells, H, shear = tangents.cells, tangents.cofactor, shear_modulus(tangents, model.dim)
            bulk = (_BULK * shear / tangents.volume)[..., None] * H
            self._cycle.add(cells, tangents.moduli + np.einsum("cqm,cqn->cqmn", bulk, H))
            weights = tangents.volume * (compliances[cells, None] + 1 / ((_SCHUR + _BULK) * shear))
            rows = self._rows[cell_entries(model.scalars, cells)]
            add_cells(self._mass, rows, jacobian.cell_matrices.pressure_mass(weights))
            spreads[cells] = np.ptp(tangents.strain, axis=1)
            slowness = max(slowness, (densities[cells, None] / shear).max())
        self.blocks = jacobian.blocks(symmetric=True)
        self._cycle.finish(self.blocks)
        if model.rigid_parts:
            idle = self._rows[model.rigid_pressures, None]
            add_cells(self._mass, idle, np.ones(idle.shape))
        self._mass.assemble()
        model.interfaces.fill(self._mass)
        self._terms = [(1.0, self._inverse("mass", self._mass))]
        # Inertia matters only if a shear wave cannot cross the body within the step.
        if jacobian.inertia * model.comm.allreduce(slowness, op=MPI.MAX) * model.domain.size**2 > 10:
            self._terms.append((jacobian.inertia, self._inverse("helmholtz", self._helmholtz_matrix())))
        self._factorise(hot_spots(model, spreads))

    def apply(self, force: Vector, strain: Vector) -> Pair:
        du, dp = self._triangular(force, strain)
        if self._spots is None:
            return du, dp
        reached = self._jacobian.product(du, dp)
        more = self._spots.apply(force - reached[0], strain - reached[1])
        return du + more[0], dp + more[1]

    def _factorise(self, spots: Pair | None) -> None:
        if self._spots is not None:
            self._spots.destroy()
        self._spots = None
        if spots is not None:
            self._spots = Factors(self._jacobian, spots)
            self._spots.update()

    def _triangular(self, force: Vector, strain: Vector) -> Pair:
        system, scalars = self._system, self._system.scalars
        self._rhs.array[:] = strain[: scalars.owned]
        p = scalars.zeros()
        for weight, pc in self._terms:
            pc.apply(self._rhs, self._solution)
            p[: scalars.owned] -= weight * self._solution.array_r
        p[system.model.interfaces.cavities] = 0
        p = system.null_space.centred(scalars.share(p))
        push = system.operators.gradient(p, is_rough=True)
        return self._cycle.apply(system.vectors.combine((1, force), (-1, push), out=push)), p

    def _helmholtz_matrix(self) -> PETSc.Mat:
        jacobian, system = self._jacobian, self._system
        self._helmholtz = self._helmholtz or Helmholtz(system)
        freedom = jacobian.inverse.diagonal * jacobian.stiffness
        inverse = InverseMass(system.vectors, freedom * jacobian.inertia / jacobian.diagonal)
        return self._helmholtz.assemble(jacobian.u, inverse, 1 / jacobian.inertia)

    def _inverse(self, name: str, matrix: PETSc.Mat) -> PETSc.PC:
        if name not in self._pcs:
            self._pcs[name] = pc = PETSc.PC().create(self._system.comm)
            pc.setOptionsPrefix(f"{PREFIX}newton_{name}_")
            pc.setOperators(matrix)
            pc.setFromOptions()
        self._pcs[name].setUp()
        return self._pcs[name]
