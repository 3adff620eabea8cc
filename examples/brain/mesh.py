"""An ellipsoid of the size of a brain, in metres. x points forwards and z upwards."""

from pathlib import Path

import gmsh

SEMI_AXES = (0.085, 0.068, 0.056)


def write_mesh(path, size=0.01, semi_axes=SEMI_AXES, with_skull=False):
    """The skull is the brain's surface, or `with_skull` a shell that has its own nodes."""
    gmsh.initialize()
    gmsh.option.setNumber("General.Verbosity", 2)

    def ellipsoid(margin):
        body = [(3, gmsh.model.occ.addSphere(0, 0, 0, 1))]
        gmsh.model.occ.dilate(body, 0, 0, 0, *(x + margin for x in semi_axes))
        return body

    brain = ellipsoid(0)
    shell = gmsh.model.occ.cut(ellipsoid(0.008), ellipsoid(0))[0] if with_skull else None
    gmsh.model.occ.synchronize()
    for name, entities in (("brain", brain), ("skull", shell or gmsh.model.getEntities(2))):
        gmsh.model.addPhysicalGroup(entities[0][0], [tag for _, tag in entities], name=name)

    gmsh.option.setNumber("Mesh.MeshSizeMin", size)
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    gmsh.model.mesh.generate(3)
    gmsh.model.mesh.setOrder(2)
    gmsh.write(str(path))
    gmsh.finalize()


if __name__ == "__main__":
    write_mesh(Path(__file__).with_name("brain.msh"))
    write_mesh(Path(__file__).with_name("head.msh"), 0.02, with_skull=True)
