"""The unknown constants of a material, as one vector."""

import copy
import dataclasses
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import ufl

from elastodyn.errors import InputError, require_count, require_number, unknown
from elastodyn.mechanics import rubber, tissue
from elastodyn.mechanics.material import Material
from elastodyn.mechanics.mullins import Mullins, mullins_of
from elastodyn.mechanics.prony import PronyTerm, prony_terms
from elastodyn.specimens.specimen import STEP

Path = tuple[str | int, ...]
_ANY, _POSITIVE = (-math.inf, math.inf), (0.0, math.inf)

# A built-in constant that is not here must be positive. One of the user's own may be anything.
_BOUNDS: dict[Any, tuple[float, float]] = {
    **dict.fromkeys([(rubber.MooneyRivlin, "c10"), (rubber.Ogden, "mu"), "c01", "c20", "c30"], _ANY),
    (rubber.ExtendedTube, "beta"): (1e-3, 1.0),
    "alpha": (-50.0, 50.0),
    "lambda_m": (1.0, math.inf),
    "delta": (0.0, 0.5),
    "nu": (0.0, 0.49),
    "poisson": (0.0, 0.4999999),
    "dispersion": (0.0, 1 / 3),
    "angle": (0.0, 90.0),
    "mullins.r": (1 + 1e-9, math.inf),
}
_SHARED = {"mullins": {"r": 2.0, "m": 1.0, "beta": 0.1}, "bulk": 1e3, "poisson": 0.45, "viscosity": 1.0}
# These stay at their defaults unless they are given or named.
_OPTIONAL = ("dispersion", "nu", "as_", "bs", "afs", "bfs")


class Scales(NamedTuple):
    """Of the data."""

    modulus: float
    times: tuple[float, float] | None


class Constants:
    """A Prony term enters as its modulus over the long-term one, and as the logarithm of its time."""

    def __init__(
        self,
        kind: type[Material],
        given: Mapping[str, Any],
        unknowns: Sequence[str] | None,
        scales: Scales,
        terms: Mapping[str, int],
        bounds: Mapping[str, Sequence[float]],
    ) -> None:
        self._kind, self._scales = kind, scales
        shared = {field.name for field in dataclasses.fields(Material)}
        self._own = {field.name: field for field in dataclasses.fields(kind) if field.name not in shared}
        wanted = self._by_default(given) if unknowns is None else [name.lower() for name in unknowns]
        missing = self._placeholders(given, wanted, terms)
        self.base = kind(**given, **missing)
        """With the first guesses, and any valid number where there is none."""
        self.is_guessed = not missing.keys() & self._own.keys()
        self._tree = self._as_tree(self.base)
        every = {_name(path): path for path in _leaves(self._tree)}
        for name in wanted:
            if not any(_matches(name, each) for each in every):
                raise unknown("constant", name, dict.fromkeys(re.sub(r"\[\d+\]", "", each) for each in every))
        self.names = [name for name in every if any(_matches(x, name) for x in wanted)]
        if not self.names:
            raise InputError("there is no constant to fit. Name some in unknowns", key="unknowns")
        self._paths = [every[name] for name in self.names]
        self.guess = np.array([float(_at(self._tree, path)) for path in self._paths])
        self.lower, self.upper = np.transpose([self._bounds(name, bounds) for name in self.names])
        if idle := [key for key in bounds if not any(_matches(key.lower(), name) for name in self.names)]:
            raise unknown("unknown in bounds:", idle[0], self.names)
        self.guess = self.guess.clip(self.lower, self.upper)
        self.is_modulus = np.array([self._is_modulus(k) for k in range(len(self.names))])
        """Whether the energy is linear in each."""

    def material(self, x: np.ndarray) -> Material:
        changes = self._changes(x.tolist())
        if "prony" in changes:
            total = 1 + sum(term.gamma for term in changes["prony"])
            changes["prony"] = [{"g": gamma / total, "tau": tau} for gamma, tau in changes["prony"]]
        if "mullins" in changes:
            changes["mullins"] = changes["mullins"]._asdict()
        return dataclasses.replace(self.base, **changes)

    def reported(self, x: np.ndarray) -> np.ndarray:
        """The constants as a material takes them."""
        changes, values = self.unchecked(x), x.copy()
        for k, (key, *place) in enumerate(self._paths):
            if key == "prony":
                gamma, tau = changes.prony[place[0]]
                values[k] = (
                    tau if place[1] == "tau" else gamma / (1 + sum(term.gamma for term in changes.prony))
                )
        return values

    def unchecked(self, x: Any) -> Any:
        """The material with entries that may be complex, arrays or UFL."""
        return self.base._with(**self._changes(x))

    def symbolic(self, inputs: Sequence[Any]) -> Material:
        return self.unchecked(inputs[:-1])._with(bulk=inputs[-1])

    def inputs(self, sets: np.ndarray) -> np.ndarray:
        """For `symbolic`, with the bulk modulus last. The sets differ only in their imaginary parts."""
        if self.base.poisson is None or self.base.poisson == 0.5:
            bulk = (
                sets[:, self.names.index("bulk")]
                if "bulk" in self.names
                else min(self.base.bulk_modulus, 1e300)
            )
        else:
            # A user's shear modulus may take only real numbers.
            x = sets[0].real
            bulk = np.full(len(sets), self._bulk(x), dtype=complex)
            for row, k in zip(*np.nonzero(sets.imag), strict=True):
                h = 1e-7 * (abs(x[k]) or 1) * (np.arange(len(x)) == k)
                bulk[row] += 1j * STEP * (self._bulk(x + h) - self._bulk(x - h)) / (2 * h[k])
        return np.column_stack([sets, np.broadcast_to(bulk, len(sets))])

    def drawn(self, random: np.random.Generator) -> np.ndarray:
        """A start from anywhere within reason."""

        def between(low: float, high: float) -> float:
            return math.exp(random.uniform(math.log(low), math.log(high)))

        x, (modulus, times) = self.guess.copy(), self._scales
        shortest, longest = times or (1.0, 1.0)
        typical = {
            "prony.g": (0.05, 3),
            "mullins.r": (1.2, 10),
            "mullins.m": (0.01 * modulus, 10 * modulus),
            "mullins.beta": (0.01, 1),
            "bulk": (3 * modulus, 3000 * modulus),
            "viscosity": (modulus * shortest, modulus * longest),
        }
        for k, (name, low, high) in enumerate(zip(self.names, self.lower, self.upper, strict=True)):
            if (stem := re.sub(r"\[\d+\]", "", name)) in typical:
                x[k] = between(*typical[stem])
            elif self.is_modulus[k]:
                x[k] = between(0.03 * modulus, modulus)
            elif stem == "prony.tau":
                share = (int(self._paths[k][1]) + random.uniform()) / len(self._tree["prony"])
                x[k] = math.log(shortest) + share * math.log(longest / shortest)
            elif low >= 0 and high < math.inf:
                x[k] = random.uniform(low, high)
            else:
                x[k] = between(0.3, min(max(high, -low, 1), 300)) * (random.choice([-1, 1]) if low < 0 else 1)
        return x.clip(self.lower, self.upper)

    def _bulk(self, x: np.ndarray) -> float:
        try:
            return self.unchecked(x.tolist()).bulk_modulus
        except InputError:
            return math.nan

    def _by_default(self, given: Mapping[str, Any]) -> list[str]:
        """The model's own constants, and its memory if it has any."""
        names = [name for name in ("prony", "mullins") if given.get(name)] + list(given.get("parameters", ()))
        for name, field in self._own.items():
            value = given.get(name, field.default)
            is_idle = name in _OPTIONAL and value == 0
            if not is_idle and (
                (value is dataclasses.MISSING and name != "parameters") or any(_leaves(value))
            ):
                names += [name.rstrip("_")] * (name != "parameters")
        if issubclass(self._kind, rubber.NeoHookean) and not {"shear", "young"} & {*names}:
            names.append("shear")
        return [name.lower() for name in names]

    def _placeholders(
        self, given: Mapping[str, Any], wanted: list[str], terms: Mapping[str, int]
    ) -> dict[str, Any]:
        roots, missing = {re.split(r"[.\[]", name)[0] for name in wanted}, dict[str, Any]()
        lists = [
            name for name, field in self._own.items() if str(field.type).startswith("collections.abc.Seq")
        ]
        count = next((len(given[name]) for name in lists if isinstance(given.get(name), Sequence)), None)
        count = count or require_count(
            "terms", terms.get("terms", 3 if self._kind is rubber.Ogden else 2), at_least=1, at_most=6
        )
        for name, field in self._own.items():
            if name in given:
                continue
            if name.rstrip("_").lower() in roots:
                low, high = self._bounds(name, {})
                value = (low + high) / 2 if low >= 0 and high < math.inf else max(low, 1.0)
                missing[name] = [value] * count if name in lists else value
            elif field.default is dataclasses.MISSING and field.default_factory is dataclasses.MISSING:
                raise InputError(f"{name} is missing. Give it, or list it in unknowns", key=name)
        missing |= {name: value for name, value in _SHARED.items() if name in roots and name not in given}
        if "prony" in roots or "viscosity" in roots:
            if self._scales.times is None:
                raise InputError("a material with memory needs a test with a time or a frequency")
            low, high = np.log10(self._scales.times)
            count = require_count(
                "prony_terms", terms.get("prony_terms", round(high - low) or 1), at_least=1, at_most=30
            )
            if "prony" in roots and "prony" not in given:
                missing["prony"] = [
                    (0.5 / count, tau) for tau in np.logspace(low, high, 2 * count + 1)[1::2].tolist()
                ]
        return missing

    def _as_tree(self, material: Material) -> dict[str, Any]:
        tree = {name: getattr(material, name) for name in (*self._own, "bulk", "poisson", "viscosity")}
        tree["prony"] = [{"g": gamma, "tau": math.log(tau)} for gamma, tau in prony_terms(material.prony)]
        mullins = mullins_of(material.mullins)
        return tree | {"mullins": mullins and mullins._asdict()}

    def _changes(self, x: Any) -> dict[str, Any]:
        changes = {str(key): _mutable(self._tree[str(key)]) for key, *_ in self._paths}
        for path, value in zip(self._paths, x, strict=True):
            _at(changes, path[:-1])[path[-1]] = value
        if "prony" in changes:
            changes["prony"] = [PronyTerm(term["g"], _exp(term["tau"])) for term in changes["prony"]]
        if "mullins" in changes:
            changes["mullins"] = Mullins(**changes["mullins"])
        return changes

    def _bounds(self, name: str, given: Mapping[str, Sequence[float]]) -> tuple[float, float]:
        stem = re.sub(r"\[\d+\]", "", name)
        for key, pair in given.items():
            if _matches(key.lower(), name):
                if stem.startswith("prony") or not isinstance(pair, Sequence) or len(pair) != 2:
                    raise InputError(f"bounds.{key} must be two numbers, for a constant other than prony's")
                low = pair[0] if pair[0] == -math.inf else require_number(f"bounds.{key}[0]", pair[0])
                return low, pair[1] if pair[1] == math.inf else require_number(
                    f"bounds.{key}[1]", pair[1], above=low
                )
        if stem == "prony.tau" and self._scales.times:
            return math.log(self._scales.times[0] / 30), math.log(30 * self._scales.times[1])
        is_built_in = self._kind.__module__ in (rubber.__name__, tissue.__name__)
        if is_built_in or stem.partition(".")[0] in (*_SHARED, "prony"):
            return _BOUNDS.get((self._kind, stem), _BOUNDS.get(stem, _POSITIVE))
        return _ANY

    def _is_modulus(self, k: int) -> bool:
        if self._paths[k][0] not in self._own:
            return False
        F = np.diag([1.06, 1.02, 1 / 1.06 / 1.02]) + 0.05 * np.eye(3, k=1) * (self.base.sheet is not None)
        ones = np.where(self.guess, self.guess, 1).tolist()
        try:
            a, b, c = (
                self.unchecked([*ones[:k], x * ones[k], *ones[k + 1 :]])._energy_at(F) for x in (1, 1.2, 1.4)
            )
        except (ArithmeticError, ValueError, TypeError):
            return False
        return abs(a - 2 * b + c) < 1e-7 * abs(c - a)


def _exp(x: Any) -> Any:
    return ufl.exp(x) if isinstance(x, float | ufl.core.expr.Expr) else np.exp(x)


def _leaves(value: Any, path: Path = ()) -> Iterator[Path]:
    if isinstance(value, Mapping | list | tuple):
        for key, entry in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from _leaves(entry, (*path, key))
    elif isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value):
        yield path or ("",)


def _mutable(value: Any) -> Any:
    return list(value) if isinstance(value, tuple) else copy.deepcopy(value)


def _at(tree: Any, path: Path) -> Any:
    return _at(tree[path[0]], path[1:]) if path else tree


def _name(path: Path) -> str:
    text = "".join(f"[{key}]" if isinstance(key, int) else f".{key.rstrip('_')}" for key in path)
    return text.removeprefix(".parameters")[1:]


def _matches(wanted: str, name: str) -> bool:
    stem = re.sub(r"\[\d+\]", "", name := name.lower())
    return wanted in (name, stem, stem.partition(".")[0])
