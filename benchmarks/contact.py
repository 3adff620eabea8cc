"""Contact against Hertz's force and bounce time, and what a plane adds to the cost of a step."""

import time

import numpy as np
from common import Report, Row

import elastodyn as ed

# A sphere of this radius sinks in until the contact's radius is one. The block is 300 times as large.
RADIUS, DEPTH = 500.0, 1 / 500
ANGLE = np.radians(4)
SHARE = ANGLE / (2 * np.pi)


def half_space(cells: int, sphere: dict, density: float = 1.0) -> ed.Problem:
    """A thin slice round the axis, on rollers, with cells that grow away from the sphere. μ = 1."""
    domain = ed.box([0, 0, 0], [1, 1, 1], [cells, 1, cells])
    x = domain.mesh.geometry.x
    r, depth = 0.01 + 0.6 * np.sinh(6.9 * x[:, 0]), 0.6 * np.sinh(6.9 * (1 - x[:, 2]))
    x[:] = np.column_stack([r * np.cos(ANGLE * x[:, 1]), r * np.sin(ANGLE * x[:, 1]), -depth])
    supports = [
        ed.Roller(["xmin", "ymin", "ymax"], name="slice"),
        ed.Displacement(["xmax", "zmin"], [0, 0, 0], name="far"),
    ]
    ball = ed.Obstacle(name="ball", shape="sphere", centre=(0, 0, RADIUS), radius=RADIUS, **sphere)
    material = ed.NeoHookean(shear=1, density=density)
    return ed.Problem(ed.Domain(domain.mesh, domain.regions), material, supports, obstacles=[ball])


def force_error(cells: int) -> float:
    """Against F = (16/3) μ √R d^1.5."""
    problem = half_space(cells, {"displacement": (0, 0, -DEPTH)})
    history = ed.Simulation(problem, scheme="static", step=1, frames=0).run()
    return -history["contact_ball_z"][-1] / SHARE / (16 / 3 * RADIUS**0.5 * DEPTH**1.5) - 1


def bounce(cells: int, steps: int) -> Row:
    """A sphere of unit speed sinks by d = (15 m/(64 μ √R))^0.4, and stays for 2.943 d."""
    mass, duration = 64 / 15 * RADIUS**0.5 * DEPTH**2.5, 2.9433 * DEPTH
    sphere = {"mass": SHARE * mass, "velocity": (0, 0, -1), "displacement": (0, 0, "free")}
    # So light a block has no waves to speak of.
    problem = half_space(cells, sphere, density=1e-15)
    history = ed.Simulation(problem, scheme="bdf2", end=1.1 * duration, step=duration / steps, frames=0).run()
    height, late = history["obstacle_ball_uz"], history["t"] > 0.7 * duration
    return {
        "cells": cells,
        "steps": steps,
        "depth_error": float(-height.min() / DEPTH - 1),
        "time_error": float(np.interp(0, height[late], history["t"][late]) / duration - 1),
        "restitution": float(history["obstacle_ball_vz"][-1]),
    }


def step_cost(cell: str, cells: int, event: str, friction: float, steps: int) -> Row:
    """FEBDF2's step with a plane, against the same step with a support in its place.

    In an "impact" a domed base strikes. At "rest" a flat one takes up a weight. In "flight" nothing touches.
    """
    domain = ed.box([0, 0, 0], [1, 1, 1], [cells] * 3, cell=cell)
    x = domain.mesh.geometry.x
    x[:, 2] += 0.04 * (event == "impact") * (1 - x[:, 2]) * ((x[:, :2] - 0.5) ** 2).sum(axis=1)
    domain, material = ed.Domain(domain.mesh, domain.regions), ed.NeoHookean(shear=1, density=1)
    motion = {
        "impact": {"initial_velocity": (0, 0, -0.1)},
        "rest": {"body_force": lambda x, t: [0, 0, -0.2 * t * t]},
        "flight": {"initial_velocity": lambda x, t: [0.1 * x[2] ** 2, 0, 0.1]},
    }[event]
    support = ed.Displacement("zmin", [0, 0, 0] if friction else [None, None, 0])
    floor = ed.Obstacle(name="floor", shape="plane", point=(0, 0, 0), normal=(0, 0, 1), friction=friction)
    problems = {
        "without": ed.Problem(domain, material, [support] * (event != "flight"), **motion),
        "with": ed.Problem(domain, material, obstacles=[floor], **motion),
    }
    row: Row = {"cell": cell, "event": event, "friction": friction}
    step = 0.5 * ed.Simulation(problems["without"], scheme="febdf2", end=1).stable_step()
    for name, problem in problems.items():
        clock: list[float] = []
        simulation = ed.Simulation(problem, scheme="febdf2", end=steps * step, step=step, frames=0)
        history = simulation.run(lambda _, clock=clock: clock.append(time.process_time()))
        row |= {
            "unknowns": simulation.summary["unknowns"],
            f"ms_{name}": 1e3 * (clock[-2] - clock[5]) / (len(clock) - 7),
            f"iterations_{name}": float(history["iterations"][5:].mean()),
        }
    return row | {"added": row["ms_with"] / row["ms_without"] - 1}


def main() -> None:
    report = Report(__file__, __doc__)
    sizes = (6, 12, 24, 36) if report.full else (6, 12)
    report.table("hertz", [report.progress({"cells": n, "force_error": force_error(n)}) for n in sizes])
    report.table("bounce", [report.progress(bounce(n, 4 * n)) for n in sizes[:3]])
    meshes = [("hexahedron", 14), ("tetrahedron", 9)] if report.full else [("hexahedron", 3)]
    events = [("flight", 0.0), ("rest", 0.0), ("rest", 0.3), ("impact", 0.0), ("impact", 0.3)]
    rows = [step_cost(*mesh, *event, 100 if report.full else 10) for mesh in meshes for event in events]
    report.table("cost", [report.progress(row) for row in rows])


if __name__ == "__main__":
    main()
