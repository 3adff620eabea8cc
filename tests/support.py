"""Helpers that many tests share."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
MPIEXEC = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
SHOW_DEPRECATIONS = "default::DeprecationWarning,default::PendingDeprecationWarning"


def python_command(*arguments, ranks=1):
    launcher = [MPIEXEC, "-n", str(ranks)] if ranks > 1 else []
    return [*launcher, sys.executable, *map(str, arguments)]


def python(*arguments, ranks=1, status=0, env=None, timeout=600, pickle_limit=None, **options):
    """Run Python in new processes, and check its exit status and that it uses nothing deprecated.

    With `pickle_limit`, a pickled MPI message of more bytes ends the job, as one of 2 GiB would.
    """
    if pickle_limit:
        arguments = (ROOT / "tests" / "pickle_limit.py", pickle_limit, *arguments)
    # os.environ predates MPI's start, so the child does not mistake itself for one of our ranks.
    done = subprocess.run(
        python_command(*arguments, ranks=ranks),
        env={**os.environ, "PYTHONWARNINGS": SHOW_DEPRECATIONS, **(env or {})},
        capture_output=True,
        text=True,
        timeout=timeout,
        **options,
    )
    assert done.returncode == status, done.stdout + done.stderr
    assert not re.search(r"(Deprecation|Future)Warning: ", done.stderr), done.stderr
    return done


def cli(*arguments, **options):
    return python("-m", "elastodyn", *arguments, **options)
