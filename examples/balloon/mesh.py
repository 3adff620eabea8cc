"""The upper half of a spherical balloon's section, in millimetres. x is the radius and y the axis."""

from pathlib import Path

import gmsh

INNER, OUTER = 20.0, 20.5


def write_mesh(path: Path, size: float = 1.0) -> None:
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    draw = gmsh.model.geo
    centre = draw.addPoint(0, 0, 0)
    a, b, c, d = (draw.addPoint(x, y, 0) for x, y in [(INNER, 0), (OUTER, 0), (0, OUTER), (0, INNER)])
    equator, outside = draw.addLine(a, b), draw.addCircleArc(b, centre, c)
    pole, inside = draw.addLine(c, d), draw.addCircleArc(d, centre, a)
    wall = draw.addPlaneSurface([draw.addCurveLoop([equator, outside, pole, inside])])
    for line, cells in ((equator, 2), (pole, 2), (outside, 32 / size), (inside, 32 / size)):
        draw.mesh.setTransfiniteCurve(line, round(cells) + 1)
    draw.mesh.setTransfiniteSurface(wall)
    draw.mesh.setRecombine(2, wall)
    draw.synchronize()
    gmsh.model.addPhysicalGroup(2, [wall], name="rubber")
    gmsh.model.addPhysicalGroup(1, [equator], name="equator")
    gmsh.model.addPhysicalGroup(1, [inside], name="inside")
    gmsh.model.mesh.generate(2)
    gmsh.model.mesh.setOrder(2)
    gmsh.write(str(path))
    gmsh.finalize()


if __name__ == "__main__":
    write_mesh(Path(__file__).with_name("balloon.msh"))
