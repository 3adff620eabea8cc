"""A rubber cylinder between two steel plates, in mm."""

from pathlib import Path

import gmsh

RADIUS, HEIGHT = 20, 20
PLATE_RADIUS, PLATE_THICKNESS = 26, 4


def write_mesh(path, size=7):
    gmsh.initialize()
    gmsh.option.setNumber("General.Verbosity", 2)
    occ = gmsh.model.occ
    parts = {
        "base": occ.addCylinder(0, 0, 0, 0, 0, -PLATE_THICKNESS, PLATE_RADIUS),
        "rubber": occ.addCylinder(0, 0, 0, 0, 0, HEIGHT, RADIUS),
        "plate": occ.addCylinder(0, 0, HEIGHT, 0, 0, PLATE_THICKNESS, PLATE_RADIUS),
    }
    # Fragments share their nodes, which bonds the rubber to the steel.
    _, pieces = occ.fragment([(3, tag) for tag in parts.values()], [])
    occ.synchronize()
    for name, ((_, tag),) in zip(parts, pieces, strict=True):
        gmsh.model.addPhysicalGroup(3, [tag], name=name)

    gmsh.option.setNumber("Mesh.MeshSizeMin", size)
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    gmsh.model.mesh.generate(3)
    gmsh.model.mesh.setOrder(2)
    gmsh.write(str(path))
    gmsh.finalize()


if __name__ == "__main__":
    write_mesh(Path(__file__).with_name("mount.msh"))
