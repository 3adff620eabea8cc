"""Fibres' signs, quadrature functions, and fields of other files."""

import basix.ufl
import dolfinx
import meshio
import numpy as np
import pytest
import ufl
from mesh_fixtures import KINDS, bar, read
from mpi4py import MPI
from support import ROOT, python

import elastodyn as ed
from elastodyn.fem.elements import taylor_hood
from elastodyn.mechanics.values import Time
from elastodyn.meshes.transfer import take_over
from elastodyn.plumbing.jit import PointValues

CELLS = ["triangle", "quadrilateral", "tetrahedron", "hexahedron"]
MESHIO = {
    "tri3": "triangle",
    "quad8": "quad8",
    "tet10": "tetra10",
    "hex8": "hexahedron",
    "hex20": "hexahedron20",
}


def unit(cell="quadrilateral", n=2, comm=MPI.COMM_SELF):
    dim, shape = (3, ed.box) if cell.endswith("hedron") else (2, ed.rectangle)
    return shape([0] * dim, [1] * dim, [n] * dim, cell=cell, comm=comm)


def turning(x):
    return np.column_stack([np.cos(x[:, 0] + x[:, 1] / 2), np.sin(x[:, 0] + x[:, 1] / 2)])


def flipped(x):
    """The same axes, with signs that look random and depend on position alone."""
    return turning(x) * np.sign(np.sin(x @ [917, 571, 233] + 1))[:, None]


def function(domain, values, element=("Lagrange", 1, (2,))):
    result = dolfinx.fem.Function(dolfinx.fem.functionspace(domain.mesh, element))
    result.x.array[:] = values(result.function_space.tabulate_dof_coordinates()).ravel()
    return result


def quadrature(domain, degree, scheme="default"):
    return basix.ufl.quadrature_element(domain.mesh.basix_cell(), (2,), scheme, degree)


def sampled(domain, expression):
    points = taylor_hood(domain.mesh.topology.cell_type.name).points
    return PointValues(domain.mesh, expression, points)(domain.cells())


def bound(domain, value, **options):
    return sampled(domain, Time(domain.mesh).bind("fibre", value, (2, 3), **options))


def dyads(vectors):
    return vectors[..., :, None] * vectors[..., None, :]


def pulled(domain, fibre, **options):
    held = [
        ed.Displacement(lambda x: x[0] < 1e-9, (0, 0)),
        ed.Displacement(lambda x: x[0] > 1 - 1e-9, lambda x, t: (0.2 * t, 0), name="grip"),
    ]
    material = ed.HolzapfelGasserOgden(shear=1, k1=10, k2=1, density=1, fibre=fibre)
    return ed.Simulation(ed.Problem(domain, material, held), scheme="static", step=0.25, **options)


def reaction(*arguments, **options):
    return pulled(*arguments, **options).run()["reaction_grip_x"][-1]


def write_shuffled(path, kind, seed=0, **fields):
    """The bar with its points and cells in another order, and simplices of first order turned too."""
    mesh, random = bar(kind), np.random.default_rng(seed)
    order = random.permutation(len(mesh.points))
    cells = random.permutation(np.argsort(order)[mesh.cells])
    cells = random.permuted(cells, axis=1) if kind == "tri3" else cells
    data = {name: values(mesh.points[order]) for name, values in fields.items()}
    meshio.Mesh(mesh.points[order], [(MESHIO[kind], cells)], point_data=data).write(path)
    return path


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("cell", CELLS)
def test_signs_at_nodes_do_not_count_and_smooth_fields_stay(cell, degree):
    domain, element = unit(cell), ("Lagrange", degree, (2,))
    smooth = function(domain, turning, element)
    expected = sampled(domain, smooth)
    assert bound(domain, smooth, is_axis=True) == pytest.approx(expected, abs=1e-13)
    mixed = function(domain, flipped, element)
    assert dyads(bound(domain, mixed, is_axis=True)) == pytest.approx(dyads(expected), abs=1e-13)
    assert bound(domain, mixed) == pytest.approx(sampled(domain, mixed))


@pytest.mark.parametrize("cell", CELLS[:2])
def test_a_quadratic_cell_follows_fibres_through_more_than_a_right_angle(cell):
    domain = unit(cell, 1)
    fibre = function(domain, lambda x: turning(x * [2.6, 0, 0]), ("Lagrange", 2, (2,)))
    assert bound(domain, fibre, is_axis=True) == pytest.approx(sampled(domain, fibre))


@pytest.mark.parametrize("kind", ["quad8", "hex20", "tet10"])
def test_signs_in_files_of_second_order(tmp_path, kind):
    domain = read(write_shuffled(tmp_path / "a.vtu", kind, smooth=turning, mixed=flipped))
    expected = dyads(sampled(domain, domain.fields["smooth"]))
    assert dyads(bound(domain, domain.fields["mixed"], is_axis=True)) == pytest.approx(expected, abs=1e-13)
    assert domain.mesh.topology.cell_type.name == KINDS[kind][0]


def test_signs_within_expressions():
    domain = unit()
    smooth, mixed = function(domain, turning), function(domain, flipped)
    parts = [function(domain, lambda x, i=i: flipped(x)[:, i], ("Lagrange", 1)) for i in range(2)]
    assert dyads(bound(domain, parts, is_axis=True)) == pytest.approx(dyads(sampled(domain, smooth)))
    for form in lambda f: ufl.as_vector([-f[1], f[0], 0]), lambda f: 2 * f / ufl.sqrt(ufl.dot(f, f)):
        expected = dyads(sampled(domain, form(smooth)))
        assert dyads(bound(domain, form(mixed), is_axis=True)) == pytest.approx(expected)
    # Here the Function is a true vector.
    for direction in ufl.as_vector([3, 0]) + mixed, ufl.grad(mixed)[0, :]:
        assert bound(domain, direction, is_axis=True) == pytest.approx(sampled(domain, direction))


@pytest.mark.parametrize("kernels", ["fused", "assembled"])
def test_a_run_ignores_signs_and_follows_a_changed_fibre(kernels):
    domain, solver = unit(), ed.Solver(kernels=kernels)
    expected = reaction(domain, function(domain, turning), solver=solver)
    assert reaction(domain, function(domain, flipped), solver=solver) == pytest.approx(expected)
    fibre = function(unit(), lambda x: turning(x + 1))
    simulation = pulled(domain, fibre, solver=solver)
    simulation.run(lambda _: np.copyto(fibre.x.array, function(domain, flipped).x.array))
    assert simulation.row["reaction_grip_x"] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("cell", CELLS)
def test_quadrature_functions_of_any_degree(cell):
    domain = unit(cell, 1)
    x = ufl.SpatialCoordinate(domain.mesh)
    for degree in 2, 3, 6, 8:
        linear = function(domain, lambda x: 1 + x[:, :2], quadrature(domain, degree))
        assert bound(domain, linear) == pytest.approx(sampled(domain, ufl.as_vector([1 + x[0], 1 + x[1]])))
    rule = taylor_hood(cell).quadrature
    rough = function(domain, flipped, quadrature(domain, rule["quadrature_degree"], rule["quadrature_rule"]))
    given = rough.x.array.reshape(-1, 2)[rough.function_space.dofmap.list]
    assert bound(domain, rough) == pytest.approx(given)
    assert dyads(bound(domain, rough, is_axis=True)) == pytest.approx(dyads(given))


def test_a_run_with_quadrature_fibres_of_another_degree():
    domain = unit()
    exact = reaction(domain, function(domain, turning, quadrature(domain, 5)))
    assert reaction(domain, function(domain, flipped, quadrature(domain, 6))) == pytest.approx(
        exact, rel=1e-3
    )


@pytest.mark.parametrize(
    "element", [("Lagrange", 1, (2,)), ("Lagrange", 3, (2,)), ("DG", 0, (2,)), ("DG", 1, (2,))]
)
def test_a_function_is_taken_over_from_a_mesh_that_is_numbered_otherwise(tmp_path, element):
    body, other = (read(write_shuffled(tmp_path / "a.vtu", "tri3", seed)) for seed in (1, 2))
    copy = take_over(function(other, turning, element), body.mesh)
    assert copy.x.array == pytest.approx(function(body, turning, element).x.array)


def test_a_lopsided_quadrature_rule_is_taken_over_too(tmp_path):
    body, other = (read(write_shuffled(tmp_path / "a.vtu", "tri3", seed)) for seed in (1, 2))
    linear = function(other, lambda x: x[:, :2], quadrature(other, 4, "Gauss-Jacobi"))
    assert bound(body, linear) == pytest.approx(sampled(body, ufl.SpatialCoordinate(body.mesh)))


def test_a_field_on_loose_cells_keeps_its_jumps(tmp_path):
    mesh = bar("tri3")
    points, data = mesh.points[mesh.cells.ravel()], {"f": np.repeat([1.0, 2, 3, 4], 3)}
    meshio.Mesh(points, [("triangle", np.arange(12).reshape(4, 3))], point_data=data).write(
        tmp_path / "f.vtu"
    )
    domain = read(write_shuffled(tmp_path / "a.vtu", "tri3"), fields=tmp_path / "f.vtu")
    assert np.sort(sampled(domain, domain.fields["f"]), axis=0) == pytest.approx(
        np.outer([1, 2, 3, 4], [1] * 6)
    )
    assert not domain.warnings


def test_other_meshes_are_refused(tmp_path):
    with pytest.raises(ed.InputError, match="fibre is written on another mesh: it has 9 quadrilateral cells"):
        bound(unit(), function(unit(n=3), turning))
    wider = ed.rectangle((0, 0), (1.01, 1), (2, 2), comm=MPI.COMM_SELF)
    with pytest.raises(ed.InputError, match="another mesh: it has no node where"):
        bound(unit(), function(wider, turning))
    body = write_shuffled(tmp_path / "a.vtu", "tri3")
    with pytest.raises(ed.InputError, match=r"b\.vtu holds another mesh"):
        read(body, fields=write_shuffled(tmp_path / "b.vtu", "hex8", f=turning))
    with pytest.raises(ed.InputError, match="holds no field"):
        read(body, fields=body)


def test_a_case_names_files_of_fields(tmp_path):
    write_shuffled(tmp_path / "body.vtu", "hex8")
    write_shuffled(tmp_path / "fibre.xdmf", "hex8", 1, f=lambda x: x + 1)
    write_shuffled(tmp_path / "sheet.vtu", "hex8", 2, f=lambda x: -x)
    (tmp_path / "a.toml").write_text(
        '[mesh]\nfile = "body.vtu"\nfields = ["fibre.xdmf", "sheet.vtu"]\nscale = 2\n[time]\nend = 1\n'
        '[material]\nshear = 1\ndensity = 1\nfibre = { field = "fibre:f" }\nsheet = { field = "sheet:f" }\n'
    )
    material = ed.load_case(tmp_path / "a.toml").problem().materials[None]
    x = material.fibre.function_space.tabulate_dof_coordinates().ravel() / 2
    assert material.fibre.x.array == pytest.approx(x + 1)
    assert material.sheet.x.array == pytest.approx(-x)
    with pytest.raises(ed.InputError, match=r"unknown field 'f'.*fibre:f, sheet:f"):
        ed.load_case(tmp_path / "a.toml", {"material.fibre.field": "f"}).problem()
    with pytest.raises(ed.InputError, match="two files named 'sheet'"):
        read(tmp_path / "sheet.vtu", fields=write_shuffled(tmp_path / "sheet.xdmf", "hex8", f=turning))


@pytest.mark.slow
def test_two_ranks_agree_with_one(tmp_path):
    write_shuffled(tmp_path / "body.vtu", "tri3")
    write_shuffled(tmp_path / "fibre.vtu", "tri3", 1, f=flipped)
    program = f"import elastodyn, test_mesh_fields as test; test.compare({str(tmp_path)!r})"
    done = python("-c", program, ranks=2, timeout=300, cwd=ROOT / "tests", env={"PYTHONPATH": str(ROOT)})
    assert done.stdout.count("agreed") == 2


def compare(folder):
    shared, alone = unit(n=4, comm=MPI.COMM_WORLD), unit(n=4)
    expected = reaction(alone, function(alone, turning))
    for owner in shared, alone:
        assert reaction(shared, function(owner, flipped)) == pytest.approx(expected, rel=1e-5)
    domain = ed.read_mesh(f"{folder}/body.vtu", fields=f"{folder}/fibre.vtu")
    assert domain.fields["f"].x.array == pytest.approx(function(domain, flipped).x.array)
    lone = unit(n=1, comm=MPI.COMM_WORLD)  # One rank has no cell.
    expected = dyads(sampled(lone, function(lone, turning)))
    assert dyads(bound(lone, function(unit(n=1), flipped), is_axis=True)) == pytest.approx(expected)
    print("agreed")
