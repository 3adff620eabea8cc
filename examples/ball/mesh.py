"""The half y > 0 of a ball that rests on the plane z = 0, in metres. Its cells are small where it lands."""

import math
from pathlib import Path

import gmsh

RADIUS = 0.02


def write_mesh(path, size=0.0012):
    gmsh.initialize()
    gmsh.option.setNumber("General.Verbosity", 2)
    ball = gmsh.model.occ.addSphere(0, 0, RADIUS, RADIUS, angle3=math.pi)
    gmsh.model.occ.synchronize()
    gmsh.model.addPhysicalGroup(3, [ball], name="ball")

    def cell_size(dim, tag, x, y, z, default):
        return min(max(size, 0.4 * math.hypot(x, y, z)), RADIUS / 2)

    gmsh.model.mesh.setSizeCallback(cell_size)
    gmsh.model.mesh.generate(3)
    gmsh.model.mesh.setOrder(2)
    gmsh.write(str(path))
    gmsh.finalize()


if __name__ == "__main__":
    write_mesh(Path(__file__).with_name("ball.msh"))
