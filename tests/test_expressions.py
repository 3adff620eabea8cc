import keyword
import math

import numpy as np
import pytest
import ufl
from hypothesis import given, settings
from hypothesis import strategies as st

import elastodyn as ed
from elastodyn.case.expressions import MAX_DEPTH, MAX_LENGTH, Formula
from elastodyn.case.formula_material import FormulaMaterial

SEEDED = settings(derandomize=True, max_examples=300, deadline=None, database=None)
X = ufl.SpatialCoordinate(ed.rectangle((0, 0), (1, 1), (1, 1)).mesh)


def value(text, x=0.3, y=0.7):
    return ufl.as_ufl(Formula(text, ("x", "y")).to_ufl({"x": X[0], "y": X[1]}))((x, y))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2*x^2", 0.18),
        ("-x^2", -0.09),
        ("2^3^2", 512),
        ("1/2", 0.5),
        ("(-x)**3", -0.027),
        ("SIN(Pi*X)", math.sin(math.pi * 0.3)),
        (" −2 × π·y² ", -2 * math.pi * 0.49),
        ("where(x < y and not y > 1, 1e3, 0)", 1000),
        ("where(x < y and 1 > 2, 1e3, 0)", 0),
        ("5 * (0 < x <= 0.2) + (y != 1)", 1),
        ("max(x, y) - min(x, y) + abs(-2) + log(e)", 3.4),
        ("atan2(y, x) + sign(-x)", math.atan2(0.7, 0.3) - 1),
    ],
)
def test_values(text, expected):
    assert value(text) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("__import__('os').getcwd()", "may hold only"),
        ("open(1)", "unknown function 'open'"),
        ("x.real", "may hold only"),
        ("'x'", "may hold only"),
        ("x # y", "not a valid"),
        ("2x", r"2\*x"),
        ("", "not a valid"),
        ("0,5*x", "decimals with a point"),
        ("sin(0,5)", "decimals with a point"),
        ("w", "unknown name 'w'.*x, y, pi"),
        ("1/0", "no finite value"),
        ("x/0", "no finite value"),
        ("9^9^9^9", "no finite value"),
        ("sqrt(-1)", "no finite value"),
        ("(-8)^0.5", "no finite value"),
        ("1e999", "no finite value"),
        ("x+" * MAX_LENGTH + "x", "limit is 2,000"),
        ("-" * 1500 + "x", "limit on depth"),
        ("(" * 900 + "x" + ")" * 900, "limit on depth"),
        ("sin(" * MAX_DEPTH + "x" + ")" * MAX_DEPTH, "limit on depth"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals(text, cause):
    with pytest.raises(ed.InputError, match=cause):
        value(text)


def test_python_keywords_are_ordinary_names():
    for name in {word.lower() for word in keyword.kwlist} - {"and", "or", "not"}:
        assert Formula(f"2*{name.title()}^2 * (not {name} < 0)", (name,)).to_ufl({name: 3.0}) == 18
        assert Formula(f"1 + {name}(t)", ("t",), (name,)).to_ufl({"t": 0.0, name: 3.0}) == 4
    with pytest.raises(ed.InputError, match="unknown name 'lambda'"):
        value("lambda*x")


@pytest.mark.parametrize("name", ["lambda", "λ", "\N{MICRO SIGN}", "in"])
def test_parameters_may_have_the_names_that_papers_use(name):
    material = FormulaMaterial(formula=f"{name}/2*(I1 - 3)", parameters={name: 100}, density=1)
    assert material.shear_modulus == pytest.approx(100)


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [({"not": 1}, "'not': that name is taken"), ({"π": 3}, "taken"), ({"G": 1, "g": 2}, "'G' and 'g'")],
)
def test_parameters_may_not_collide(parameters, cause):
    with pytest.raises(ed.InputError, match=cause):
        FormulaMaterial(formula="I1 - 3", parameters=parameters, density=1)


def test_the_deepest_expression_compiles():
    text, expected = "x", 1.0
    for _ in range(MAX_DEPTH - 1):
        text, expected = f"sin({text})", math.sin(expected)
    case = ed.load_case("square-initial-velocity", {"initial.velocity": [text, 0], "initial.project": False})
    assert case.simulation().row["tip_vx"] == pytest.approx(expected)


def test_conditions_allow_for_round_off():
    x = np.array([0.1 + 0.2, 0.31, 0.2])
    assert Formula("x == 0.3", ("x",)).holds({"x": x}, 1e-9).tolist() == [True, False, False]
    assert Formula("x <= 0.3", ("x",)).holds({"x": x}, 1e-9).tolist() == [True, False, True]


def _combined(parts):
    binary = [
        ("({} + {})", lambda a, b: a + b),
        ("({} - {})", lambda a, b: a - b),
        ("{} * {}", lambda a, b: a * b),
    ]
    binary += [("max({}, {})", max), ("({} / (2 + cos({})))", lambda a, b: a / (2 + math.cos(b)))]
    unary = [("sin({})", math.sin), ("(-{})", lambda a: -a), ("tanh({})^2", lambda a: math.tanh(a) ** 2)]

    def build(rule, *operands):
        return rule[0].format(*(text for text, _ in operands)), rule[1](*(number for _, number in operands))

    return st.builds(build, st.sampled_from(binary), parts, parts) | st.builds(
        build, st.sampled_from(unary), parts
    )


LEAVES = st.sampled_from([("x", 0.3), ("y", 0.7), ("pi", math.pi)]) | st.integers(0, 9).map(
    lambda n: (str(n), n)
)


@SEEDED
@given(st.recursive(LEAVES, _combined, max_leaves=12))
def test_any_formula_has_the_value_of_its_arithmetic(formula):
    text, expected = formula
    assert value(text) == pytest.approx(expected, abs=1e-9)


OPERATORS = ["(", ")", ",", "+", "-", "*", "/", "^", "<", "==", "and", "not", "if", "else", "lambda", ":"]
WORDS = [*OPERATORS, "x", "y", "0", "1", ".5", "1e308", "1j", "[", "]", "'", "sqrt", "ln", "where", "\0"]


@SEEDED
@given(st.lists(st.sampled_from(WORDS), max_size=7).map(" ".join) | st.text(max_size=12))
@pytest.mark.slow
def test_any_text_is_a_scalar_or_an_input_error(text):
    try:
        result = Formula(text, ("x", "y")).to_ufl({"x": X[0], "y": X[1]})
    except ed.InputError as error:
        assert str(error).isprintable()
    else:
        assert ufl.as_ufl(result).ufl_shape == ()
