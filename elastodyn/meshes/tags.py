"""Arrays of integer tags, turned into element sets."""

import re
from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from elastodyn.meshes.cells import Indices
from elastodyn.meshes.raw import RawMesh

# Arrays that tools add for their own use.
_BOOKKEEPING = re.compile(r"gmsh:(?!physical)|vtk|(global|pedigree)\w*id", re.IGNORECASE)
# An array with more values than this numbers the elements and does not group them.
_MOST_TAGS = 10_000


def add_tag_sets(raw: RawMesh) -> None:
    """Name a set by each tag's digits.

    Where several arrays tag one dimension, their sets are also named ARRAY:TAG, and the bare digits
    go to the first array that has the tag.
    """
    dims = np.repeat([block.dim for block in raw.blocks], [len(block.nodes) for block in raw.blocks])
    arrays: dict[int, dict[str, dict[str, Indices]]] = defaultdict(dict)
    for name in sorted(raw.tags, key=lambda name: name != "gmsh:physical"):
        if _BOOKKEEPING.match(name):
            continue
        for elements, values in raw.tags[name]:
            for dim in np.unique(dims[elements]).tolist():
                here = dims[elements] == dim
                if values.dtype.kind == "f" and (dim == raw.dim or not _marks(values[here])):
                    continue
                for tag, members in split_by_tag(elements[here], values[here]).items():
                    sets = arrays[dim].setdefault(name, {})
                    sets[tag] = np.concatenate([sets.get(tag, members[:0]), members])

    for dim, named in arrays.items():
        taken: set[str] = set()
        for name, sets in named.items():
            if len(sets) > _MOST_TAGS:
                continue
            for tag, members in sets.items():
                if tag not in taken:
                    raw.element_sets[tag].append(members)
                    if (dim, tag) in raw.tag_names:
                        raw.element_sets[raw.tag_names[dim, tag]].append(members)
                if len(named) > 1:
                    raw.element_sets[f"{name}:{tag}"].append(members)
            taken.update(sets)


def split_by_tag(elements: Indices, tags: NDArray) -> dict[str, Indices]:
    order = np.argsort(tags, kind="stable")
    distinct, starts = np.unique(tags[order], return_index=True)
    groups = np.split(elements[order], starts)[1:]
    return {str(int(tag)): group for tag, group in zip(distinct, groups, strict=True)}


def _marks(values: NDArray) -> bool:
    """Whether floats are whole numbers and not just the padding of a field on the cells."""
    return bool(np.isfinite(values).all() and (values == np.round(values)).all() and values.any())
