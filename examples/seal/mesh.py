"""The section of an O-ring, in millimetres. x is the radius and y the axis."""

from pathlib import Path

import gmsh

CENTRE, CORD = 10.0, 3.0
"""The radius of the ring's centre line, and the cord's diameter."""


def write_mesh(path: Path, size: float = 0.12) -> None:
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    disc = gmsh.model.occ.addDisk(CENTRE, 0, 0, CORD / 2, CORD / 2)
    gmsh.model.occ.synchronize()
    gmsh.model.addPhysicalGroup(2, [disc], name="rubber")
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    gmsh.model.mesh.generate(2)
    gmsh.model.mesh.setOrder(2)
    gmsh.write(str(path))
    gmsh.finalize()


if __name__ == "__main__":
    write_mesh(Path(__file__).with_name("seal.msh"))
