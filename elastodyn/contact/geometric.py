"""The stiffness that contact pressure gives two faces as they turn and slide on each other.

Without it, the stress under the faces would make them look unstable once the pressure nears the shear
modulus.
"""

import numpy as np
import scipy

from elastodyn.contact.search import monomials
from elastodyn.contact.surface import WholeSurface
from elastodyn.fem.blocks import dots, sums_by
from elastodyn.fem.rows import SharedMatrix


def geometric_stiffness(surface: WholeSurface, x: np.ndarray, forces: np.ndarray) -> SharedMatrix | None:
    """For normal `forces` on the whole surface's nodes at `x`.

    A displacement w lifts a face by w·n − wᵅ n·w,α + ½ b_αβ wᵅ wᵝ at a place that is fixed in space,
    where b is its curvature. The two faces' lifts close the gap, so each has its own term.
    """
    sizes, dim, comm = np.sqrt(dots(forces, forces)), x.shape[1], surface.model.comm
    if not len(chosen := np.flatnonzero(sizes[surface.facets].any(axis=1))):
        return None
    nodes, axes = surface.facets[chosen], np.eye(2, dtype=int)[: dim - 1]
    bends = (
        np.array([[monomials(surface.reference, a + b) for b in axes] for a in axes]) @ surface.faces.basis
    )
    tangents, normals = surface.frames(x, chosen)
    duals, areas = np.linalg.pinv(tangents), np.linalg.norm(normals, axis=2)
    normals /= areas[..., None]
    # A node's force is shared among the facets that face it.
    pushes = -(forces[nodes] * normals).sum(axis=2)
    areas *= pushes > sizes[nodes] / 2
    pushes *= areas / (sums_by(nodes.ravel(), areas.ravel(), len(x))[nodes] + 1e-300)

    turning = np.einsum(
        "faip,pab,faj->faibj", pushes[..., None, None] * duals, surface.slopes, normals, optimize=True
    )
    matrices = -turning - turning.transpose(0, 3, 4, 1, 2)
    curvatures = np.einsum("pqab,fbi,fai->fapq", bends, x[nodes], pushes[..., None] * normals, optimize=True)
    np.einsum("faiaj->faij", matrices)[:] += duals @ curvatures @ duals.swapaxes(2, 3)
    mine = slice(comm.rank, None, comm.size)
    entries = (dim * nodes[..., None] + np.arange(dim)).reshape(len(nodes), -1)[mine]
    rows, columns = np.broadcast_arrays(entries[:, :, None], entries[:, None])
    matrix = scipy.sparse.csr_array((matrices[mine].ravel(), (rows.ravel(), columns.ravel())), (x.size,) * 2)
    return SharedMatrix(surface.shared, matrix, np.unique(nodes))
