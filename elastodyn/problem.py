"""The statement of a problem: a body, its material, what acts on it and how it starts."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

import dolfinx

from elastodyn.errors import InputError, require_number
from elastodyn.mechanics.cavities import Cavity
from elastodyn.mechanics.contacts import Contact
from elastodyn.mechanics.loads import Boundary
from elastodyn.mechanics.material import Material
from elastodyn.mechanics.obstacles import Obstacle
from elastodyn.mechanics.values import Value
from elastodyn.meshes.domain import Domain


@dataclass(frozen=True, eq=False)
class Problem:
    """A body and its loads, with nothing about how to solve for its motion.

    `material` is one material, or a mapping from regions to materials in which the key None takes the
    remaining cells. `body_force` is per unit mass. `damping` is α in the force −αρv. `project` removes
    the part of the initial displacement and velocity that would compress an incompressible body.
    `start_static` starts from equilibrium under the loads at t = 0. Faces that meet take frictionless
    contact unless `contacts` gives them another; with False they pass through each other.
    """

    domain: Domain | dolfinx.mesh.Mesh
    material: Material | Mapping[Any, Material]
    boundaries: Sequence[Boundary] = ()
    _: KW_ONLY
    obstacles: Sequence[Obstacle] = ()
    contacts: Sequence[Contact] | Literal[False] = ()
    cavities: Sequence[Cavity] = ()
    body_force: Value | None = None
    damping: float = 0.0
    initial_displacement: Value | None = None
    initial_velocity: Value | None = None
    project: bool = True
    start_static: bool = False

    def __post_init__(self) -> None:
        if isinstance(self.domain, dolfinx.mesh.Mesh):
            object.__setattr__(self, "domain", Domain(self.domain))
        if not isinstance(self.domain, Domain):
            raise InputError(f"domain must be a Domain or a DOLFINx mesh, not {self.domain!r:.80}")
        if not self.materials or not all(isinstance(m, Material) for m in self.materials.values()):
            raise InputError("material must be a Material, or a mapping from regions to materials")
        if not isinstance(self.boundaries, Sequence) or not all(
            isinstance(boundary, Boundary) for boundary in self.boundaries
        ):
            raise InputError(
                "boundaries must be a list of Displacement, Velocity, Roller, Traction, Pressure, Force, "
                "Support and Load"
            )
        if not isinstance(self.obstacles, Sequence) or not all(
            isinstance(x, Obstacle) for x in self.obstacles
        ):
            raise InputError("obstacles must be a list of Obstacle")
        if not isinstance(self.cavities, Sequence) or not all(isinstance(x, Cavity) for x in self.cavities):
            raise InputError("cavities must be a list of Cavity")
        if self.cavities and self.domain.section == "plane-stress":
            raise InputError("a sheet in plane stress encloses no cavity. Use another section, or a pressure")
        if self.contacts is not False and not (
            isinstance(self.contacts, Sequence) and all(isinstance(x, Contact) for x in self.contacts)
        ):
            raise InputError("contacts must be a list of Contact, or False")
        if self.contacts is False and self.domain.ties:
            raise InputError(
                'the mesh has ties, which are contacts. To leave them out, set mesh.ignore = ["*Tie"]'
            )
        obstacles = [x.name for x in self.obstacles]
        for kind, names in (
            ("obstacles", obstacles),
            ("obstacles or contacts", obstacles + [x.name for x in self.all_contacts]),
            ("cavities", [x.name for x in self.cavities]),
        ):
            if repeated := [name for name in names if names.count(name) > 1]:
                raise InputError(f"two {kind} are named {repeated[0]!r}. Give each a name of its own")
        require_number("damping", self.damping, at_least=0)

    @property
    def all_contacts(self) -> list[Contact]:
        """With the mesh file's ties."""
        return [
            *(self.contacts or ()),
            *(Contact(name=name, between=sides, kind="tied") for name, *sides in self.domain.ties),
        ]

    @property
    def materials(self) -> Mapping[Any, Material]:
        """The materials by region."""
        return self.material if isinstance(self.material, Mapping) else {None: self.material}
