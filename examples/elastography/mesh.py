"""A section of a phantom with a round inclusion, in metres. The transducer lies along y = 0."""

from pathlib import Path

import gmsh

LEFT, RIGHT, DEPTH = -0.012, 0.038, 0.04
CENTRE, RADIUS = (0.019, -0.02), 0.007


def write_mesh(path, size=0.0007):
    gmsh.initialize()
    gmsh.option.setNumber("General.Verbosity", 2)
    occ = gmsh.model.occ
    block = occ.addRectangle(LEFT, -DEPTH, 0, RIGHT - LEFT, DEPTH)
    disc = occ.addDisk(*CENTRE, 0, RADIUS, RADIUS)
    # Fragments share their nodes, which bonds the inclusion to the gel.
    pieces, (_, (inclusion,)) = occ.fragment([(2, block)], [(2, disc)])
    occ.synchronize()
    for piece in pieces:
        gmsh.model.addPhysicalGroup(2, [piece[1]], name="inclusion" if piece == inclusion else "gel")
    edges = [tag for _, tag in gmsh.model.getBoundary(pieces, oriented=False)]
    top = max(edges, key=lambda edge: occ.getCenterOfMass(1, edge)[1])
    gmsh.model.addPhysicalGroup(1, [top], name="transducer")
    gmsh.model.addPhysicalGroup(1, [edge for edge in edges if edge != top], name="sides")

    gmsh.option.setNumber("Mesh.MeshSizeMin", size)
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    gmsh.option.setNumber("Mesh.RecombineAll", 1)
    gmsh.model.mesh.generate(2)
    gmsh.model.mesh.setOrder(2)
    gmsh.write(str(path))
    gmsh.finalize()


if __name__ == "__main__":
    write_mesh(Path(__file__).with_name("elastography.msh"))
