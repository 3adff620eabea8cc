"""The elements: lumped weights, and quadrature that leaves no spurious modes."""

import numpy as np
import pytest
from bodies import CELLS, dimension, rubber, system_of, unit

import elastodyn as ed
from elastodyn.fem.elements import taylor_hood
from elastodyn.operators.base import Sample

# The share of the cell's measure at a node of a vertex, an edge, a face and the interior.
SHARES = {
    "triangle": [1 / 20, 2 / 15, 9 / 20],
    "tetrahedron": [17 / 840, 32 / 840, 81 / 840, 256 / 840],
    "quadrilateral": [1 / 36, 4 / 36, 16 / 36],
    "hexahedron": [1 / 216, 4 / 216, 16 / 216, 64 / 216],
}


@pytest.mark.parametrize("cell", CELLS)
def test_lumped_weights(cell):
    pair = taylor_hood(cell)
    element = pair.velocity.basix_element
    shares = pair.weights @ element.tabulate(0, pair.points)[0, :, :, 0] / pair.weights.sum()
    for nodes, share in zip(element.entity_dofs, SHARES[cell], strict=True):
        assert shares[np.ravel(nodes)] == pytest.approx(share, rel=1e-12)


@pytest.mark.parametrize("cell", CELLS)
def test_the_basis_is_nodal_and_holds_the_quadratics(cell):
    pair = taylor_hood(cell)
    at_nodes, at_points = (
        pair.velocity.basix_element.tabulate(0, x)[0, :, :, 0] for x in (pair.nodes, pair.points)
    )
    assert at_nodes == pytest.approx(np.eye(len(pair.nodes)), abs=1e-12)
    form = np.random.default_rng(0).random((pair.dim, pair.dim))
    nodal, exact = (((x + 1) @ form * x).sum(axis=1) for x in (pair.nodes, pair.points))
    assert at_points @ nodal == pytest.approx(exact, abs=1e-12)


@pytest.mark.parametrize("cell", CELLS)
def test_only_rigid_modes_of_one_cell_have_no_strain_at_the_quadrature_points(cell):
    pair = taylor_hood(cell)
    slopes = pair.velocity.basix_element.tabulate(1, pair.points)[1:, :, :, 0]
    gradients = np.einsum("ic,jqn->ijqnc", np.eye(pair.dim), slopes)
    strains = (gradients + gradients.swapaxes(0, 1)).reshape(-1, pair.dim * len(pair.nodes))
    assert strains.shape[1] - np.linalg.matrix_rank(strains, 1e-8) == {2: 3, 3: 6}[pair.dim]


@pytest.mark.parametrize("cell", CELLS)
def test_only_rigid_modes_of_a_body_have_no_energy(cell):
    """The volumetric energy sees only the linear part of the dilatation, so this asks more than the above."""
    system = system_of(ed.Problem(unit(cell, 2), rubber(density=3)), "fused")
    u, p, operators = system.vectors.zeros(), system.scalars.zeros(), system.operators
    operators.linearise([Sample(u)], p)
    shear = np.array([operators.tangent(u, p, x) for x in np.eye(len(u))])
    coupling = np.array([operators.gradient(q) for q in np.eye(len(p))])
    energies = np.linalg.eigvalsh(shear + 100 * coupling.T @ coupling)
    assert np.sum(energies < 1e-8) == {2: 3, 3: 6}[dimension(cell)]
    assert system.model.mass.sum() == pytest.approx(3 * dimension(cell))
