"""Compiling forms and C kernels into a cache that jobs and machines can share."""

import fcntl
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import cffi
import dolfinx
import ffcx.naming
import numpy as np
import ufl
from mpi4py import MPI
from ufl.algorithms import extract_coefficients
from ufl.corealg.traversal import unique_post_traversal

from elastodyn.errors import InputError, RunError
from elastodyn.plumbing.interrupts import stopping_together
from elastodyn.plumbing.parallel import collectively


def compile_form(form: ufl.Form, *, every_step: bool = False) -> dolfinx.fem.Form:
    """`every_step` marks the forms whose speed repays the compiler's slowest optimisations."""
    comm = form.ufl_domain().ufl_cargo().comm
    with _ffcx_options(comm, form, every_step) as options:
        return dolfinx.fem.form(form, jit_options=options)


class PointValues:
    """A UFL expression, compiled for evaluation at the same reference points of any cells."""

    def __init__(
        self,
        mesh: dolfinx.mesh.Mesh,
        expression: ufl.core.expr.Expr,
        points: np.ndarray,
        *,
        every_step: bool = False,
    ) -> None:
        self._mesh = mesh
        self._shape = (len(points), *expression.ufl_shape)
        self._compiled = self._literal = None
        if not ufl.domain.extract_domains(expression):
            self._literal = literal_value(expression)
            return
        expression = _relabelled(expression)
        with _ffcx_options(mesh.comm, (expression, points), every_step) as options:
            self._compiled = dolfinx.fem.Expression(expression, points, comm=mesh.comm, jit_options=options)

    def __call__(self, cells: np.ndarray) -> np.ndarray:
        """The values, with shape (cells, points, ...). Not collective."""
        shape = (len(cells), *self._shape)
        if self._compiled is None or not len(cells):
            return np.full(shape, 0.0 if self._literal is None else self._literal)
        return self._compiled.eval(self._mesh, np.ascontiguousarray(cells, dtype=np.int32)).reshape(shape)


def _relabelled(expression: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
    """The same expression, with its variables numbered from zero.

    FFCx's signature holds their numbers, so each simulation would compile and load a kernel of its own.
    """
    nodes = list(unique_post_traversal(expression))
    labels = [node for node in nodes if isinstance(node, ufl.classes.Label)]
    rebuilt = {label: ufl.classes.Label(count) for count, label in enumerate(labels)}
    for node in nodes:
        if any(operand in rebuilt for operand in node.ufl_operands):
            rebuilt[node] = node._ufl_expr_reconstruct_(*(rebuilt.get(x, x) for x in node.ufl_operands))
    return rebuilt.get(expression, expression)


def literal_value(expression: ufl.core.expr.Expr) -> np.ndarray:
    """The value of an expression that is made of numbers alone."""
    shape = expression.ufl_shape
    return np.array([expression((), component=index) for index in np.ndindex(shape)], float).reshape(shape)


class Library:
    """C sources, compiled and loaded. `main` is compiled; `header` declares what Python may call."""

    def __init__(self, comm: MPI.Comm, sources: Mapping[str, str], *, main: str, header: str) -> None:
        command = [*compiler(), *compiler_flags(), "-shared", "-fPIC", main, "-o", "library.so", "-lm"]
        path = cache_directory() / f"{Path(main).stem}-{_digest(command, sorted(sources.items()))}.so"
        # Rank 0 goes first, so that the others compile only if they do not share its cache.
        for my_turn in (comm.rank == 0, comm.rank != 0):
            with stopping_together(comm), collectively(comm):
                if my_turn:
                    if comm.rank == 0 and not path.exists():
                        _announce()
                    self.ffi, self.functions = _load(path, tuple(command), sources, header)
        self._doubles = self.ffi.typeof("double[]")

    def doubles(self, array: np.ndarray | None) -> Any:
        return self.ffi.NULL if array is None else self.ffi.from_buffer(self._doubles, array)


def _load(path: Path, command: tuple[str, ...], sources: Mapping[str, str], header: str) -> tuple[Any, Any]:
    if not path.exists():
        with _writable_cache(), tempfile.TemporaryDirectory(dir=_made(path.parent)) as folder:
            for name, text in sources.items():
                Path(folder, name).write_text(text, encoding="utf-8")
            done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
            if done.returncode:
                raise RunError(f"the C compiler failed on {path.stem}:\n{done.stderr[-2000:]}")
            # A rename is atomic, so no job ever sees half a library.
            os.replace(Path(folder, "library.so"), path)
    return _open(path, sources[header])


@cache
def _open(path: Path, declarations: str) -> tuple[Any, Any]:
    ffi = cffi.FFI()
    ffi.cdef(declarations)
    return ffi, ffi.dlopen(str(path))


def cache_directory() -> Path:
    """Compiled code for this kind of CPU. Code built for another could use instructions it lacks."""
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    root = Path(os.environ.get("ELASTODYN_CACHE") or home / "elastodyn")
    return root.absolute() / f"{platform.machine()}-{_digest(_target(*compiler(), *compiler_flags()))}"


def compiler_flags() -> list[str]:
    flags = ["-O3", "-g0", "-fno-math-errno"]
    portable = os.environ.get("ELASTODYN_PORTABLE", "0") not in ("", "0")
    return flags if portable or not _target(*compiler(), "-march=native") else [*flags, "-march=native"]


def compiler() -> list[str]:
    command = shlex.split(os.environ.get("CC") or "cc")
    if not shutil.which(command[0]):
        raise InputError(f"the C compiler {command[0]!r} is not on PATH. Install gcc, or set CC")
    return command


@cache
def _target(*command: str) -> list[str]:
    """The compiler's predefined macros, which name its version and the instruction sets it will use."""
    done = subprocess.run([*command, "-dM", "-E", "-x", "c", os.devnull], capture_output=True, text=True)
    return [] if done.returncode else sorted(done.stdout.splitlines())


@contextmanager
def _ffcx_options(comm: MPI.Comm, ufl_object: Any, every_step: bool) -> Iterator[dict[str, Any]]:
    """FFCx's options for one object, with a folder of its own that this job holds meanwhile."""
    # At -O3, GCC can take minutes over one stiffness form on hexahedra.
    flags = compiler_flags() if every_step else [*compiler_flags(), "-O2"]
    # FFCx writes a loop for each component. Above -O1, those of 64 Prony terms take minutes and gigabytes.
    functions = extract_coefficients(ufl_object if isinstance(ufl_object, ufl.Form) else ufl_object[0])
    flags += ["-O1"] * any(np.prod(function.ufl_shape) > 150 for function in functions)
    folder = cache_directory() / ffcx.naming.compute_signature([ufl_object], str(every_step))[:24]
    with stopping_together(comm), ExitStack() as held:
        with collectively(comm), _writable_cache():
            if comm.rank == 0:
                lock = held.enter_context(open(_made(folder) / "lock", "a"))
                with suppress(OSError):  # Some network file systems cannot lock; FFCx then polls.
                    fcntl.flock(lock, fcntl.LOCK_EX)
                    # FFCx would wait for ever on the source that a killed compile left behind.
                    for source in folder.glob("*.c"):
                        if not source.with_suffix(".c.cached").exists():
                            source.unlink()
                if not any(folder.glob("*.c.cached")):
                    _announce()
        yield {"cache_dir": folder, "cffi_extra_compile_args": flags, "timeout": 900}


@cache
def _announce() -> None:
    """Once in a process, so that a first run does not look hung."""
    print("elastodyn: compiling kernels, which later runs will reuse", file=sys.stderr, flush=True)


@contextmanager
def _writable_cache() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RunError(f"cannot write the kernel cache ({error}). Set ELASTODYN_CACHE to a folder") from error


def _made(folder: Path) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]
