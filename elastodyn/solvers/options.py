"""Solver settings, and how they reach PETSc."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field

from petsc4py import PETSc

from elastodyn.errors import InputError, RunError, require_choice, require_number
from elastodyn.plumbing import compat

PREFIX = "elastodyn_"
CONVERGENCE_CURE = "Check solver.rtol and any PETSc options."

# How the options of each solver begin. An option belongs to the first that fits.
_SOLVERS = (
    *("ksp_", "pc_", "fieldsplit_", "mass_", "eps_"),
    *("newton_snes_", "newton_ksp_", "newton_coarse_", "newton_mass_", "newton_helmholtz_", "newton_"),
)
_WATCHES = re.compile(r"_(monitor|view|converged_reason|converged_rate)")
# Whether PETSc reads these depends on the mesh's size, the matrix's symmetry or the build.
_MAY_GO_UNREAD = re.compile(r"_(pc_(gamg|hypre|mg|factor)|mg|mat_mumps|sub|telescope|ksp_(gmres|cg))_")
# Options, with their values, that PETSc would read but that cannot be honoured.
_REFUSED = {
    r"pc_type (?!fieldsplit)|pc_fieldsplit_type (?!schur)": (
        "the block system is never assembled, and only a Schur field split applies to it. For the pressure's "
        "preconditioner use -fieldsplit_p_pc_type, and for that of Newton's method -newton_pc_type"
    ),
    r"pc_fieldsplit_schur_precondition (?!user)": "a Helmholtz matrix stands in for the Schur complement",
    r"(fieldsplit_\w_|newton_)?ksp_type (bicg|cgne|lsqr)": "that method needs the matrix's transpose",
    r"newton_snes_(ksp_ew|lag_|mf|fd)|newton_(step|shell)_": (
        "Newton's method applies its own Jacobian, and chooses when to renew the preconditioner and how well "
        "to solve. See solver.newton and -newton_ksp_rtol"
    ),
    r"newton_snes_type (?!newtonls)": "only Newton's method applies. It takes -snes_linesearch_type",
    r"newton_snes_(convergence_test|norm_schedule|max_funcs|divergence_tolerance|force_iteration)": (
        "Newton's method stops by -snes_rtol, -snes_atol, -snes_stol and -snes_max_it alone"
    ),
    r"eps_(smallest|largest|target|all|interval)": "the modes are always the lowest",
}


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
    _given: dict[str, object] = field(default_factory=dict, init=False, repr=False, compare=False)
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
                "container (containers/Dockerfile) or with conda-forge's fenics-dolfinx",
                key="amg",
            )
        self._given.update(_given_options(self.petsc_options))
        if self.newton == "jacobian-free" and tunes(self, "newton_pc_type"):
            raise InputError(
                "the PETSc option newton_pc_type needs the Jacobian as a matrix, but solver.newton is "
                "'jacobian-free'. Set solver.newton=auto, or tune multigrid by -newton_coarse_pc_type"
            )

    @contextmanager
    def applied(self, defaults: Mapping[str, object] | None = None) -> Iterator[None]:
        """Hold the user's options in PETSc's database while a solver runs, or is set up with `defaults`."""
        settings = {**(defaults or {}), **self._given}
        if not settings:
            yield
            return
        if "mumps" in settings.values() and not PETSc.Sys.hasExternalPackage("mumps"):
            raise InputError(
                "this PETSc has no MUMPS, which Newton's method needs for static solves, implicit steps and "
                "modes. The wheels, the container and conda-forge's fenics-dolfinx have it. A run from rest "
                "with time.scheme=febdf2 needs none"
            )
        database = PETSc.Options(PREFIX)
        standing = _standing()
        for key, value in settings.items():
            database.setValue(key, value)
        try:
            yield
        except PETSc.Error as error:
            if not self._given or error.__cause__:
                raise
            detail = " ".join(
                line.partition("] ")[2] for line in str(error).splitlines()[1:] if "() at" not in line
            )
            raise InputError(f"PETSc refused the options {_spelt(self._given)}: {detail}") from error
        finally:
            read = {key for key in settings if compat.option_was_read(PETSc.Options(), PREFIX + key)}
            self._read.update(read)
            for key in settings:
                if key in standing:
                    database.setValue(key, standing[key])
                else:
                    database.delValue(key)
        built = {_solver_of(key) for key in read.intersection(defaults or ())}
        unknown = [
            key
            for key in unused_options(self)
            if _solver_of(key) in built and not (_WATCHES.search(key) or _MAY_GO_UNREAD.search(key))
        ]
        if unknown:
            raise InputError(
                f"PETSc did not use the options {', '.join(unknown)}, though their solver runs. They are "
                "misspelt, or belong to another method: correct or remove them"
            )


def tunes(solver: Solver, pattern: str) -> bool:
    """Whether the user has set an option whose start matches `pattern`, and that does more than print."""
    return any(re.match(pattern, key) and not _WATCHES.search(key) for key in solver._given)


def unused_options(solver: Solver) -> list[str]:
    """The PETSc options that nothing has read so far."""
    return [key for key in solver._given if key not in solver._read]


def blame(solver: Solver) -> str:
    """What a failure's reason says of the user's options."""
    return f" with the PETSc options {_spelt(solver._given)}" if tunes(solver, "") else ""


def unsolved(solver: Solver, what: str) -> RunError:
    """For a solve that the user's options cut short, so that no shorter step would help."""
    return RunError(
        f"{what} ended before it had converged{blame(solver)}. Remove them, or choose a method that iterates "
        "to a tolerance"
    )


def _given_options(stated: Mapping[str, object]) -> dict[str, object]:
    """Those in PETSc's own database, as from PETSC_OPTIONS, and then the stated ones, by their full names."""
    given: dict[str, object] = {}
    for key, value in [*_standing().items(), *stated.items()]:
        if not isinstance(key, str) or not re.fullmatch(r"-?[A-Za-z]\w*", key):
            raise InputError(f"{key!r:.80} is not the name of a PETSc option")
        name = re.sub("^snes_", "newton_snes_", key.lower().removeprefix("-").removeprefix(PREFIX))
        if key.startswith(("snes_", "log_view")):
            # PETSc reads it by another name, and would list this one as unused.
            PETSc.Options(PREFIX).hasName(key)
        # A monitor would take "true" or "false" for the name of a file.
        given[name] = "" if value is True or value is None else value
        if value is False and _WATCHES.search(name):
            del given[name]
    if "log_view" in given:
        # PETSc is already running, so its own start-up has missed this one.
        PETSc.Log.begin()
        PETSc.Options().setValue("log_view", given.pop("log_view"))
    if strangers := [name for name in given if not _solver_of(name)]:
        raise InputError(
            f"no solver takes the PETSc options {', '.join(strangers)}. Theirs start with ksp_, pc_, "
            "fieldsplit_, snes_, newton_, mass_ or eps_. Options for PETSc as a whole, such as -info, go in "
            "the variable PETSC_OPTIONS with no prefix"
        )
    for name, value in given.items():
        for pattern, reason in _REFUSED.items():
            if re.match(pattern, f"{name} {value}"):
                raise InputError(f"remove the PETSc option {name}: {reason}")
    return given


def _standing() -> dict[str, str | None]:
    """Our options in PETSc's database. With a prefix, `getAll` takes the next option for a flag's value."""
    options = PETSc.Options().getAll()
    return {key.removeprefix(PREFIX): value for key, value in options.items() if key.startswith(PREFIX)}


def _solver_of(name: str) -> str | None:
    return next((prefix for prefix in _SOLVERS if name.startswith(prefix)), None)


def _spelt(options: Mapping[str, object]) -> str:
    return " ".join(f"-{key} {value}".rstrip() for key, value in options.items())


def reason_name(reasons: type, code: int) -> str:
    """The name of a KSP's or SNES's converged reason."""
    return next(
        (name for name in dir(reasons) if name.isupper() and getattr(reasons, name) == code), str(code)
    )
