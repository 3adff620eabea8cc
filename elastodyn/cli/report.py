"""What `elastodyn check` says about a simulation without running it, and `elastodyn run` after it."""

from collections.abc import Mapping
from typing import Any

from elastodyn.analyses.events import told
from elastodyn.case.case import Case
from elastodyn.case.curves import CaseCurve
from elastodyn.checks.supports import support_lines
from elastodyn.checks.volume import describe
from elastodyn.cli.boundary_report import boundary_lines, counted
from elastodyn.cli.step_report import step_lines
from elastodyn.fem.connectivity import connected_pieces
from elastodyn.loop.loop import Loop
from elastodyn.mechanics.prony import prony_terms
from elastodyn.plumbing.memory import memory_estimate
from elastodyn.solvers.linear import prefers_factors
from elastodyn.stepping.auto_record import story


def report(loop: Loop, case: Case) -> str:
    system = loop.system
    model, domain = system.model, system.model.domain
    unknowns = system.vectors.total + system.scalars.total
    lower, upper = (", ".join(f"{x:g}" for x in corner) for corner in domain.bounds)
    _, bodies = connected_pieces((model.vectors, model.vectors.space.dofmap.list[domain.cells()]))
    lines = [
        f"mesh       {domain.count(domain.dim, domain.cells()):,} {model.mesh.topology.cell_type.name} "
        f"cells, from ({lower}) to ({upper}), volume {model.volume:g}",
        *[f"           {domain.split}"] * bool(domain.split),
        *[f"section    {domain.section}"] * bool(domain.section),
        f"bodies     {bodies:,}{' separate bodies, which share no node' * (bodies > 1)}",
        f"unknowns   {unknowns:,} ({system.vectors.total:,} velocity, {system.scalars.total:,} pressure)",
        "regions"
        + ("" if domain.regions else '    none: choose boundaries by a condition, as in on = "x <= 0"'),
    ]
    for name, region in domain.regions.items():
        parts = region or dict(domain.entities(name))
        counts = [counted(model, dim, parts[dim]) for dim in sorted(parts, reverse=True)]
        lines.append(f"  {name:<12} {', '.join(counts)}")
    if domain.fields:
        lines.append(f"fields     {', '.join(domain.fields)}")
    for part in model.parts:
        material = part.material
        lines.append(
            f"material   {type(material).__name__} in {domain.count(domain.dim, part.cells):,} cells: "
            f"shear modulus {material.shear_modulus:.5g}, bulk modulus {material.bulk_modulus:.5g}"
        )
        if material.prony:
            terms = ", ".join(
                f"{term.gamma * material.shear_modulus:.5g} over {term.tau:g}"
                for term in prony_terms(material.prony)
            )
            lines.append(
                f"  shear modulus {material.instantaneous_shear_modulus:.5g} at once, relaxing by {terms}"
            )
        if material.viscosity:
            lines.append(f"  viscosity {material.viscosity:g}")
        if material.density is not None:
            speeds = material.shear_wave_speed, material.bulk_wave_speed
            lines.append("  shear wave speed {:.5g}, bulk wave speed {:.5g}".format(*speeds))
    lines += [*boundary_lines(loop), *support_lines(system)]
    curves = {curve.name: curve for curve in model.time.curves if isinstance(curve, CaseCurve)}
    lines += [_curve_line(curves[name]) for name in case.settings["curves"] if name in curves]
    lines += step_lines(loop)
    gigabytes = memory_estimate(unknowns, system.comm.size) / 1e9
    uses_newton = loop.timing.may_be_implicit or model.problem.start_static
    factorises = uses_newton and prefers_factors(system, loop.body.solver)
    extras = (
        " and the assembled blocks" * (system.operators.name == "assembled")
        + " and MUMPS's factors" * factorises
    )
    lines.append(
        f"memory     about {gigabytes:.2g} GB on {system.comm.size} rank(s){extras.replace('and', 'plus', 1)}"
    )
    return "\n".join(lines)


def closing_lines(loop: Loop, summary: Mapping[str, Any]) -> list[str]:
    """How the steps were chosen, and how accurate the run was. `summary` is run.json."""
    lines = story(loop.now.control.auto) + told(summary["events"])
    drift = f"The energy balance drifted by {summary['energy_drift']:+z.2%} of the energy exchanged"
    if loop.timing.is_static:
        drift += ", which in a static run is only the error of the work's sum"
    lines += [f"{drift}.", *(f"{describe(worst)}." for worst in [summary["j_error"]] if worst)]
    if (error := summary["time_error"]) is not None:
        lines.append(f"The error in time is about {error:.1e} of the motion.")
    lines += [f"time.allow_inaccurate has let this pass: {text}." for text in summary["inaccuracies"]]
    if count := len(summary["warnings"]):
        lines.append(f"run.json lists {count} warning{'s' * (count > 1)}.")
    return lines


def _curve_line(curve: CaseCurve) -> str:
    return (
        f"curve      {curve.name}: {curve.source}, "
        f"{len(curve.times):,} rows, t from {curve.times[0]:g} to {curve.times[-1]:g}, "
        f"values from {curve.values.min():g} to {curve.values.max():g}"
    )
