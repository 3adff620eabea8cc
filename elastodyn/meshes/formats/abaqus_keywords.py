"""The Abaqus keywords and parameters that matter here, and their abbreviations.

Abaqus takes any start of a keyword, parameter or choice that tells it from the others. Blanks do not count.
"""

from collections.abc import Iterable

from elastodyn.errors import InputError

MESH_DATA = ("node", "element", "nset", "elset", "surface")
GENERATORS = ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy", "symmetric model generation")
_CLOSING = ("end part", "end assembly", "end instance")
# A parameter that takes a value ends in an equals sign.
_PARAMETERS = {
    "node": "nset= system= input=",
    "element": "type= elset= input=",
    "nset": "nset= elset= instance= input= generate internal unsorted",
    "elset": "elset= instance= input= generate internal unsorted",
    "surface": "name= type= combine= input= crop internal",
    "part": "name=",
    "assembly": "name=",
    "instance": "name= part=",
    "include": "input=",
    "solid section": "elset=",
    "system": "",
    "tie": "name=",
    "heading": "",
}

# Keywords that change the mechanics and are not read, by what follows from that and its cure.
_IGNORED = {
    "so what it joins is not joined. Mesh the parts as one, with shared nodes": (
        "fastener, shell to solid coupling"
    ),
    "so the nodes that it constrains move freely. Hold or load them with a boundary of the case": (
        "equation, mpc, coupling, kinematic coupling, distributing coupling, cyclic symmetry model, "
        "periodic media, pre-tension section"
    ),
    "so it makes nothing rigid. Give its cells a material of their own, or prescribe their displacement": (
        "rigid body, display body"
    ),
    "so it reinforces nothing. Mesh the reinforcement as cells that share the host's nodes, or use fibres": (
        "embedded element, rebar, rebar layer"
    ),
    "so its surfaces have no friction. State their contact with [[contact]] in the case": (
        "contact, contact pair, gap, interface"
    ),
    "so the case's displacements and loads are along x, y and z. Write them in those components": "transform",
    "so its elements add no stiffness or mass. Mesh them as solid cells, or use a boundary's spring": (
        "shell section, shell general section, membrane section, beam section, beam general section, "
        "frame section, connector section, spring, dashpot, foundation, mass, nonstructural mass, "
        "rotary inertia, joint"
    ),
    "so the cavity is empty. Give the case a [[cavity]] on its wall": "fluid cavity, fluid property",
    "so the mesh is used as it is listed. Export the mesh as it should be solved": (
        "imperfection, adjust, model change, import"
    ),
}
IGNORED = {keyword: advice for advice, keywords in _IGNORED.items() for keyword in keywords.split(", ")}


def squeezed(text: str) -> str:
    return "".join(text.split()).lower()


def completions(word: str, names: Iterable[str]) -> list[str]:
    """The names that a word may stand for. A name goes before longer ones that start with it."""
    fitting = [name for name in names if word and squeezed(name).startswith(squeezed(word))]
    return [
        name for name in fitting if not any(name != other and name.startswith(other) for other in fitting)
    ]


def full_keyword(word: str, place: str) -> str:
    """The keyword in full and in lower case. One that does not matter here stays as it is."""
    found = completions(word, [*_PARAMETERS, *_CLOSING, *GENERATORS, *IGNORED])
    if len(found) > 1 and set(found) & set(MESH_DATA):
        raise _ambiguous(f"*{word} at {place}", found)
    return found[0] if len(found) == 1 else squeezed(word)


def full_parameter(keyword: str, option: str, place: str) -> str:
    """The full name of the parameter in NAME or NAME=VALUE."""
    word, _, value = option.partition("=")
    known = _PARAMETERS.get(keyword, "").split()
    found = completions(word, [name.rstrip("=") for name in known if name.endswith("=") or not value.strip()])
    if len(found) > 1 and not value.strip():
        found = [name for name in found if name in known] or found
    if len(found) > 1:
        raise _ambiguous(f"the parameter {word} at {place}", found)
    return found[0] if found else squeezed(word)


def is_parameter(keyword: str, name: str) -> bool:
    return name in _PARAMETERS[keyword].replace("=", "").split()


def _ambiguous(subject: str, found: list[str]) -> InputError:
    return InputError(f"{subject} may stand for {' or '.join(map(str.upper, found))}; spell it out")
