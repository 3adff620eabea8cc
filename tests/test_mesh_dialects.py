"""A known mesh, written in many dialects that are drawn at random, reads back the same."""

import random

import dolfinx
import numpy as np
import pytest
from mesh_fixtures import KINDS, area, bar, centres, read, rows, volume, write_gmsh
from mpi4py import MPI

from elastodyn.errors import InputError
from elastodyn.meshes.shapes import box

pytestmark = pytest.mark.filterwarnings("error")


def abaqus_dialect(draw, mesh):
    """The deck. In a keyword line, whatever follows a | may be cut short."""

    def spelled(word):
        start, _, rest = word.partition("|")
        return draw.choice([str.upper, str.lower, str.title])(start + rest[: draw.randint(0, len(rest))])

    def card(keyword, *options, data=()):
        options = [draw.choice(["=", " = "]).join(map(spelled, option.split("="))) for option in options]
        draw.shuffle(options)
        line = "*" + spelled(keyword) + "".join(draw.choice([",", " , ", ",\n "]) + o for o in options)
        comment = draw.choice(["", "** *Tie\n", "\n"])
        return f"{comment}{line}\n" + rows(data, draw.choice([",", ", ", " ,\t"]))

    labels = np.array(draw.sample(range(1, 999), len(mesh.points)))
    nodes = [[label, *x] for label, x in zip(labels, mesh.points, strict=True)]
    draw.shuffle(nodes)
    count = len(mesh.cells)
    elements = [[5 + 2 * n, *labels[cell]] for n, cell in enumerate(mesh.cells)]
    text = card("nod|e", data=nodes) + card("ele|ment", f"t|ype={KINDS[mesh.kind][4]}", data=elements)
    text += card("els|et", "e|lset=Left", "g|enerate", data=[[5, 3 + count, 2]])
    text += card("els|et", "e|lset=Right", "int|ernal", data=[[row[0]] for row in elements[count // 2 :]])
    text += card("ns|et", "n|set=End", "u|nsorted", data=[labels[mesh.end]])
    for half in "Left", "Right":
        text += card("sur|face", f"n|ame=Around{half}", "t|ype=el|ement", data=[[half]])
    text += card("sur|face", "n|ame=Skin", "co|mbine=u|nion", data=[["AroundLeft", "AroundRight"]])
    if draw.random() < 0.5:
        placed = card("ins|tance", "n|ame=One", "p|art=Bar") + card("end i|nstance")
        text = card("par|t", "n|ame=Bar") + text + card("end p|art")
        text += card("as|sembly", "n|ame=All") + placed + card("end a|ssembly")
    return text


@pytest.mark.parametrize("seed", range(40))
def test_abaqus(tmp_path, seed):
    draw = random.Random(seed)
    mesh = bar(draw.choice(["tri3", "quad4", "tet4", "hex8"]))
    saving = {
        "encoding": draw.choice(["ascii", "utf-8-sig", "utf-16"]),
        "newline": draw.choice(["\n", "\r\n"]),
    }
    (tmp_path / "a.inp").write_text(abaqus_dialect(draw, mesh), **saving)
    domain = read(tmp_path / "a.inp")
    assert [volume(domain, part) for part in (None, "left", "right")] == pytest.approx([2, 1, 1])
    assert [area(domain, "end"), area(domain, "skin")] == pytest.approx([1, 10 if domain.dim == 3 else 6])


@pytest.mark.parametrize(
    ("line", "meanings"), [("*El", "ELEMENT or ELSET"), ("*Nset, in=a", "INSTANCE or INPUT")]
)
def test_ambiguous_abbreviations_are_refused(tmp_path, line, meanings):
    (tmp_path / "a.inp").write_text(f"{line}\n1\n")
    with pytest.raises(InputError, match=f"line 1 may stand for {meanings}"):
        read(tmp_path / "a.inp")


def gmsh_dialect(draw, path, mesh, views=()):
    """The mesh in any order and form. A view of "Node" or "Element" data holds their positions."""
    version, binary = draw.choice([2, 4]), draw.random() < 0.5
    order = np.array(draw.sample(range(len(mesh.points)), len(mesh.points)))
    points, cells = mesh.points[order], np.argsort(order)[draw.sample(list(mesh.cells), len(mesh.cells))]
    extra = b""
    for view in views:
        values = points if view == "Node" else points[cells].mean(axis=1)
        labels = 10 + 3 * np.arange(len(values)) if view == "Node" else 1 + np.arange(len(values))
        table = np.array(list(zip(labels, values, strict=True)), dtype="<i4, (3,)<f8")
        data = table.tobytes() + b"\n" if binary else rows([n, *x] for n, x in table).encode()
        extra += f'${view}Data\n1\n"{view}"\n1\n0\n3\n0\n3\n{len(values)}\n'.encode() + data
        extra += f"$End{view}Data\n".encode()
    blocks = [(3 if points[:, 2].any() else 2, KINDS[mesh.kind][2], cells, [4])]
    parametric = version == 2 and draw.random() < 0.5
    write_gmsh(path, points, blocks, version=version, binary=binary, extra=extra, parametric=parametric)
    return path.read_bytes()


@pytest.mark.parametrize("seed", range(30))
def test_gmsh_with_appended_views(tmp_path, seed):
    draw, path = random.Random(seed), tmp_path / "a.msh"
    mesh = bar(draw.choice(["tri3", "quad4", "tet4", "hex8"]), "gmsh")
    parts = draw.choice([[("Node", "Element")], [(), ("Node",), ("Element",)], [("Element",), ("Node",)]])
    path.write_bytes(b"".join([gmsh_dialect(draw, path, mesh, views) for views in parts]))
    domain = read(path)
    assert volume(domain) == volume(domain, 4) == pytest.approx(2)
    for field in domain.fields["Node"], domain.fields["Element"]:
        assert field.x.array == pytest.approx(field.function_space.tabulate_dof_coordinates().ravel())


def test_another_mesh_appended_to_a_gmsh_file_is_refused(tmp_path):
    draw, path, other = random.Random(0), tmp_path / "a.msh", bar("quad4")
    other.points[:, 0] += 1
    path.write_bytes(gmsh_dialect(draw, path, bar("quad4")) + gmsh_dialect(draw, path, other))
    with pytest.raises(InputError, match="second, different mesh"):
        read(path)


@pytest.mark.parametrize("stem", ["a", "a:b"])
def test_xdmf_names_with_colons(tmp_path, stem):
    source = box([0, 0, 0], [2, 1, 1], [2, 1, 1], comm=MPI.COMM_SELF)
    tags = dolfinx.mesh.meshtags(source.mesh, 2, source.facets("xmax"), 6)
    tags.name, source.mesh.name = "gmsh:physical", "my:mesh"
    with dolfinx.io.XDMFFile(MPI.COMM_SELF, tmp_path / f"{stem}.xdmf", "w") as file:
        file.write_mesh(source.mesh)
        file.write_meshtags(tags, source.mesh.geometry)
    assert centres(read(tmp_path / f"{stem}.xdmf"), "6", 2) == [(2, 0.5, 0.5)]
    (tmp_path / f"{stem}.h5").unlink()
    with pytest.raises(InputError, match=f"{stem}.h5' is missing"):
        read(tmp_path / f"{stem}.xdmf")
