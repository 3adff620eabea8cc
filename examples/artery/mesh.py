"""A quarter of a short length of artery, with two layers, in mm."""

import math
from pathlib import Path

import gmsh

RADII = (0.71, 0.97, 1.10)  # the lumen, the interface between the layers, and the outside
LENGTH = 0.3


def write_mesh(path, size=0.033):
    """`size` is the cells' thickness. The stress varies only through the wall, so they are wide and long."""
    gmsh.initialize()
    gmsh.option.setNumber("General.Verbosity", 2)
    geo = gmsh.model.geo
    points = [geo.addPoint(radius, 0, 0) for radius in RADII]
    lines = [geo.addLine(points[0], points[1]), geo.addLine(points[1], points[2])]
    for line, thickness in zip(lines, (RADII[1] - RADII[0], RADII[2] - RADII[1]), strict=True):
        geo.mesh.setTransfiniteCurve(line, round(thickness / size) + 1)
    geo.revolve([(1, line) for line in lines], 0, 0, 0, 0, 0, 1, math.pi / 2, [6], recombine=True)
    geo.synchronize()
    geo.extrude(gmsh.model.getEntities(2), 0, 0, LENGTH, [1], recombine=True)
    geo.synchronize()

    for (_, volume), name in zip(gmsh.model.getEntities(3), ("media", "adventitia"), strict=True):
        gmsh.model.addPhysicalGroup(3, [volume], name=name)
    reach = RADII[0] + 1e-6
    faces = gmsh.model.getEntitiesInBoundingBox(-reach, -reach, -1, reach, reach, 1, dim=2)
    gmsh.model.addPhysicalGroup(2, [tag for _, tag in faces], name="lumen")

    gmsh.model.mesh.generate(3)
    gmsh.model.mesh.setOrder(2)
    gmsh.write(str(path))
    gmsh.finalize()


if __name__ == "__main__":
    write_mesh(Path(__file__).with_name("artery.msh"))
