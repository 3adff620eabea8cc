"""What `elastodyn check` says about a simulation, without running it."""

from elastodyn.cli.step_report import step_lines
from elastodyn.loop.loop import Loop
from elastodyn.plumbing.memory import memory_estimate


def report(loop: Loop) -> str:
    system = loop.system
    model, domain = system.model, system.model.domain
    unknowns = system.vectors.total + system.scalars.total
    lower, upper = (", ".join(f"{x:g}" for x in corner) for corner in domain.bounds)
    lines = [
        f"mesh       {domain.count(domain.dim, domain.cells()):,} {model.mesh.topology.cell_type.name} "
        f"cells, from ({lower}) to ({upper}), volume {model.volume:g}",
        f"unknowns   {unknowns:,} ({system.vectors.total:,} velocity, {system.scalars.total:,} pressure)",
        "regions"
        + ("" if domain.regions else '    none: choose boundaries by a condition, as in on = "x <= 0"'),
    ]
    kinds = {0: "points", 1: "edges", domain.dim - 1: "facets", domain.dim: "cells"}
    for name, region in domain.regions.items():
        counts = [f"{domain.count(dim, region[dim]):,} {kinds[dim]}" for dim in sorted(region, reverse=True)]
        lines.append(f"  {name:<12} {', '.join(counts)}")
    if domain.fields:
        lines.append(f"fields     {', '.join(domain.fields)}")
    for part in model.parts:
        material = part.material
        lines += [
            f"material   {type(material).__name__} in {domain.count(domain.dim, part.cells):,} cells: "
            f"shear modulus {material.shear_modulus:.5g}, bulk modulus {material.bulk_modulus:.5g}",
            f"  shear wave speed {material.shear_wave_speed:.5g}, "
            f"bulk wave speed {material.bulk_wave_speed:.5g}",
        ]
    lines += step_lines(loop)
    gigabytes = memory_estimate(unknowns, system.comm.size) / 1e9
    factorises = loop.timing.scheme == "static" or system.model.problem.start_static
    factorises |= loop.scheme.is_implicit and loop.scheme.solver.newton == "assembled"
    extras = (
        " and the assembled blocks" * (system.operators.name == "assembled")
        + " and MUMPS's factors" * factorises
    )
    lines.append(
        f"memory     about {gigabytes:.2g} GB on {system.comm.size} rank(s){extras.replace('and', 'plus', 1)}"
    )
    return "\n".join(lines)
