"""The settings of algebraic multigrid."""


def amg_defaults(amg: str | None, dim: int) -> dict[str, object]:
    """One V-cycle on the pressure's Helmholtz matrix. docs/performance.md compares the alternatives."""
    if amg == "boomeramg":
        return {**_boomeramg(dim), "pc_hypre_boomeramg_no_CF": True}
    return {
        "pc_type": "gamg",
        # Smooth with the sparse Helmholtz matrix, not with the Schur complement itself.
        "pc_use_amat": False,
        "pc_gamg_reuse_interpolation": True,
        # Dropping weak links helps on skewed 2D cells; in 3D it only makes the coarse levels denser.
        "pc_gamg_threshold": 0.05 if dim == 2 else -1,
        # One rank solves the coarsest level while the others wait.
        "pc_gamg_coarse_eq_limit": 1000 if dim == 2 else 100,
        **_smoother(dim),
    }


def displacement_defaults(amg: str | None, dim: int) -> dict[str, object]:
    """One V-cycle on the stiffness of linear elements, or with no `amg` an exact solve."""
    if amg is None:
        return {"pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
    if amg == "boomeramg":
        # PETSc gives Hypre the block size, and Hypre then coarsens each component by itself.
        return _boomeramg(dim)
    return {
        "pc_type": "gamg",
        "pc_gamg_reuse_interpolation": True,
        "pc_gamg_coarse_eq_limit": 1000,
        # Smoothing only on the way up halves the cycle, and costs GMRES no more iterations.
        "pc_mg_type": "kaskade",
        "mg_levels_pc_type": "sor",
        "mg_levels_ksp_type": "richardson",
        "mg_levels_ksp_max_it": 1,
    }


def _boomeramg(dim: int) -> dict[str, object]:
    return {
        "pc_type": "hypre",
        "pc_hypre_type": "boomeramg",
        "pc_hypre_boomeramg_coarsen_type": "HMIS",
        "pc_hypre_boomeramg_interp_type": "ext+i",
        "pc_hypre_boomeramg_P_max": 4,
        "pc_hypre_boomeramg_strong_threshold": 0.25 if dim == 2 else 0.5,
    }


def _smoother(dim: int) -> dict[str, object]:
    if dim == 2:
        # One symmetric sweep, scaled by Chebyshev so that the cycle stays positive on any partition.
        kind, degree, lowest = "sor", 1, 0.5
    else:
        # Two Jacobi sweeps smooth as well as one of SOR, whose recurrence makes it four times as slow.
        kind, degree, lowest = "jacobi", 2, 0.2
    return {
        "mg_levels_pc_type": kind,
        "mg_levels_ksp_max_it": degree,
        "mg_levels_ksp_chebyshev_esteig": f"0,{lowest},0,1.1",
    }
