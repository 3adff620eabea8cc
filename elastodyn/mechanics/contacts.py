"""Contact between faces of the bodies."""

from collections.abc import Sequence
from dataclasses import dataclass

from elastodyn.errors import InputError, require_choice, require_number
from elastodyn.mechanics.loads import require_name
from elastodyn.meshes.domain import Selector, parts_of

KINDS = ("separable", "sliding", "tied")


@dataclass(frozen=True, eq=False, kw_only=True)
class Contact:
    """`between` has two regions, of facets or of cells. With none, every face can touch every other.

    Sides that are "sliding" never part, and "tied" ones move as one. `friction` is Coulomb's coefficient.
    """

    name: str = "contact"
    between: Sequence[Selector] | None = None
    friction: float = 0.0
    kind: str = "separable"

    def __post_init__(self) -> None:
        require_name("name", self.name)
        require_choice("kind", self.kind, KINDS)
        require_number("friction", self.friction, at_least=0, at_most=1e10)
        if self.between is not None:
            if not isinstance(self.between, list | tuple) or len(self.between) != 2:
                raise InputError('between must be two regions, such as ["seal", "shaft"]', key="between")
            for side in self.between:
                parts_of(side)
        if self.kind != "separable" and self.friction:
            raise InputError(f"sides that are {self.kind} have no friction. Remove it", key="friction")
