"""The package as users install it, away from the checkout."""

import shutil
import subprocess

import pytest
from support import ROOT, python

import elastodyn as ed

# What is deprecated in pip's own code is not our use of it.
PIP = ("-W", "ignore::DeprecationWarning", "-m", "pip", "--quiet", "--disable-pip-version-check")
OFFLINE = ("--no-deps", "--no-build-isolation", "--no-index")


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    folder = tmp_path_factory.mktemp("repository")
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    shutil.copytree(ROOT / "elastodyn", folder / "elastodyn")
    author = ("-c", "user.name=test", "-c", "user.email=test@example.invalid")
    for command in (["init", "-q"], ["add", "."], [*author, "commit", "-qm", "Copy"]):
        subprocess.run(["git", *command], cwd=folder, check=True)
    return folder


@pytest.mark.parametrize("route", ["wheel", "git"])
@pytest.mark.slow
def test_the_installed_command_runs_the_column(repository, tmp_path, route):
    source = f"elastodyn[wheels] @ git+file://localhost{repository}"
    if route == "wheel":
        python(*PIP, "wheel", *OFFLINE, "--wheel-dir", tmp_path, repository)
        (source,) = tmp_path.glob("*.whl")
    site = tmp_path / "site"
    python(*PIP, "install", *OFFLINE, "--target", site, source)
    elsewhere = {"env": {"PYTHONPATH": str(site)}, "cwd": tmp_path}
    assert str(site) in python("-c", "import elastodyn; print(elastodyn.__file__)", **elsewhere).stdout
    python(site / "bin" / "elastodyn", "run", "twisting-column", "--set", "time.end=0.0004", **elsewhere)
    assert ed.Results(tmp_path / "results" / "twisting-column").run["steps"] == 10


def test_without_dolfinx_the_message_says_how_to_get_it():
    # -S leaves out every installed package.
    done = python("-S", "-m", "elastodyn", "run", "twisting-column", cwd=ROOT, status=2)
    assert "elastodyn[wheels]" in done.stderr and "conda" in done.stderr and "Traceback" not in done.stderr


@pytest.mark.parametrize("scalar", ["complex128", "float32"])
def test_another_build_of_petsc_is_named_as_the_cause(scalar):
    code = f"""
import sys, numpy, elastodyn.cli, dolfinx
from petsc4py import PETSc
PETSc.ScalarType = numpy.{scalar}
sys.exit(elastodyn.cli.main(["check", "twisting-column"]))
"""
    assert f"PETSc's numbers are {scalar}" in python("-c", code, status=2).stderr
