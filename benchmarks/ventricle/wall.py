"""The wall between two ellipsoids, and its fibres. The long axis is x, and lengths are in metres."""

import math
from pathlib import Path

import dolfinx
import dolfinx.fem.petsc
import numpy as np
import ufl
from petsc4py import PETSc

import elastodyn as ed

# The tags of the organisers' mesh.
ENDOCARDIUM, EPICARDIUM, BASE = 1, 2, 3

# Of the endocardium and the epicardium: the radii, the height of the rim, and the fibres' helix angle.
SHORT, LONG = (0.025, 0.035), (0.090, 0.097)
RIM = (LONG[0] * 5 / 17, LONG[1] * 5 / 20)
HELIX = (math.radians(-60), math.radians(60))


def write_mesh(path: Path, size: float) -> None:
    """Straight tetrahedra of that size, and of half of it at the apex. It needs the `bench` extra."""
    import gmsh

    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    shapes = gmsh.model.geo
    centre = shapes.addPoint(0, 0, 0)
    apexes = [shapes.addPoint(-long, 0, 0, size / 2) for long in LONG]
    rims = [
        shapes.addPoint(x, short * math.sqrt(1 - (x / long) ** 2), 0, size)
        for x, short, long in zip(RIM, SHORT, LONG, strict=True)
    ]
    inner, outer = (shapes.addEllipseArc(a, centre, a, rim) for a, rim in zip(apexes, rims, strict=True))
    outline = shapes.addCurveLoop([inner, shapes.addLine(*rims), -outer, -shapes.addLine(*apexes)])

    section, groups = (2, shapes.addPlaneSurface([outline])), {ENDOCARDIUM: [], BASE: [], EPICARDIUM: []}
    quarters = []
    for _ in range(4):
        section, quarter, *sides = shapes.revolve([section], 0, 0, 0, 1, 0, 0, math.pi / 2)
        quarters.append(quarter[1])
        for group, (_, side) in zip(groups.values(), sides, strict=True):
            group.append(side)
    shapes.synchronize()
    for tag, surfaces in groups.items():
        gmsh.model.addPhysicalGroup(2, surfaces, tag)
    gmsh.model.addPhysicalGroup(3, quarters, 4)
    gmsh.model.mesh.generate(3)
    gmsh.write(str(path))
    gmsh.finalize()


def depth(domain: ed.Domain) -> dolfinx.fem.Function:
    """The harmonic function that is 0 on the endocardium and 1 on the epicardium."""
    fem, space = dolfinx.fem, dolfinx.fem.functionspace(domain.mesh, ("Lagrange", 2))
    held = [
        fem.dirichletbc(value, fem.locate_dofs_topological(space, 2, domain.facets(tag)), space)
        for value, tag in ((0.0, ENDOCARDIUM), (1.0, EPICARDIUM))
    ]
    laplace = fem.form(
        ufl.inner(ufl.grad(ufl.TrialFunction(space)), ufl.grad(ufl.TestFunction(space))) * ufl.dx
    )
    matrix, solution = fem.petsc.assemble_matrix(laplace, held), fem.Function(space)
    matrix.assemble()
    rhs = fem.Function(space)
    fem.petsc.apply_lifting(rhs.x.petsc_vec, [laplace], [held])
    rhs.x.scatter_reverse(dolfinx.la.InsertMode.add)
    fem.petsc.set_bc(rhs.x.petsc_vec, held)

    solver = PETSc.KSP().create(domain.mesh.comm)
    solver.setOperators(matrix)
    solver.setType("cg")
    solver.setTolerances(rtol=1e-12)
    solver.setErrorIfNotConverged(True)
    solver.solve(rhs.x.petsc_vec, solution.x.petsc_vec)
    solution.x.scatter_forward()
    return solution


def directions(points: np.ndarray, depths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The fibres and the sheets at an (n, 3) array of points. Both are tangent to the wall."""
    short, long, helix = (inner + (outer - inner) * depths for inner, outer in (SHORT, LONG, HELIX))
    x, y, z = points.T
    mu, theta = np.arctan2(np.hypot(y, z) / short, x / long), np.arctan2(z, y)
    outward = short * np.cos(mu)
    down = np.array([-long * np.sin(mu), outward * np.cos(theta), outward * np.sin(theta)])
    down /= np.linalg.norm(down, axis=0)
    around = np.array([0 * theta, -np.sin(theta), np.cos(theta)])
    fibre = np.sin(helix) * down + np.cos(helix) * around
    sheet = np.cos(helix) * down - np.sin(helix) * around
    return fibre.T, sheet.T


def fibres(domain: ed.Domain) -> list[dolfinx.fem.Function]:
    """The fibres and the sheets, as quadratic fields."""
    depths = depth(domain)
    space = dolfinx.fem.functionspace(domain.mesh, ("Lagrange", 2, (3,)))
    fields = [dolfinx.fem.Function(space, name=name) for name in ("fibre", "sheet")]
    nodal = directions(depths.function_space.tabulate_dof_coordinates(), depths.x.array)
    for field, values in zip(fields, nodal, strict=True):
        field.x.array.reshape(-1, 3)[space.dofmap.list] = values[depths.function_space.dofmap.list]
    return fields
