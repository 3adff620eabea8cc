"""Contact against Hertz's force and bounce time, and what contact adds to the cost of a step."""

import time

import numpy as np
from assemblies import assembly, block
from common import Report, Row

import elastodyn as ed
from elastodyn.contact.surface import WholeSurface
from elastodyn.fem.model import Model


def half_space(cells: int, size: float, sphere: dict, density: float = 1.0) -> ed.Problem:
    """Round the axis, with cells that grow away from the sphere. The block and the sphere have this `size`.

    The sphere will sink by 1/size, when the contact's radius is one. μ = 1.
    """
    domain = ed.rectangle([0, 0], [1, 1], [cells, cells], section="axisymmetric")
    x = domain.mesh.geometry.x
    x[:, :2] = [0.6, -0.6] * np.sinh(np.arcsinh(size / 0.6) * abs(x[:, :2] - [0, 1]))
    domain = ed.Domain(domain.mesh, domain.regions, section="axisymmetric")
    ball = ed.Obstacle(name="ball", shape="sphere", centre=(0, size), radius=size, **sphere)
    far = ed.Displacement(["xmax", "ymin"], [0, 0], name="far")
    return ed.Problem(domain, ed.NeoHookean(shear=1, density=density), [far], obstacles=[ball])


def force_error(cells: int, size: float = 3000) -> float:
    """Against F = (16/3) μ √R d^1.5."""
    problem = half_space(cells, size, {"displacement": (0, -1 / size)})
    history = ed.Simulation(problem, scheme="static", step=1, frames=0).run()
    return -history["contact_ball_y"][-1] / (16 / 3 / size) - 1


def bounce(cells: int, steps: int, size: float = 300) -> Row:
    """A sphere of unit speed sinks by d = (15 m/(64 μ √R))^0.4, and stays for 2.943 d."""
    mass, duration = 64 / 15 / size**2, 2.9433 / size
    sphere = {"mass": mass, "velocity": (0, -1)}
    # So light a block has no waves to speak of.
    problem = half_space(cells, size, sphere, density=1e-15)
    history = ed.Simulation(problem, scheme="bdf2", end=1.1 * duration, step=duration / steps, frames=0).run()
    height, late = history["obstacle_ball_uy"], history["t"] > 0.7 * duration
    return {
        "cells": cells,
        "steps": steps,
        "depth_error": float(-height.min() * size - 1),
        "time_error": float(np.interp(0, height[late], history["t"][late]) / duration - 1),
        "restitution": float(history["obstacle_ball_vy"][-1]),
    }


def on_a_plane(cell: str, cells: int, event: str, friction: float) -> tuple[ed.Problem, ed.Problem]:
    """With a support, and with a plane in its place.

    In an "impact" a domed base strikes. At "rest" a flat one takes up a weight. In "flight" nothing touches,
    and by "default" there is no plane either.
    """
    domain = ed.box([0, 0, 0], [1, 1, 1], [cells] * 3, cell=cell)
    x = domain.mesh.geometry.x
    x[:, 2] += 0.04 * (event == "impact") * (1 - x[:, 2]) * ((x[:, :2] - 0.5) ** 2).sum(axis=1)
    domain, material = ed.Domain(domain.mesh, domain.regions), ed.NeoHookean(shear=1, density=1)
    motions = {
        "impact": {"initial_velocity": (0, 0, -0.1)},
        "rest": {"body_force": lambda x, t: [0, 0, -0.2 * t * t]},
    }
    motion = motions.get(event, {"initial_velocity": lambda x, t: [0.1 * x[2] ** 2, 0, 0.1]})
    support = ed.Displacement("zmin", [0, 0, 0] if friction else [None, None, 0])
    floor = ed.Obstacle(name="floor", shape="plane", point=(0, 0, 0), normal=(0, 0, 1), friction=friction)
    return (
        ed.Problem(domain, material, [support] * (event in motions), contacts=False, **motion),
        ed.Problem(domain, material, obstacles=[floor] * (event != "default"), **motion),
    )


def two_bodies(cell: str, cells: int, event: str, friction: float) -> tuple[ed.Problem, ed.Problem]:
    """With no contact, and with one. They are "apart", or a "stack" that takes up its weight."""
    base = 0.5 + 0.3 * (event == "apart")
    lower, upper = [cells, cells, (cells + 1) // 2], [cells - 1, cells - 1, (cells + 1) // 2]
    domain = assembly(
        cell,
        a=block(lower, [0, 0, 0], [1, 1, 0.5]),
        b=block(upper, [0.03, 0.03, base], [0.97, 0.97, base + 0.5]),
    )
    rubber, weight = ed.NeoHookean(shear=1, density=1), lambda x, t: [0, 0, -0.2 * t * t]
    held = [ed.Displacement(f"{name}_zmin", [0, 0, 0]) for name in "ab"]
    pair = ed.Contact(between=["a", "b"], friction=friction)
    return (
        ed.Problem(domain, rubber, held, contacts=False, body_force=weight),
        ed.Problem(domain, rubber, held[: 1 + (event == "apart")], contacts=[pair], body_force=weight),
    )


def step_cost(cell: str, cells: int, event: str, friction: float, steps: int) -> Row:
    """FEBDF2's step with contact, against the same step without. The two take their steps in turns."""
    problems = (two_bodies if event in ("apart", "stack") else on_a_plane)(cell, cells, event, friction)
    step = 0.5 * ed.Simulation(problems[0], scheme="febdf2", end=1).stable_step()
    runs = [ed.Simulation(x, scheme="febdf2", end=(steps + 1) * step, step=step, frames=0) for x in problems]
    seconds = np.zeros((steps, 2))
    for k, which in np.ndindex(seconds.shape):
        started = time.process_time()
        runs[which].step()
        seconds[k, which] = time.process_time() - started
    row: Row = {"cell": cell, "event": event, "friction": friction, "unknowns": runs[0].summary["unknowns"]}
    for name, run, mean in zip(("without", "with"), runs, seconds[5:].mean(axis=0), strict=True):
        row |= {f"ms_{name}": 1e3 * mean, f"iterations_{name}": float(run.history["iterations"][5:].mean())}
    return row | {"added": row["ms_with"] / row["ms_without"] - 1}


def search_cost(cells: int) -> Row:
    """Of two slabs that lie on each other: a search, and the weights of the nodes of one of them."""
    slabs = {"a": block([cells, cells, 1], [0, 0, -1 / cells], [1, 1, 0])}
    slabs["b"] = block([cells + 1, cells + 1, 1], [0, 0, 0], [1, 1, 1 / cells])
    surface = WholeSurface(Model(ed.Problem(assembly("hexahedron", **slabs), ed.NeoHookean(shear=1))))
    x, seconds = surface.rest, []
    for _ in range(3):
        started = time.process_time()
        surface.move(x, x)
        hits = surface.faces.search(surface.points(x, x, 0 * x[:, 0], 0 * surface.bodies))
        hits = hits.where((surface.bodies[hits.points] == 0) & ~hits.is_second)
        surface.weights(x, hits, len(hits.points))
        seconds.append(time.process_time() - started)
    return {"faces": len(surface.facets), "microseconds_per_face": 1e6 * min(seconds) / len(surface.facets)}


def main() -> None:
    report = Report(__file__, __doc__)
    sizes = (16, 32, 64, 128) if report.full else (8, 16)
    report.table("hertz", [report.progress({"cells": n, "force_error": force_error(n)}) for n in sizes])
    report.table("bounce", [report.progress(bounce(n, 4 * n)) for n in ((12, 24) if report.full else (6,))])
    meshes = [("hexahedron", 14), ("tetrahedron", 9)] if report.full else [("hexahedron", 3)]
    events = [(name, 0.0) for name in ("default", "flight", "apart")]
    events += [(name, friction) for name in ("rest", "impact", "stack") for friction in (0.0, 0.3)]
    rows = [
        report.progress(step_cost(*mesh, *event, 60 if report.full else 10))
        for mesh in meshes
        for event in events
    ]
    report.table("cost", rows)
    report.table("search", [report.progress(search_cost(n)) for n in ((20, 65) if report.full else (4,))])


if __name__ == "__main__":
    main()
