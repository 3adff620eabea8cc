"""Solver settings, and how they reach PETSc."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field

from petsc4py import PETSc

from elastodyn.errors import InputError, require_choice, require_number
from elastodyn.plumbing import compat

PREFIX = "elastodyn_"
CONVERGENCE_CURE = "Check solver.rtol and any PETSc options."


def has_hypre() -> bool:
    return bool(PETSc.Sys.hasExternalPackage("hypre"))


@dataclass(frozen=True, kw_only=True)
class Solver:
    """How the equations of a step are evaluated and solved.

    `rtol` bounds the pressure's relative error in each step; Newton's method reduces its residual a
    hundred times further. `amg` defaults to BoomerAMG wherever PETSc has Hypre. `petsc_options` override
    every default, and are given without the `elastodyn_` prefix.
    """

    kernels: str = "fused"
    amg: str | None = None
    rtol: float = 1e-7
    newton: str = "auto"
    petsc_options: Mapping[str, object] = field(default_factory=dict)
    _read: set[str] = field(default_factory=set, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        require_choice("kernels", self.kernels, ("fused", "assembled"))
        require_choice("newton", self.newton, ("auto", "assembled", "jacobian-free"))
        require_number("rtol", self.rtol, at_least=1e-15, at_most=0.1)
        if self.amg is None:
            object.__setattr__(self, "amg", "boomeramg" if has_hypre() else "gamg")
        require_choice("amg", self.amg, ("boomeramg", "gamg"))
        if self.amg == "boomeramg" and not has_hypre():
            raise InputError(
                "amg is 'boomeramg', but this PETSc has no Hypre. Use 'gamg', or get Hypre with the "
                "container (containers/Dockerfile) or with conda-forge's fenics-dolfinx"
            )
        for key in self.petsc_options:
            if not isinstance(key, str) or not re.fullmatch(r"-?[A-Za-z]\w*", key):
                raise InputError(f"{key!r:.80} is not the name of a PETSc option")

    @contextmanager
    def applied(self, defaults: Mapping[str, object]) -> Iterator[None]:
        """Hold the defaults and the user's options in PETSc's database while a solver is set up."""
        database = PETSc.Options(PREFIX)
        settings = {key: value for key, value in defaults.items() if not database.hasName(key)}
        settings |= {_full_name(key): value for key, value in self.petsc_options.items()}
        for key, value in settings.items():
            database.setValue(key, value)
        try:
            yield
        except PETSc.Error as error:
            if not self.petsc_options:
                raise
            detail = " ".join(
                line.partition("] ")[2] for line in str(error).splitlines()[1:] if "() at" not in line
            )
            raise InputError(f"PETSc refused the options {dict(self.petsc_options)}: {detail}") from error
        finally:
            for key in settings:
                if compat.option_was_read(PETSc.Options(), PREFIX + key):
                    self._read.add(key)
                database.delValue(key)


def unused_options(solver: Solver) -> list[str]:
    """The PETSc options that nothing has read so far."""
    return [key for key in solver.petsc_options if _full_name(key) not in solver._read]


def _full_name(key: str) -> str:
    name = key.removeprefix("-").removeprefix(PREFIX)
    return "newton_" + name if name.startswith("snes_") else name


def reason_name(reasons: type, code: int) -> str:
    """The name of a KSP's or SNES's converged reason."""
    return next(
        (name for name in dir(reasons) if name.isupper() and getattr(reasons, name) == code), str(code)
    )
