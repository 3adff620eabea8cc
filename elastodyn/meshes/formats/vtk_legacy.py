"""VTK's legacy files. Its reader can crash on a damaged one, so it runs in a process of its own."""

import re
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from elastodyn.errors import InputError
from elastodyn.meshes.formats.vtu import read_vtu
from elastodyn.meshes.raw import RawMesh
from elastodyn.plumbing.text import decode

_BINARY = re.compile(rb".*\n.*\n\s*binary", re.IGNORECASE)
_CONVERTER = Path(__file__).with_name("vtk_to_vtu.py")


def read_legacy_vtk(path: Path, encoding: str | None) -> RawMesh:
    data = path.read_bytes()
    if not _BINARY.match(data):
        data, encoding = decode(data, encoding).lstrip().encode() + b"\n", None
    if not data.startswith(b"# vtk DataFile"):
        raise InputError('it is not a legacy VTK file, which begins with "# vtk DataFile"')
    with TemporaryDirectory() as folder:
        source, target = Path(folder, "mesh.vtk"), Path(folder, "mesh.vtu")
        source.write_bytes(data)
        done = subprocess.run([sys.executable, "-P", _CONVERTER, source, target], capture_output=True)
        if done.returncode:
            raise InputError(f"it is truncated or damaged ({_cause(done.stderr)})")
        return read_vtu(target, encoding)


def _cause(output: bytes) -> str:
    """VTK's first complaint, less the places in its source and in memory, or else the last line."""
    text = output.decode(errors="replace").strip()
    found = re.search(r", line \d+\n(?:\w+ \(\w+\): )?(.*)", text)
    cause = found[1] if found else text.rpartition("\n")[2] or "VTK's reader crashed"
    return repr(re.sub(r"(for file)?:? *\S*mesh\.vtk", "", cause).strip()[:200])
