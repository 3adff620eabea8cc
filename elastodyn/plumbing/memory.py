"""How much memory a run needs, and how much it may have."""

import os
import re
import resource
from collections.abc import Iterator
from pathlib import Path

from mpi4py import MPI

from elastodyn.errors import InputError

_UNKNOWNS_PER_CELL = {"triangle": 6.5, "quadrilateral": 9, "tetrahedron": 14.5, "hexahedron": 25}
# Rounded up from the peaks that benchmarks/performance.py measures.
_BYTES_PER_RANK = 220e6
_BYTES_PER_UNKNOWN = 470

_PROCESS = Path("/proc/self")
_ULIMITS = {"ulimit -v": (resource.RLIMIT_AS, "VmSize"), "ulimit -d": (resource.RLIMIT_DATA, "VmData")}


def memory_estimate(unknowns: float, ranks: int) -> float:
    """The peak bytes, on all ranks together, of a fused run that factorises no matrix."""
    return ranks * _BYTES_PER_RANK + unknowns * _BYTES_PER_UNKNOWN


def require_memory(cell: str, cells: int, comm: MPI.Comm) -> None:
    """Refuse a mesh that plainly cannot fit, before the system kills the job for trying."""
    shares = comm.allgather(_share(comm))
    allowed, (_, source) = sum(size for size, _ in shares), min(shares)
    needed = memory_estimate(cells * _UNKNOWNS_PER_CELL[cell], 0)
    if needed > 1.5 * allowed:
        raise InputError(
            f"cells: a mesh of {cells:,} cells needs about {needed / 1e9:,.1f} GB of memory, and the limit "
            f"of {source} leaves {allowed / 1e9:,.1f} GB. Use fewer cells, or give the job more memory",
            key="cells",
        )


def _share(comm: MPI.Comm) -> tuple[float, str]:
    """The bytes that this rank may count on, and what limits them."""
    groups = dict(_cgroup_limits())
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    neighbours = node.allgather(set(groups))
    node.Free()
    installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    shares = [(installed / len(neighbours), "this job's machines")]
    for group, limit in groups.items():
        members = sum(group in theirs for theirs in neighbours)
        shares.append((limit / members, "this job's cgroup (its container or batch allocation)"))
    for name, (kind, counter) in _ULIMITS.items():
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            used = re.search(rf"{counter}:\s*(\d+) kB", _text(_PROCESS / "status"))
            shares.append((max(limit - (1024 * int(used[1]) if used else 0), 0), name))
    return min(shares)


def _cgroup_limits() -> Iterator[tuple[Path, int]]:
    """The limits of this process's memory cgroup and of those above it, in either version."""
    memberships = re.findall(r"^\d+:([^:]*):(.*)$", _text(_PROCESS / "cgroup"), re.MULTILINE)
    group_of = {name: Path(group) for names, group in memberships for name in names.split(",")}
    mounts = r"^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S+ (\S+)$"
    for root, mount, kind, options in re.findall(mounts, _text(_PROCESS / "mountinfo"), re.MULTILINE):
        controller, name = ("", "memory.max") if kind == "cgroup2" else ("memory", "memory.limit_in_bytes")
        if controller in group_of and controller in ("", *options.split(",")):
            # A container may have only its own part of the tree mounted.
            group = group_of[controller]
            below = group.relative_to(root) if group.is_relative_to(root) else Path()
            for level in (below, *below.parents):
                if (limit := _text(mount / level / name).strip()).isdecimal():
                    yield mount / level, int(limit)


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
