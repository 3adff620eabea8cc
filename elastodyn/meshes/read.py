"""Reading a mesh file."""

import dataclasses
import os
import pkgutil
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dolfinx
import numpy as np
from mpi4py import MPI

from elastodyn.errors import InputError, require_choice, require_number
from elastodyn.meshes.clean import CleanMesh, clean
from elastodyn.meshes.distribute import distribute
from elastodyn.meshes.domain import SECTIONS, Domain
from elastodyn.meshes.omissions import settle
from elastodyn.meshes.quality import require_untangled
from elastodyn.meshes.raw import RawMesh
from elastodyn.meshes.touching import touching_bodies
from elastodyn.meshes.transfer import take_over
from elastodyn.plumbing import notices
from elastodyn.plumbing.parallel import collectively, on_root

Fields = dict[str, dolfinx.fem.Function]

# In meshes/formats. Each is loaded when it is needed, since some bring large libraries.
_READERS = {
    **dict.fromkeys([".msh", ".msh2", ".msh4", ".gmsh"], "gmsh:read_gmsh"),
    **dict.fromkeys([".xdmf", ".xmf"], "xdmf:read_xdmf"),
    ".inp": "abaqus:read_abaqus",
    ".vtu": "vtu:read_vtu",
    ".vtk": "vtk_legacy:read_legacy_vtk",
    **dict.fromkeys([".e", ".exo", ".g", ".gen", ".ex2"], "exodus:read_exodus"),
}


def read_mesh(
    path: str | os.PathLike[str],
    *,
    facets: str | os.PathLike[str] | None = None,
    fields: str | os.PathLike[str] | Sequence[str | os.PathLike[str]] = (),
    scale: float = 1.0,
    encoding: str | None = None,
    section: str | None = None,
    thickness: float | None = None,
    ignore: str | Sequence[str] = (),
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Domain:
    """A Gmsh, XDMF, Abaqus, VTK or Exodus mesh, with its regions and fields. Collective.

    `facets` is a separate XDMF file of tagged facets. `fields` names further files of the same mesh,
    whose fields are taken over. `scale` multiplies the coordinates. `encoding` is the codec of their text.
    `section` and `thickness` are those of `Domain`, in place of what an Abaqus deck says. What the file
    describes and the solver leaves out is refused, unless `section` or an entry of `ignore` accepts it.
    """
    scale = require_number("scale", scale, above=0)
    if section is not None:
        require_choice("section", section, SECTIONS)
    ignored: list[Any] = list(ignore) if isinstance(ignore, list | tuple) else [ignore]
    if not all(isinstance(name, str) for name in ignored):
        raise InputError(
            f'ignore must be a list of names, such as ["*Tie"], not {ignore!r:.80}', key="ignore"
        )
    mesh_file = _path("the mesh file", path)
    facet_file = None if facets is None else _path("facets", facets)
    field_files = [_path("fields", p) for p in (fields if isinstance(fields, list | tuple) else [fields])]
    domain, source = _domain(mesh_file, facet_file, scale, encoding, comm)
    if section and domain.dim == 3:
        raise InputError(f"section is for plane meshes, and {mesh_file.name} is 3D: remove it", key="section")
    ties = comm.bcast(source and source.ties) if "tie" not in (x.lower().strip(" *") for x in ignored) else ()
    omissions = on_root(
        comm, lambda: [*source.omissions, *([] if ties else touching_bodies(source))] if source else []
    )
    texts = tuple(
        settle(omissions, mesh_file.name, section, ignored + ["thickness"] * (thickness is not None))
    )
    functions = _with_fields_of(field_files, mesh_file, domain, scale, encoding)
    for text in texts:
        notices.warn(text)
    own_section, own_thickness, split = comm.bcast(
        source and (source.section, source.thickness, source.split)
    )
    section = section or own_section
    if thickness is None:
        is_own = section != "axisymmetric" and "thickness" not in map(str.lower, ignored)
        thickness = own_thickness * scale if own_thickness and is_own else 1.0
    return dataclasses.replace(
        domain, fields=functions, warnings=texts, section=section, thickness=thickness, split=split, ties=ties
    )


def _with_fields_of(
    files: list[Path], mesh_file: Path, domain: Domain, scale: float, encoding: str | None
) -> Fields:
    """A further file's fields are named STEM:NAME. The bare name is kept where only one file has it."""
    offers = [(mesh_file, name, function) for name, function in domain.fields.items()]
    offers += [
        (file, *entry) for file in files for entry in _fields_of(file, scale, encoding, domain.mesh).items()
    ]
    holders = Counter(name for _, name, _ in offers)
    fields = {name: function for _, name, function in offers if holders[name] == 1}
    for file, name, function in offers:
        is_needed = file in files or holders[name] > 1
        if is_needed and fields.setdefault(f"{file.stem}:{name}", function) is not function:
            raise InputError(f"two files named {file.stem!r} hold a field {name!r}; rename or leave out one")
    return fields


def _fields_of(path: Path, scale: float, encoding: str | None, mesh: dolfinx.mesh.Mesh) -> Fields:
    fields = _domain(path, None, scale, encoding, mesh.comm)[0].fields
    if not fields:
        raise InputError(f"{path} holds no field of floating-point scalars or vectors")
    try:
        return {name: take_over(function, mesh) for name, function in fields.items()}
    except InputError as error:
        raise InputError(f"{path} holds another mesh: {error}") from None


def _domain(
    mesh_file: Path, facet_file: Path | None, scale: float, encoding: str | None, comm: MPI.Comm
) -> tuple[Domain, CleanMesh | None]:
    """The domain, and on rank 0 the whole mesh that it was made from."""
    with collectively(comm):
        source = _load(mesh_file, facet_file, scale, encoding) if comm.rank == 0 else None
    domain = distribute(source, comm)
    try:
        require_untangled(domain.mesh)
    except InputError as error:
        raise InputError(f"cannot read {mesh_file}: {error}") from None
    return domain, source


def _reader(suffix: str) -> Callable[..., RawMesh]:
    return pkgutil.resolve_name(f"elastodyn.meshes.formats.{_READERS[suffix.lower()]}")


def _load(path: Path, facets: Path | None, scale: float, encoding: str | None) -> CleanMesh:
    with _reading(str(path)):
        _require_content(path)
        if path.suffix.lower() not in _READERS:
            raise InputError(f"its extension is not one of {', '.join(_READERS)}")
        raw = _reader(path.suffix)(path, encoding)
    own_elements = raw.element_count
    if facets is not None:
        with _reading(str(facets)):
            _require_content(facets)
            marks = _reader(".xdmf")(facets, encoding, raw.points)
            if not marks.element_count:
                raise InputError("it has no facets")
    with _reading(f"{path} with {facets}" if facets else str(path)):
        if facets is not None:
            raw.absorb(marks)
        return clean(raw, scale, own_elements)


def _path(name: str, value: object) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{name} must be a path, not {value!r:.80}", key=name)
    return Path(value)


def _require_content(path: Path) -> None:
    if not path.is_file():
        raise InputError("it is not a regular file" if path.exists() else "there is no such file")
    if not path.stat().st_size:
        raise InputError("the file is empty")
    with path.open("rb") as file:
        if file.read(40).startswith(b"version https://git-lfs"):
            raise InputError("it is a Git LFS pointer; fetch the mesh with `git lfs pull`")


@contextmanager
def _reading(name: str) -> Iterator[None]:
    """Name the file in every error. Damage can surface as any exception of a parser or library."""
    try:
        with np.errstate(all="ignore"):
            yield
    except InputError as error:
        raise InputError(f"cannot read {name}: {error}") from None
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror or error}") from error
    except MemoryError:
        raise InputError(f"cannot read {name}: it does not fit in memory") from None
    except Exception as error:
        cause = f"{type(error).__name__}: {error!s:.200}"
        raise InputError(f"cannot read {name}: it is damaged or malformed ({cause})") from error
