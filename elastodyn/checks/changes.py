"""Constants and Functions that the user changes after the simulation was made."""

import math

from elastodyn.errors import InputError
from elastodyn.fem.watch import Watch, passive_energies
from elastodyn.mechanics.material import Material
from elastodyn.system.system import System


class Changes:
    """Loads, prescribed displacements and stresses read such values afresh. This sees to the rest."""

    def __init__(self, system: System) -> None:
        model, problem = system.model, system.model.problem
        self._foundation = system.foundation
        energies = passive_energies(model)
        initial = [
            ("the initial displacement", problem.initial_displacement),
            ("the initial velocity", problem.initial_velocity),
        ]
        self._everything = Watch(
            model,
            [
                *energies,
                *(model.time.bind(name, value, model.dim) for name, value in initial if value is not None),
                *system.foundation.expressions,
                *system.expressions,
            ],
        )
        self._marked = 0
        self._integrands = Watch(model, system.constraints.prescribed.integrands)
        self._integrated: int | None = None
        self._moduli = [
            _FrozenModulus(part.material, Watch(model, [energy]))
            for part, energy in zip(model.parts, energies, strict=True)
            if _sets_bulk(part.material) or part.material.barrier
        ]

    def follow(self) -> None:
        """Bring up to date what was computed from the values, or refuse if that cannot be done."""
        self._foundation.refresh()
        for modulus in self._moduli:
            modulus.check()
        revision = self._integrands.revision()
        if self._integrated not in (None, revision):
            raise InputError(
                "a Constant or Function that a Velocity or Motion depends on has changed during the run, and "
                "the integral from t = 0 cannot follow it. Write the change in t, or steer a Displacement"
            )
        self._integrated = revision

    def mark(self) -> None:
        self._marked = self._everything.revision()

    def happened(self) -> bool:
        """Whether any value has changed since the last `mark`, or else since the simulation was made."""
        return self._everything.revision() != self._marked

    def require_none(self, t: float) -> None:
        if self.happened():
            raise InputError(
                f"a Constant or Function has changed, but the simulation has already reached its end, "
                f"t = {t:g}, so run() would return the old results. Make a new Simulation for each value, "
                "or raise simulation.end to go on"
            )


class _FrozenModulus:
    """A shear modulus from which the bulk modulus or the barrier was computed, once."""

    def __init__(self, material: Material, watch: Watch) -> None:
        self._material, self._watch = material, watch
        self._modulus, self._revision = material.shear_modulus, 0

    def check(self) -> None:
        if (revision := self._watch.revision()) == self._revision:
            return
        if not math.isclose(self._material.shear_modulus, self._modulus, rel_tol=1e-6):
            what, cure = (
                ("the bulk modulus that poisson gave", "Give bulk instead of poisson")
                if _sets_bulk(self._material)
                else ("its barrier", "Give bulk_penalty instead of barrier")
            )
            raise InputError(
                f"the shear modulus of {type(self._material).__name__} has changed, and {what} cannot follow "
                f"it. {cure}, or make a new Simulation"
            )
        self._revision = revision


def _sets_bulk(material: Material) -> bool:
    return material.poisson not in (None, 0.5)
