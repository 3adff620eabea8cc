"""The three problems of Terrell and Griffith's paper, in centimetres, grams and seconds."""

from typing import Any

import ufl

import elastodyn as ed

POISSONS = (0.4, 0.49, 0.5)
SCHEMES = ("msbdf2", "febdf2")
CONSTRAINTS = ("paper", "predicted")
LAWS = ("quadratic", "liu")
SQUARE_LOADS = ("body-force", "initial-velocity", "traction")

MATERIALS = {
    "square": {"young": 100.0, "density": 1.0},
    "cook": {"young": 2500.0, "density": 0.1},
    "column": {"young": 1.2e7, "density": 1.1},
}
COOK_TIP = (480, 600)
COOK_END = 15.0


def material(problem: str, poisson: float = 0.5, **options: Any) -> ed.Material:
    return ed.NeoHookean(poisson=poisson, **{**MATERIALS[problem], **options})


def square_domain(cells: int) -> ed.Domain:
    return ed.rectangle((0, 0), (1, 1), (cells, cells))


def square(domain: ed.Domain, load: str, poisson: float, *, project: bool = False) -> ed.Problem:
    """The unit square on a clamped base. The paper does not project the initial velocity."""
    clamp = ed.Displacement("ymin", (0, 0))
    return ed.Problem(
        domain,
        material("square", poisson),
        [clamp, ed.Traction("ymax", (0, -2.5))] if load == "traction" else [clamp],
        body_force=_growing_weight if load == "body-force" else None,
        initial_velocity=_collapse if load == "initial-velocity" else None,
        project=project,
    )


def cook(cells: int, poisson: float = 0.5, law: str = "quadratic") -> ed.Problem:
    """Cook's membrane, whose traction acts in full from t = 0."""
    boundaries = [ed.Displacement("xmin", (0, 0)), ed.Traction("xmax", (0, 62.5))]
    return ed.Problem(ed.cook((cells, cells)), material("cook", poisson, volumetric=law), boundaries)


def column(cells: int, poisson: float = 0.5, **options: Any) -> ed.Problem:
    """The twisting column with `cells` across. The options go to the material."""
    return ed.Problem(
        ed.box((-1, -1, 0), (1, 1, 12), (cells, cells, 6 * cells)),
        material("column", poisson, **options),
        [ed.Displacement("zmin", (0, 0, 0))],
        initial_velocity=_twist,
        project=False,
    )


def column_shear_step(cells: int, poisson: float = 0.5) -> float:
    """h/c_μ, where h is the node spacing: half a cell's edge."""
    return 1 / cells / material("column", poisson).shear_wave_speed


def volume_error(simulation: ed.Simulation) -> ufl.core.expr.Expr:
    """J − 1 in the present state."""
    u = simulation.displacement
    return ufl.det(ufl.Identity(len(u)) + ufl.grad(u)) - 1


def _growing_weight(x: Any, t: Any) -> list[Any]:
    return [0, -25 * t]


def _collapse(x: Any, t: Any) -> list[Any]:
    return [0, -ufl.sin(ufl.pi * x[1] / 2)]


def _twist(x: Any, t: Any) -> Any:
    return 1500 * ufl.sin(ufl.pi * x[2] / 12) * ufl.as_vector([-x[1], x[0], 0])
