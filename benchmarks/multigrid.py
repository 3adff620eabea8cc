"""The default multigrid options against their neighbours: the cost of a step, and its iterations."""

from common import Report
from speed.jobs import column, membrane, race, square, tetrahedral_column

import elastodyn as ed

HYPRE = "pc_hypre_boomeramg_"
VARIANTS = {
    "gamg": {
        "default": {},
        "PETSc's own": {
            "pc_gamg_threshold": -1,
            "pc_gamg_coarse_eq_limit": 50,
            "mg_levels_pc_type": "jacobi",
            "mg_levels_ksp_max_it": 2,
            "mg_levels_ksp_chebyshev_esteig": "0,0.1,0,1.1",
        },
        "slow coarsening": {"pc_gamg_aggressive_coarsening": 0},
    },
    "boomeramg": {
        "default": {},
        "PETSc's own": {
            HYPRE + "coarsen_type": "Falgout",
            HYPRE + "interp_type": "classical",
            HYPRE + "P_max": 0,
            HYPRE + "strong_threshold": 0.25,
            HYPRE + "no_CF": False,
        },
        "aggressive coarsening": {HYPRE + "agg_nl": 1},
    },
}

if __name__ == "__main__":
    report = Report(__file__, __doc__)
    jobs = {"hexahedra": column(2, 10)}
    if report.full:
        jobs = {
            "hexahedra": column(16, 25),
            "tetrahedra": tetrahedral_column(0.163, 25, report.folder),
            "quadrilaterals": square(256, 25),
            "skewed": membrane(256, 25),
        }
    amg, rows = ed.Solver().amg, []
    for mesh, job in jobs.items():
        entrants = [
            job.but({f"solver.petsc_options.fieldsplit_p_{key}": value for key, value in options.items()})
            for options in VARIANTS[amg].values()
        ]
        for name, outcome in zip(VARIANTS[amg], race(entrants, 1), strict=True):
            row = {"amg": amg, "mesh": mesh, "variant": name, "microseconds": outcome.pace}
            rows.append(report.progress(row | {"iterations": outcome.iterations}))
    report.table("multigrid", rows)
