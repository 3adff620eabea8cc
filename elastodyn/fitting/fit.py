"""Fitting a material to tests."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from mpi4py import MPI

from elastodyn.errors import InputError, RunError, require_flag
from elastodyn.fitting.constants import Constants, Scales
from elastodyn.fitting.experiments import Experiment, Homogeneous
from elastodyn.fitting.measurements import MODULI, MaterialTest, Measurement
from elastodyn.fitting.report import Fit
from elastodyn.fitting.search import Instability, Misfit, best_minimum, descend, draws
from elastodyn.fitting.simulated import Simulated, SimulatedTest
from elastodyn.mechanics.material import Material
from elastodyn.mechanics.rigid import Rigid
from elastodyn.output.progress import progress_bar
from elastodyn.plumbing.parallel import on_root
from elastodyn.specimens.specimen import Specimen
from elastodyn.specimens.stability import STRETCHED, stable_range

# The search for a start sees only so many rows of a test.
_ROWS = 300
# A stress in an untested mode that is so many times the largest measured one is hard to believe.
_WILD = 100
# A simulation does not say how far it strains the material, so it is taken to span these stretches.
_SIMULATED = (0.7, 1.5)


@np.errstate(all="ignore")
def fit(
    material: Material | type[Material],
    tests: Sequence[MaterialTest | SimulatedTest],
    unknowns: Sequence[str] | None = None,
    *,
    terms: int | None = None,
    prony_terms: int | None = None,
    bounds: Mapping[str, Sequence[float]] | None = None,
    relative: bool = False,
    stable: bool = True,
    progress: bool = True,
    **given: Any,
) -> Fit:
    """The constants that fit the tests best. The keys are those of [fit] in docs/fitting.md.

    `material` holds first guesses. Or it is a class, and what is known of it is `given` as keywords.
    """
    kind, given = _stated(material, given)
    _check(tests, unknowns, bounds, relative, stable)
    measured = on_root(MPI.COMM_WORLD, lambda: [test.read() for test in tests])
    _require_one_unit(measured)
    scales, counts = _scales(measured), {"terms": terms, "prony_terms": prony_terms}
    constants = Constants(
        kind, given, unknowns, scales, {k: x for k, x in counts.items() if x is not None}, bounds or {}
    )
    if (count := sum(np.count_nonzero(each.values) for each in measured)) <= len(constants.names):
        raise InputError(
            f"{' and '.join(dict.fromkeys(each.source for each in measured))}: {count} values cannot fix "
            f"{len(constants.names)} constants. Give more data, or fit fewer terms"
        )

    specimen, failures = Specimen(constants.base, constants.symbolic, len(constants.names) + 1), []
    is_simulated = any(isinstance(test, SimulatedTest) for test in tests)
    shown = progress and is_simulated and MPI.COMM_WORLD.rank == 0
    with progress_bar(desc="simulations", unit="", show=shown) as bar:

        def count_run(failure: str | None) -> None:
            failures.extend([failure] if failure else [])
            bar.set_postfix_str(f"{len(failures)} failed" * bool(failures), refresh=False)
            bar.update()

        experiments: list[Experiment] = [
            Simulated(data, constants, test, count_run)
            if isinstance(test, SimulatedTest)
            else Homogeneous(data, constants, _turned(specimen, test))
            for test, data in zip(tests, measured, strict=True)
        ]
        misfit, ends = _misfit(experiments, relative), _stretches(measured)
        stresses = [abs(each.values).max() for each in measured if each.loads is not None]
        modes = [mode for mode in STRETCHED if stresses and all(each.mode != mode for each in measured)]

        def untested(x: np.ndarray) -> dict[str, float]:
            """The nominal stress at the largest stretch, in each mode that has no data."""
            loads, inputs = np.linspace([1], ends[1:], 40).T, constants.inputs(x[None] + 0j)
            return {
                mode: specimen.elastic.test(mode, loads, None, inputs).nominal.real.item(-1) for mode in modes
            }

        def is_wild(x: np.ndarray) -> bool:
            return any(stress > _WILD * max(stresses) for stress in untested(x).values())

        if quick := [x for x in experiments if isinstance(x, Homogeneous)]:
            instability = Instability(constants, specimen, ends, scales.modulus) if stable else None
            rough = _misfit(
                [Homogeneous(x.measured.thinned(_ROWS), constants, x.specimen) for x in quick], relative
            )
            drawn = draws(rough, constants)
            if not is_simulated:
                _require_influence(rough, constants, drawn)
            x = best_minimum(rough, constants, drawn, instability, is_wild)
        else:
            x = constants.guess
            instability = (
                Instability(constants, specimen, ends, constants.base.shear_modulus) if stable else None
            )
        if is_simulated:
            x = _finishing(misfit, constants, x, failures)
        x = descend(misfit, constants, x, *((1e-4, 30) if is_simulated else (1e-10, 300)), instability)
        if instability and instability.holds(x):
            raise RunError(
                "no stable material was found. Try another model, or set stable = false to see the best one"
            )
        inputs = constants.inputs(x[None] + 0j)
        ranges = {mode: stable_range(specimen, mode, ends, inputs) for mode in STRETCHED}
        try:
            return Fit(constants, x, experiments, misfit, ranges, (ends[1], untested(x)), failures)
        except InputError as error:
            raise RunError(
                f"the best fit is no valid material: {error}. Try another model, or give bounds"
            ) from None


def _stated(material: Any, given: dict[str, Any]) -> tuple[type[Material], dict[str, Any]]:
    kind = material if isinstance(material, type) else type(material)
    if not issubclass(kind, Material) or issubclass(kind, Rigid):
        raise InputError(f"fit needs a material that deforms, or its class, not {material!r:.80}")
    fields = [field for field in dataclasses.fields(kind) if field.init]
    if strange := given.keys() - {field.name for field in fields}:
        raise InputError(f"{min(strange)} is neither an option of fit nor a field of {kind.__name__}")
    if isinstance(material, Material):
        given = {
            x.name: getattr(material, x.name) for x in fields if getattr(material, x.name) is not x.default
        } | given
    return kind, given


def _check(tests: Any, unknowns: Any, bounds: Any, relative: bool, stable: bool) -> None:
    require_flag("relative", relative)
    require_flag("stable", stable)
    if not (
        isinstance(tests, Sequence)
        and tests
        and all(isinstance(x, MaterialTest | SimulatedTest) for x in tests)
    ):
        raise InputError("fit needs a list of tests, each a MaterialTest or a SimulatedTest")
    if not (
        unknowns is None or (isinstance(unknowns, list | tuple) and all(isinstance(x, str) for x in unknowns))
    ):
        raise InputError('unknowns must be a list of names, such as ["mu", "alpha"]', key="unknowns")
    if not isinstance(bounds, Mapping | None):
        raise InputError("bounds must be a table such as { jm = [10, 100] }", key="bounds")


def _require_one_unit(measured: Sequence[Measurement]) -> None:
    units = {each.unit.lower().replace("n/mm2", "mpa").replace("n/mm^2", "mpa"): each for each in measured}
    if (
        len(stated := [each for unit, each in units.items() if unit.endswith(("pa", "psi", "ksi", "bar"))])
        > 1
    ):
        raise InputError(
            f"{stated[0].source} is in {stated[0].unit} and {stated[1].source} in {stated[1].unit}, and "
            f"elastodyn "
            "converts no units. Give one of them a stress_scale"
        )


def _require_influence(misfit: Misfit, constants: Constants, drawn: list[np.ndarray]) -> None:
    influence = sum(abs(misfit.slopes(x) * x).max(axis=0) for x in drawn[:20])
    if drawn and (idle := np.array(constants.names)[np.asarray(influence) < 1e-11].tolist()):
        hint = " Mullins's constants need a test that unloads." * any(x.startswith("mullins") for x in idle)
        raise InputError(f"no test depends on {', '.join(idle)}. Add one that does, or fit without.{hint}")


def _turned(specimen: Specimen, test: MaterialTest) -> Specimen:
    directions = {name: x for name in ("fibre", "sheet") if (x := getattr(test, name)) is not None}
    return specimen.with_changes(**directions) if directions else specimen


def _scales(measured: Sequence[Measurement]) -> Scales:
    moduli, times = [], []
    for each in measured:
        if each.loads is not None:
            strain = abs(each.loads - (each.mode != "simple-shear"))
            secant = abs(each.values).sum() / strain.sum()
            moduli.append(secant / {"simple-shear": 1, "volumetric": 100}.get(each.mode, 3))
        elif each.mode != "simulation":
            moduli.append(each.values[0].min())
        name, x = each.abscissa
        if name == "frequency":
            times += (1 / (2 * np.pi * x)).tolist()
        elif each.times is not None or name == "time":
            t = np.unique(x if each.times is None else each.times)
            times += [np.diff(t).min(), np.ptp(t)] if len(t) > 1 else []
    return Scales(float(np.median(moduli or [1])), (min(times), max(times)) if times else None)


def _stretches(measured: Sequence[Measurement]) -> tuple[float, float]:
    """The least stretch that a test applies, and the largest that it causes."""
    found = [1.0]
    for each in measured:
        if each.loads is None:
            found += _SIMULATED if each.mode == "simulation" else (0.99, 1.01)
        elif each.mode == "simple-shear":
            found.append((shear := abs(each.loads).max()) / 2 + np.sqrt(1 + shear**2 / 4))
        elif each.mode != "volumetric":
            low = each.loads.min()
            found += [low, each.loads.max(), low ** {"uniaxial": -0.5, "planar": -1}.get(each.mode, -2)]
    return float(min(found)), float(max(found))


def _misfit(experiments: Sequence[Experiment], relative: bool) -> Misfit:
    """Stresses count alike.

    Any other quantity counts by its own size, and a modulus by that of each value.
    """

    def kind(data: Measurement, name: str) -> str:
        return name if data.mode in ("simulation", "volumetric") else "stress"

    pooled: dict[str, list[float]] = {}
    for data in (each.measured for each in experiments):
        for name, values in zip(data.quantities, data.values, strict=True):
            pooled.setdefault(kind(data, name), []).extend(() if name in MODULI else values)
    weights = []
    for data in (each.measured for each in experiments):
        for name, values in zip(data.quantities, data.values, strict=True):
            if name in MODULI or relative:
                # A stress near zero is mostly noise.
                sizes = values if name in MODULI else np.maximum(abs(values), 0.02 * abs(values).max())
            else:
                sizes = np.full(len(values), np.sqrt(np.mean(np.square(pooled[kind(data, name)]))))
            weights.append(np.sqrt(data.weight) / sizes)
    return Misfit(experiments, weights)


def _finishing(misfit: Misfit, constants: Constants, x: np.ndarray, failures: list[str]) -> np.ndarray:
    """A start with which the simulations finish. A stiffer body deforms less."""
    for factor in 10.0 ** np.arange(8 if constants.is_modulus.any() else 1):
        start = np.where(constants.is_modulus, factor * x, x).clip(constants.lower, constants.upper)
        if misfit.cost(start) < np.inf:
            return start
    raise RunError(
        f"no start was found with which all tests finish. The first failure: {(failures or ['it locks'])[0]}"
    )
