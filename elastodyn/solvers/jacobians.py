"""The derivative of the fully implicit equations, as a product."""

from functools import cached_property

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from elastodyn.constraints.rigid_bodies import Pose
from elastodyn.contact.law import ContactLaw
from elastodyn.fem.blocks import Blocks, summed
from elastodyn.fem.cell_matrices import CellMatrices, cell_entries, shear_modulus
from elastodyn.fem.rows import Links, Rows, SharedMatrix
from elastodyn.fem.vectors import Vector
from elastodyn.system.rigid_modes import RigidBodyModes, lumped_volumes
from elastodyn.system.system import System

Pair = tuple[Vector, Vector]
"""A vector of the velocity's space and one of the pressure's."""

# A bond is this many times stiffer than its node.
_BONDED = 1e5


class Jacobian:
    """[K + diagonal + surfaces, G; D, −C], on the displacements that the supports allow.

    Those have no mean in any of the free `motions`. A residual's rows are weighted so that its square is
    an energy, whatever the units and however unlike the materials are: by √s W, where s is about the
    diagonal, and W is the inverse of s with the normal springs and the contacts, on the allowed motions.
    """

    def __init__(self, system: System, motions: RigidBodyModes | None = None) -> None:
        self.system = system
        self.motions = motions if motions is not None and motions.motions else None
        self.is_descending = False
        """Whether the contact is a convex energy, and factors are to be those of the symmetric part."""
        model, vectors, scalars = system.model, system.vectors, system.scalars
        self.turning: np.ndarray | None = None
        """The stiffness of the forces that turn with the rigid bodies, between their free motions."""
        self.cell_matrices = CellMatrices(model.element, model.element.velocity)
        self._coefficients: tuple[float, float, int] | None = None
        self._weigh_at_rest()
        self._vertices = np.zeros(scalars.size, dtype=np.int32)
        """The velocity's node at each of the pressure's."""
        self.geometric: SharedMatrix | None = None
        """The stiffness of the pressure between faces."""
        self._vertices[scalars.space.dofmap.list] = vectors.space.dofmap.list[:, : model.element.pressure.dim]

    def set_step(
        self,
        inertia: float,
        viscosity: float,
        bonds: Blocks | None = None,
        springs: Blocks | None = None,
        links: Links | None = None,
    ) -> None:
        """Make the diagonal inertia M + viscosity C + K, and weight the rows to suit.

        `bonds` are directions in which nodes are to be held as well, and `springs` further stiffnesses.
        `links` are bonds between nodes.
        """
        system = self.system
        if not self._slope / 4 <= self._viscous_slope <= 4 * self._slope:
            self._weigh_at_rest()
        if (coefficients := (inertia, viscosity, system.foundation.revision)) == self._coefficients:
            return
        self._coefficients = coefficients
        self.inertia, (_, self._lumped, blocks, _) = inertia, system.lumped(inertia, viscosity, 1)
        self.diagonal = self._lumped
        self.stiffness = self._rest_stiffness + self.diagonal
        """About the diagonal of the first block."""
        elastic_share = (self._rest_stiffness / self.stiffness).reshape(-1, system.model.dim)[self._vertices]
        compliance = self._rest_compliance * elastic_share.mean(axis=1)
        bulk = system.model.comply(system.scalars.zeros() + 1)
        if system.cavities:
            compliance[system.cavities.places] = system.cavities.flexibilities(1 / self.stiffness)
        compliance = system.scalars.share(system.scalars.combine((1, compliance), (1, bulk)))
        self.weights = system.freed(self.stiffness**-0.5), compliance**-0.5
        self.roots = np.sqrt(self.stiffness)
        self._bonds, self._further, self._directions = bonds, springs, links
        self._links = links and Links(
            links.rows, self.bond_stiffness(links.rows)[:, None, None] * links.matrices
        )
        self._springs = self._with_bonds(blocks)
        self.nodal = system.inverse(self.stiffness, self._springs)
        """W with no contact, and with the rigid bodies at rest."""
        if self._links is not None:
            self.nodal = self.nodal.stiffened(*self._links)
        self.support(None, None)

    def weigh_for(self, omega: float) -> None:
        """Weight the rows for a vibration. The state and the supports stay."""
        pose, turning = self.pose, self.turning
        self.set_step(omega**2, omega, self._bonds, self._further, self._directions)
        self.support(pose, None)
        self.turning = turning

    def vibrate(self, omega: float, with_loss: bool) -> None:
        """Make the diagonal K − ω²M, or that plus ωC."""
        _, self.diagonal, blocks, _ = self.system.lumped(-(omega**2), with_loss * omega, 1)
        self._springs = self._with_bonds(blocks)

    def bond_stiffness(self, rows: Rows) -> np.ndarray:
        return _BONDED * self._rest_stiffness.reshape(-1, self.system.model.dim)[rows.nodes].min(axis=1)

    def _with_bonds(self, blocks: Blocks | None) -> Blocks | None:
        return summed(
            (1, blocks), (_BONDED, self._as_springs(self._bonds, self._rest_stiffness)), (1, self._further)
        )

    def move_to(self, u: Vector, p: Vector) -> None:
        """The system's residual must just have been evaluated there. `support` may follow."""
        self.u, self.p = u, p
        self._surfaces: list[PETSc.Mat] | None = None
        self.support(None, None)

    def support(self, pose: Pose | None, law: ContactLaw | None, anchor: float = 0.0) -> None:
        """Take the rigid bodies' pose, the contacts, and springs per volume that only damp corrections."""
        self.pose, self.law = pose, law if law is not None and law.has_any else None
        self.inverse = self.nodal.posed(pose) if law is None else law.inverse
        self.diagonal = self._lumped + anchor * self.volumes if anchor else self._lumped
        self.turning = None

    def turn_with(self, imbalance: Vector) -> None:
        """Take the forces that the rigid bodies bear, with no reactions among them yet."""
        rigid = self.system.constraints.rigid
        if rigid is not None and self.pose is not None and self.system.constraints.has_free_bodies:
            borne = imbalance[rigid.entries]
            self.turning = rigid.turning_stiffness(self.pose, borne - rigid.reactions(self.pose, borne))

    def blocks(self, *, symmetric: bool = False) -> Blocks | None:
        """The nodal stiffnesses beside the diagonal, with the free obstacles held."""
        return summed((1, self._springs), (1, self.law.blocks(symmetric=symmetric) if self.law else None))

    def links(self) -> Links | None:
        """The stiffness of the contact between bodies."""
        return self.law.links() if self.law else self._links

    def rollers_as_springs(self) -> Blocks | None:
        """Springs along the slanted rollers' normals, each about as stiff as its node."""
        slides = self.system.constraints.slides
        return self._as_springs(
            slides and Blocks(slides.nodes, np.eye(self.system.model.dim) - slides.matrices), self.stiffness
        )

    def _as_springs(self, directions: Blocks | None, stiffness: Vector) -> Blocks | None:
        if directions is None:
            return None
        return Blocks(
            directions.nodes, directions.of(stiffness).min(axis=1)[:, None, None] * directions.matrices
        )

    @property
    def surfaces(self) -> list[PETSc.Mat]:
        """The stiffnesses that the terms assemble, such as those of follower pressures."""
        if self._surfaces is None:
            self._surfaces = [matrix for term in self.system.terms for matrix in term.matrices(self.u)]
        return self._surfaces

    def add_surfaces(self, matrix: PETSc.Mat, transfer: PETSc.Mat) -> None:
        """Add the `surfaces` to a matrix whose unknowns `transfer` takes to the velocity's space."""
        for surface in self.surfaces:
            by_entries = surface.convert("aij", PETSc.Mat())
            term = by_entries.ptap(transfer)
            by_entries.destroy()
            if self.is_descending:
                mirrored = term.transpose(PETSc.Mat())
                term.axpy(1, mirrored)
                term.scale(0.5)
                mirrored.destroy()
            matrix.axpy(1, term, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
            term.destroy()

    @cached_property
    def volumes(self) -> Vector:
        return lumped_volumes(self.system.model)

    def regularise(self, theta: float) -> None:
        """Add θμ times the Laplacian to K. That outweighs a compressive stress of θμ in every mode."""
        for part, modulus in zip(self.system.model.parts, self._part_moduli, strict=True):
            part.solid.regularisation.value = theta * modulus

    @property
    def is_viscous(self) -> bool:
        """Whether viscosity gives every part most of its shear stiffness. The step then resolves buckling."""
        parts = zip((part.material for part in self.system.model.parts), self._part_moduli, strict=True)
        # The moduli's trace holds a share of any bulk modulus at the points.
        return all(x.viscosity * self._slope > (modulus - 0.3 * x.bulk_penalty) / 2 for x, modulus in parts)

    @property
    def _part_moduli(self) -> list[float]:
        own = [(self._shear_moduli[part.cells].sum(), len(part.cells)) for part in self.system.model.parts]
        return [total / count for total, count in self.system.comm.allreduce(np.array(own))]

    @property
    def is_symmetric(self) -> bool:
        system = self.system
        return self.is_descending or (
            system.model.is_quadratic and not (system.loads.depend_on_u or system.is_rough or system.cavities)
        )

    def product(self, du: Vector, dp: Vector) -> Pair:
        """The changes of the force and of the constraint, with stale ghosts."""
        system, vectors, operators = self.system, self.system.vectors, self.system.operators
        force = vectors.combine(
            (1, operators.tangent(self.u, self.p, du)),
            (1, operators.gradient(dp)),
            (1, vectors.combine((1, du), scale=self.diagonal)),
            (1, self.law.resistance(du) if self.law else None),
        )
        for matrix in self.surfaces:
            vectors.multiply(matrix, du, onto=force)
        for springs in (self._springs, self._links, self.geometric):
            if springs is not None:
                springs.add_product(du, force)
        if (rigid := system.constraints.rigid) and self.pose is not None and self.turning is not None:
            force[rigid.entries] += rigid.turning_force(self.pose, self.turning, du[rigid.entries])
        return force, system.scalars.combine((1, operators.divergence(du)), (-1, system.model.comply(dp)))

    def admissible(self, du: Vector, dp: Vector) -> Pair:
        """A correction, less the parts that the equations leave open."""
        if not self.system.inverse_mass.is_diagonal:
            du = self.system.allowed(du, self.pose)
        return self.motions.removed(du) if self.motions else du, self.system.null_space.centred(dp)

    def weigh(self, force: Vector, strain: Vector, out: np.ndarray) -> None:
        """Fill `out` with this rank's rows of a residual, less the parts that no correction can change."""
        system, moving = self.system, self.system.vectors.owned
        force = self.motions.balanced(force) if self.motions else force
        system.vectors.combine((1, self.inverse.apply((1, force))), scale=self.roots, out=out[:moving])
        system.scalars.combine(
            (1, system.null_space.balanced(strain)), scale=self.weights[1], out=out[moving:]
        )

    def unweighted(self, rows: np.ndarray, *springs: Blocks | Links | None) -> Pair:
        """The force and the strain of a weighted residual, if the nodes had these `springs`.

        A preconditioner passes its own, and so stays well scaled when other nodes come to touch.
        """
        motion, strain = self.split(rows)
        motion /= self.roots
        force = self.system.vectors.combine((1, motion), scale=self.stiffness)
        for each in springs:
            if each is not None:
                each.add_product(motion, force)
        return force, strain / self.weights[1]

    def split(self, x: np.ndarray) -> Pair:
        vectors = self.system.vectors
        return vectors.from_owned(x[: vectors.owned]), self.system.scalars.from_owned(x[vectors.owned :])

    def join(self, du: Vector, dp: Vector, out: np.ndarray) -> None:
        moving = self.system.vectors.owned
        out[:moving], out[moving:] = du[:moving], dp[: len(out) - moving]

    @property
    def _viscous_slope(self) -> float:
        """The tangent holds the viscosity times this, which follows the step."""
        operators = self.system.operators
        return operators.history.v_slope if operators.is_viscous else 0.0

    def _weigh_at_rest(self) -> None:
        self._slope = self._viscous_slope
        self._rest_stiffness, self._rest_compliance = self._rest_diagonals()
        self._coefficients = None

    def _rest_diagonals(self) -> Pair:
        """The diagonal of K, and each pressure node's volume over 2μ, in the undeformed body."""
        system, matrices = self.system, self.cell_matrices
        vectors, scalars = system.vectors, system.scalars
        stiffness, compliance = vectors.zeros(), scalars.zeros()
        self._shear_moduli = np.zeros(len(system.model.domain.cells()))
        """Of each own cell."""
        for tangents in system.operators.tangents(vectors.zeros(), scalars.zeros()):
            shear = shear_modulus(tangents, system.model.dim)
            self._shear_moduli[tangents.cells] = shear.mean(axis=1)
            diagonal = abs(matrices.stiffness_diagonal(tangents.moduli))
            np.add.at(stiffness, cell_entries(vectors, tangents.cells), diagonal)
            mass = matrices.pressure_mass(tangents.volume / (2 * shear))
            np.add.at(compliance, cell_entries(scalars, tangents.cells), mass.sum(axis=2))
        stiffness, compliance = vectors.accumulate(stiffness), scalars.accumulate(compliance)
        if system.model.rigid_parts:
            # Within a rigid region any weight serves.
            for values in (stiffness, compliance):
                values[values == 0] = system.comm.allreduce(
                    values[values > 0].min(initial=np.inf), op=MPI.MIN
                )
        return stiffness, compliance
