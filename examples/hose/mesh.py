"""The section of a slightly oval hose, in metres."""

from pathlib import Path

import gmsh

RADIUS, WALL, OVALITY = 0.01, 0.0008, 0.02


def write_mesh(path: Path, size: float = 0.0006) -> None:
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    outer, bore = (
        gmsh.model.occ.addEllipse(0, 0, 0, RADIUS * (1 + OVALITY) + side, RADIUS * (1 - OVALITY) + side)
        for side in (WALL / 2, -WALL / 2)
    )
    wall = gmsh.model.occ.addPlaneSurface([gmsh.model.occ.addCurveLoop([x]) for x in (outer, bore)])
    gmsh.model.occ.synchronize()
    gmsh.model.addPhysicalGroup(2, [wall], name="rubber")
    gmsh.model.addPhysicalGroup(1, [outer], name="outside")
    gmsh.model.addPhysicalGroup(1, [bore], name="bore")
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    gmsh.model.mesh.generate(2)
    gmsh.model.mesh.setOrder(2)
    gmsh.write(str(path))
    gmsh.finalize()


if __name__ == "__main__":
    write_mesh(Path(__file__).with_name("hose.msh"))
