"""An ellipsoid of the size of a brain, in metres. x points forwards and z upwards."""

from pathlib import Path

import gmsh

SEMI_AXES = (0.085, 0.068, 0.056)


def write_mesh(path, size=0.01, semi_axes=SEMI_AXES):
    gmsh.initialize()
    gmsh.option.setNumber("General.Verbosity", 2)
    body = gmsh.model.occ.addSphere(0, 0, 0, 1)
    gmsh.model.occ.dilate([(3, body)], 0, 0, 0, *semi_axes)
    gmsh.model.occ.synchronize()
    gmsh.model.addPhysicalGroup(3, [body], name="brain")
    gmsh.model.addPhysicalGroup(2, [tag for _, tag in gmsh.model.getEntities(2)], name="skull")

    gmsh.option.setNumber("Mesh.MeshSizeMin", size)
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    gmsh.model.mesh.generate(3)
    gmsh.model.mesh.setOrder(2)
    gmsh.write(str(path))
    gmsh.finalize()


if __name__ == "__main__":
    write_mesh(Path(__file__).with_name("brain.msh"))
