"""Formulas in case files. They are parsed against a fixed list of names and never executed."""

import ast
import keyword
import math
import operator
import re
import unicodedata
import warnings
from collections.abc import Callable, Collection, Mapping
from functools import reduce
from typing import Any

import numpy as np
import ufl

from elastodyn.errors import InputError, unknown

MAX_LENGTH = 2000
MAX_DEPTH = 64
MAX_SIZE = 5000
"""Of a formula with its definitions written out, in numbers, names and operations."""

Tree = ast.expr

# Typographic characters that arrive with text pasted from papers.
_SPELLINGS = str.maketrans(
    {"^": "**", "−": "-", "–": "-", "×": "*", "·": "*", "π": "pi", "²": "**2", "³": "**3"}
)

# For each: the number of arguments, then its UFL and NumPy forms.
_FUNCTIONS: dict[str, tuple[int, Callable[..., Any], Callable[..., Any]]] = {
    **{
        name: (1, getattr(ufl, name), getattr(np, name))
        for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "sqrt")
    },
    **{
        f"a{name}": (1, getattr(ufl, f"a{name}"), getattr(np, f"arc{name}")) for name in ("sin", "cos", "tan")
    },
    "atan2": (2, ufl.atan2, np.arctan2),
    "log": (1, ufl.ln, np.log),
    "ln": (1, ufl.ln, np.log),
    "abs": (1, abs, np.abs),
    "sign": (1, ufl.sign, np.sign),
    "min": (2, ufl.min_value, np.minimum),
    "max": (2, ufl.max_value, np.maximum),
    "where": (3, ufl.conditional, np.where),
}
_ARITHMETIC = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
}
# The NumPy forms allow for a tolerance, because mesh coordinates carry round-off.
_COMPARISONS: dict[type, tuple[Callable[..., Any], Callable[..., Any]]] = {
    ast.Lt: (ufl.lt, lambda a, b, _: a < b),
    ast.Gt: (ufl.gt, lambda a, b, _: a > b),
    ast.LtE: (ufl.le, lambda a, b, tolerance: a <= b + tolerance),
    ast.GtE: (ufl.ge, lambda a, b, tolerance: a >= b - tolerance),
    ast.Eq: (ufl.eq, lambda a, b, tolerance: abs(a - b) <= tolerance),
    ast.NotEq: (ufl.ne, lambda a, b, tolerance: abs(a - b) > tolerance),
}
RESERVED = frozenset({"x", "y", "z", "t", "pi", "e", "and", "or", "not", *_FUNCTIONS})
_PYTHON_KEYWORD = re.compile(rf"\b({'|'.join(sorted({*keyword.kwlist} - RESERVED))})\b")


def plain_name(name: str) -> str:
    """A name as formulas see it, without its letter case and typographic forms."""
    return unicodedata.normalize("NFKC", name.translate(_SPELLINGS)).lower()


def words(text: str) -> list[str]:
    """What may be names in a formula. The vowel signs of Thai or Hindi are not letters to `\\w`."""
    return re.findall(r"[\w\x80-\U0010ffff]+", plain_name(text))


def require_name(written: str, taken: Collection[str]) -> str:
    """The plain name of a new curve or definition."""
    name = plain_name(written)
    if not name.isidentifier():
        raise InputError("its name must be one word of letters, digits and _, with no digit first. Rename it")
    if name in RESERVED:
        raise InputError(f"{name} already has a meaning in expressions. Rename it")
    if name in taken:
        raise InputError("another curve or definition has that name. Rename one")
    return name


class Scoped(str):
    """A formula's text, with the named expressions that it may use."""

    definitions: Mapping[str, Tree]

    def __new__(cls, text: str, definitions: Mapping[str, Tree] | None = None) -> "Scoped":
        scoped = super().__new__(cls, text)
        scoped.definitions = definitions or {}
        return scoped


class Formula:
    """A parsed formula in the given variables. `curves` are those that may also be written `name(t)`.

    With None for the variables, any name passes.
    """

    def __init__(self, text: str, variables: tuple[str, ...] | None, curves: tuple[str, ...] = ()) -> None:
        self.text, self._variables, self._curves = text, (*(variables or ()), *curves), curves
        self._is_open = variables is None
        self._definitions = text.definitions if isinstance(text, Scoped) else {}
        self.names: set[str] = set()
        """The variables and curves that it uses, through definitions too."""
        if len(text) > MAX_LENGTH:
            raise InputError(f"the expression has {len(text):,} characters, and the limit is {MAX_LENGTH:,}")
        source = " ".join(text.translate(_SPELLINGS).lower().split())
        try:
            if "#" in source:
                raise SyntaxError("it holds a #")
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                # In capitals, words such as lambda are ordinary names to Python's parser.
                source = _PYTHON_KEYWORD.sub(lambda word: word[0].upper(), source)
                tree = ast.parse(source, mode="eval").body
        except (RecursionError, MemoryError):
            raise self._too_deep() from None
        except (SyntaxError, ValueError) as error:
            if "too many nested" in str(error):
                raise self._too_deep() from None
            raise InputError(
                f"{self!r} is not a valid expression (write products with *, as in 2*x)"
            ) from None
        self.tree, self._size = self._written_out(tree), 0
        self._check(self.tree, 1)

    def __repr__(self) -> str:
        return repr(self.text if len(self.text) <= 60 else self.text[:57] + "...")

    @property
    def is_condition(self) -> bool:
        return _is_condition(self.tree)

    def to_ufl(self, values: Mapping[str, Any]) -> Any:
        """The formula as UFL, or as a float if it holds no variable."""
        return self._guarded(lambda: _Evaluation(values, None).number(self.tree))

    def holds(self, values: Mapping[str, np.ndarray], tolerance: float, *, sharp: bool = False) -> np.ndarray:
        """Where a condition is true. If `sharp`, only == and != allow for the tolerance."""
        return self._guarded(lambda: _Evaluation(values, tolerance, sharp).truth(self.tree))

    def _guarded(self, evaluate: Callable[[], Any]) -> Any:
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                return evaluate()
        except (ArithmeticError, ValueError, TypeError) as error:
            raise InputError(f"{self!r} has no finite value: {error}") from None

    def _unknown(self, what: str, name: str, valid: list[str]) -> InputError:
        is_written = name in words(self.text)
        where = "in" if is_written or not self._definitions else "in the definitions behind"
        return InputError(f"{where} {self!r}: {unknown(what, name, valid)}")

    def _too_deep(self) -> InputError:
        return InputError(f"{self!r} is nested too deeply: the limit on depth is {MAX_DEPTH} operations")

    def _written_out(self, tree: Tree) -> Tree:
        """The tree with its names spelt plainly, and with the definitions' trees in place of theirs."""
        root = ast.Expression(tree)
        nodes = list(ast.walk(root))
        for node in nodes:
            if isinstance(node, ast.Name):
                node.id = plain_name(node.id)
                if node.id in self._definitions and node.id in self._variables:
                    raise InputError(f"in {self!r}: {node.id} already has a meaning. Rename define.{node.id}")

        def replaced(part: Any) -> Any:
            return self._definitions.get(part.id, part) if isinstance(part, ast.Name) else part

        for node in nodes if self._definitions else ():
            for field, part in ast.iter_fields(node):
                if field == "func" and replaced(part) is not part:
                    raise InputError(f"in {self!r}: {part.id} is a definition, so write it with no brackets")
                setattr(node, field, list(map(replaced, part)) if isinstance(part, list) else replaced(part))
        return root.body

    def _check(self, node: ast.expr, depth: int) -> None:
        if depth > MAX_DEPTH:
            raise self._too_deep()
        self._size += 1
        if self._size > MAX_SIZE:
            raise InputError(f"{self!r} has over {MAX_SIZE:,} terms once its definitions are written out")
        children: list[ast.expr] = []
        match node:
            case ast.Constant(value=int() | float()) if not isinstance(node.value, bool):
                pass
            case ast.Name(id=name):
                if name not in (*self._variables, "pi", "e") and not self._is_open:
                    raise self._unknown("name", name, [*self._variables, "pi", "e", *self._definitions])
                self.names.add(name)
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _ARITHMETIC:
                children = [left, right]
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() | ast.Not(), operand=operand):
                children = [operand]
            case ast.BoolOp(values=values):
                children, depth = values, depth + len(values) - 2
            case ast.Compare(left=left, ops=ops, comparators=rest) if all(
                type(op) in _COMPARISONS for op in ops
            ):
                children, depth = [left, *rest], depth + len(rest) - 1
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                children = arguments
                self._check_call(name, arguments)
            case ast.Tuple():
                raise InputError(f"{self!r} has a stray comma: write decimals with a point, as in 0.5")
            case _:
                raise InputError(
                    f"{self!r} may hold only numbers, names, + - * / ^, comparisons and functions"
                )
        for child in children:
            self._check(child, depth + 1)

    def _check_call(self, name: str, arguments: list[ast.expr]) -> None:
        if name in self._curves:
            self.names.add(name)
            if [getattr(argument, "id", None) for argument in arguments] != ["t"]:
                raise InputError(f"in {self!r}: a curve takes the time itself, as in {name}(t)")
        elif name not in _FUNCTIONS:
            if not self._is_open:
                raise self._unknown("function", name, [*_FUNCTIONS, *self._curves])
        elif len(arguments) != (count := _FUNCTIONS[name][0]):
            raise InputError(
                f"in {self!r}: {name} takes {count} argument{'s' * (count > 1)}, not {len(arguments)} "
                "(write decimals with a point)"
            )


class _Evaluation:
    """Walks a checked tree: with NumPy if there is a tolerance, and otherwise with UFL."""

    def __init__(self, values: Mapping[str, Any], tolerance: float | None, sharp: bool = False) -> None:
        self._values, self._tolerance = {"pi": math.pi, "e": math.e, **values}, tolerance
        self._sharp = sharp

    def number(self, node: ast.expr) -> Any:
        value = self._number(node)
        if isinstance(value, ufl.classes.ScalarValue | ufl.classes.Zero):
            value = complex(value) if isinstance(value, ufl.classes.ComplexValue) else float(value)
        if isinstance(value, complex) or (isinstance(value, float) and not math.isfinite(value)):
            raise ValueError(f"a part of it is {value}")
        return value

    def truth(self, node: ast.expr) -> Any:
        match node:
            case ast.Compare(left=left, ops=ops, comparators=rest):
                sides = [self.number(side) for side in (left, *rest)]
                tests = [
                    self._compare(type(op), a, b) for op, a, b in zip(ops, sides, sides[1:], strict=False)
                ]
                return reduce(lambda a, b: self._apply(ufl.And, np.logical_and, a, b), tests)
            case ast.BoolOp(op=op, values=values):
                forms = (ufl.And, np.logical_and) if isinstance(op, ast.And) else (ufl.Or, np.logical_or)
                return reduce(lambda a, b: self._apply(*forms, a, b), map(self.truth, values))
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return self._apply(ufl.Not, np.logical_not, self.truth(operand))
        return self._compare(ast.NotEq, self.number(node), 0.0)

    def _number(self, node: ast.expr) -> Any:
        if _is_condition(node):
            return self._where(self.truth(node), 1.0, 0.0)
        match node:
            case ast.Constant(value=int(value) | float(value)):
                # As floats, towers of powers overflow at once instead of filling the memory.
                return float(value)
            case ast.Name(id=name):
                return self._values[name]
            case ast.UnaryOp(op=op, operand=operand):
                return -self.number(operand) if isinstance(op, ast.USub) else self.number(operand)
            case ast.BinOp(left=left, op=op, right=right):
                a, b = self.number(left), self.number(right)
                is_whole_power = (
                    isinstance(op, ast.Pow) and isinstance(b, float) and b.is_integer() and abs(b) < 100
                )
                return _ARITHMETIC[type(op)](a, int(b) if is_whole_power else b)
            case ast.Call(func=ast.Name(id="where"), args=[condition, yes, no]):
                return self._where(self.truth(condition), self.number(yes), self.number(no))
            case ast.Call(func=ast.Name(id=name), args=arguments):
                if name not in _FUNCTIONS:
                    return self._values[name]
                return self._apply(*_FUNCTIONS[name][1:], *map(self.number, arguments))
        raise AssertionError(node)

    def _compare(self, op: type, a: Any, b: Any) -> Any:
        symbolic, numeric = _COMPARISONS[op]
        tolerance = 0 if self._sharp and op in (ast.LtE, ast.GtE) else self._tolerance or 0
        return self._apply(symbolic, lambda a, b: numeric(a, b, tolerance), a, b)

    def _where(self, condition: Any, yes: Any, no: Any) -> Any:
        if isinstance(condition, bool):
            return yes if condition else no
        return self._apply(*_FUNCTIONS["where"][1:], condition, yes, no)

    def _apply(self, symbolic: Callable[..., Any], numeric: Callable[..., Any], *operands: Any) -> Any:
        if any(isinstance(operand, ufl.core.expr.Expr) for operand in operands):
            return symbolic(*(ufl.lt(0, int(x)) if isinstance(x, bool) else x for x in operands))
        result = np.asarray(numeric(*operands))
        return result if result.ndim else result.item()


def _is_condition(node: ast.expr) -> bool:
    return isinstance(node, ast.Compare | ast.BoolOp) or isinstance(getattr(node, "op", None), ast.Not)
