"""The paper's three tables of moduli, wave speeds and step sizes, computed from E, ν and ρ."""

from itertools import product

from common import Report, Row, legend_below, panels, pick
from matplotlib.figure import Figure
from paper_problems import MATERIALS, POISSONS, material

# The node spacing behind the paper's step sizes. It gives none for Cook's membrane.
SPACINGS = {"square": 1 / 16, "column": 1 / 4}


def properties(problem: str, poisson: float) -> Row:
    solid, h = material(problem, poisson), SPACINGS.get(problem)
    return {
        "problem": problem,
        "poisson": poisson,
        "shear_modulus": solid.shear_modulus,
        "bulk_modulus": solid.bulk_modulus,
        "shear_speed": solid.shear_wave_speed,
        "bulk_speed": solid.bulk_wave_speed,
        "shear_step": h and h / solid.shear_wave_speed,
        "bulk_step": h and h / solid.bulk_wave_speed,
    }


def draw(rows: list[Row]) -> Figure:
    figure, axes = panels(1, len(SPACINGS), (8, 3.5))
    for ax, problem in zip(axes.flat, SPACINGS, strict=True):
        gap = 0.5 - pick(rows, "poisson", problem=problem)
        ax.loglog(gap, pick(rows, "shear_step", problem=problem), label="h / $c_μ$")
        ax.loglog(gap, pick(rows, "bulk_step", problem=problem), label="h / $c_κ$")
        ax.set(title=problem, xlabel="0.5 − ν", ylabel="Δt")
    legend_below(figure, axes[0, 0], 2)
    return figure


def main() -> None:
    report = Report(__file__, __doc__)
    report.table("tables", [report.progress(properties(*case)) for case in product(MATERIALS, POISSONS)])
    poissons = [0.5 - 10.0**-digits for digits in range(1, 7 if report.full else 4)]
    sweep = [properties(*case) for case in product(SPACINGS, poissons)]
    report.table("steps", sweep)
    report.figure("steps", draw, sweep)


if __name__ == "__main__":
    main()
