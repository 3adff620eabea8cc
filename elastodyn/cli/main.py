"""The command line: its arguments, and how errors become messages and exit statuses."""

import argparse
import gc
import os
import signal
import sys
import threading
import traceback
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

import elastodyn
from elastodyn.cli.console import say, world
from elastodyn.errors import CaseWarning, InputError, RunError

BAD_INPUT, FAILED = 2, 3


def main(arguments: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if arguments is None else arguments)
    split = words.index("--") if "--" in words else len(words)
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            options = _parser().parse_args(words[:split])
            options.petsc = words[split + 1 :]
            with _sigterm_as_interrupt():
                _dispatch(options)
        except InputError as error:
            return _fail(str(error), BAD_INPUT)
        except RunError as error:
            return _fail(str(error), FAILED)
        except KeyboardInterrupt:
            return _leave()
        except MemoryError:
            return _abort("elastodyn: error: out of memory. Use fewer cells, or give the job more memory")
        except Exception:
            return _abort(traceback.format_exc())
    return 0


def _show_warning(
    message: Any, category: type[Warning], filename: str, lineno: int, *_: Any, **__: Any
) -> None:
    """A library's warning keeps Python's form, which names its kind and its source."""
    ours = issubclass(category, CaseWarning)
    text = (
        f"elastodyn: warning: {message}"
        if ours
        else warnings.formatwarning(message, category, filename, lineno)
    )
    say(text.rstrip(), error=True)


@contextmanager
def _sigterm_as_interrupt() -> Iterator[None]:
    """Outside a run's steps there is nothing to save, so SIGTERM unwinds at once, stopping any compiler."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received = []

    def interrupt(number: int, _frame: object) -> None:
        received.append(number)
        if len(received) == 1:
            raise KeyboardInterrupt

    def report(unraisable: Any) -> None:
        # Python drops what is raised inside a finaliser, and the command would carry on.
        if unraisable.exc_type is KeyboardInterrupt:
            os._exit(_leave())
        hook(unraisable)

    hook, sys.unraisablehook = sys.unraisablehook, report
    previous = signal.signal(signal.SIGTERM, interrupt)
    try:
        yield
    except Exception:
        if received:  # PETSc and the import system wrap what is raised inside them.
            raise KeyboardInterrupt from None
        raise
    finally:
        signal.signal(signal.SIGTERM, previous or signal.SIG_DFL)
        sys.unraisablehook = hook


def _dispatch(options: argparse.Namespace) -> None:
    if options.command == "plot":
        _plot(options)
        return
    try:
        elastodyn._require_dolfinx()
    except ModuleNotFoundError as error:
        raise InputError(str(error)) from None
    if options.command == "init":
        from elastodyn.cli.template import init

        init(options)
        return
    with _importing():
        elastodyn._start_petsc()
        from elastodyn.cli import commands

    getattr(commands, options.command)(options)


@contextmanager
def _importing() -> Iterator[None]:
    """What is imported lives to the end, so the garbage collector need never look at it."""
    is_first = "elastodyn.cli.commands" not in sys.modules
    gc.disable()
    try:
        yield
    finally:
        if is_first:
            gc.freeze()
        gc.enable()


def _plot(options: argparse.Namespace) -> None:
    from elastodyn.output.results import Results, shared_by

    results = shared_by(world(), Results(options.folder))
    try:
        pictures = results.plot(
            field=options.field,
            scale=options.scale,
            animate=not options.no_animation,
            cut=options.cut,
            limits=options.limits,
            view=options.view,
            revolve=options.revolve,
            on=options.on,
        )
    except OSError as error:
        raise RunError(f"cannot write pictures in {options.folder}: {error}") from None
    say("\n".join(f"wrote {path}" for path in pictures.values()))


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See {self.prog} --help")

    def _print_message(self, message: str, file: object = None) -> None:
        say(message.rstrip())


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="elastodyn", description="Dynamics of nearly and fully incompressible solids.")
    parser.add_argument("--version", action="version", version=f"elastodyn {elastodyn.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, **settings: Any) -> argparse.ArgumentParser:
        # Abbreviated flags would stop working whenever a release adds a similar one.
        return commands.add_parser(name, help=summary, description=summary, allow_abbrev=False, **settings)

    run = command("run", "Run a case.", epilog="PETSc options follow --, as in: -- -fieldsplit_p_ksp_monitor")
    check = command("check", "Print a case's regions, sizes, wave speeds, step and memory, without running.")
    modes = command("modes", "Find a case's natural frequencies, and write and draw its mode shapes.")
    harmonic = command("harmonic", "Find a case's steady response to a small vibration, against frequency.")
    material = command(
        "material", "Draw a material's curves in the standard tests, and say where it is stable."
    )
    fit = command("fit", "Find a material's constants from test data.")
    fit.add_argument("file", metavar="FILE", help="a TOML file with [material], [fit] and [[test]]")
    for each in (run, check, modes, harmonic, material):
        each.add_argument("case", metavar="CASE", help="a TOML file, or a built-in name (see elastodyn info)")
    for each in (run, check, modes, harmonic, material, fit):
        each.add_argument(
            "--set", action="append", default=[], metavar="KEY=VALUE", help="change a key, as in time.end=0.1"
        )
    run.add_argument("--out", type=Path, metavar="DIR", help="the result folder (default: results/CASE)")
    run.add_argument("--restart", action="store_true", help="continue from the folder's last checkpoint")
    run.add_argument("--overwrite", action="store_true", help="replace the results in the folder")
    for each in (run, harmonic, fit):
        each.add_argument("--quiet", action="store_true", help="show no progress bar")
    for each in (modes, harmonic, material, fit):
        folder = f"results/{'FILE' if each is fit else 'CASE'}-{each.prog.split()[-1]}"
        each.add_argument("--out", type=Path, metavar="DIR", help=f"the folder (default: {folder})")
        each.add_argument("--overwrite", action="store_true", help="replace its files in the folder")
    material.add_argument(
        "--stretch", type=float, nargs=2, default=(0.5, 3), metavar=("LOW", "HIGH"), help="default: 0.5 3"
    )

    modes.add_argument("--count", type=int, default=6, metavar="N", help="how many modes (default: 6)")
    modes.add_argument(
        "--moduli", choices=["long-term", "instantaneous"], help="those of a viscoelastic material to use"
    )
    modes.add_argument("--allow-switch", action="store_true", help="accept fibres between taut and slack")

    init = command("init", "Write a commented case file, NAME.toml.")
    init.add_argument(
        "name", metavar="NAME", help="a built-in name copies that case; any other, the twisting column"
    )

    plot = command("plot", "Draw a result folder's curves, reactions, deformed body and animation.")
    plot.add_argument("folder", type=Path, metavar="DIR")
    plot.add_argument("--field", default="von_mises", help="what colours the body (default: von_mises)")
    plot.add_argument("--scale", type=float, default=1.0, help="magnify the displacement")
    plot.add_argument(
        "--limits", type=float, nargs=2, metavar=("LOW", "HIGH"), help="the range of the colours"
    )
    plot.add_argument(
        "--view", type=float, nargs=3, metavar=("X", "Y", "Z"), help="the direction towards the viewer"
    )
    plot.add_argument("--cut", metavar="PLANE", help="where to cut a 3D body open, as in z or z=0.5")
    plot.add_argument(
        "--on", action="append", metavar="REGION", help="show only this region; may be repeated"
    )
    plot.add_argument("--revolve", action="store_true", help="show an axisymmetric body in 3D")
    plot.add_argument("--no-animation", action="store_true")

    command("info", "Print the versions, the multigrid, the kernel cache and the built-in cases.")
    return parser


def _fail(message: str, status: int) -> int:
    say(f"elastodyn: error: {message}", error=True)
    return status


def _leave() -> int:
    """End without MPI's farewell, which would wait for ranks that are still inside a collective call."""
    say("elastodyn: interrupted", error=True)
    if world() is not None and world().size > 1:
        os._exit(FAILED)
    return FAILED


def _abort(message: str) -> int:
    """For what may have struck one rank alone, while the others wait for it."""
    print(message, file=sys.stderr, flush=True)
    if world() is not None and world().size > 1:
        world().Abort(FAILED)
    return FAILED
