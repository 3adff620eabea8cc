"""Keys without an index, as messages advise them."""

import pytest

import elastodyn as ed
from elastodyn.case.overrides import parse_assignment

CASE = """
mesh = { shape = "rectangle", lower = [0, 0], upper = [3, 1], cells = [3, 1] }
material = [
    { on = "x <= 1", shear = 1, density = 1, barrier = 1 },
    { on = "x >= 2", Model = "Rigid", density = 2 },
    { model = "Mooney Rivlin", c10 = 1, c01 = 1, density = 1 },
]
boundary = [
    { on = "xmin", motion = { centre = [0, 0], angular_velocity = 1 } },
    { on = "ymin", spring = 1, dashpot = 1 },
]
obstacle = [
    { name = "a", shape = "plane", point = [0, 2], normal = [0, -1] },
    { name = "b", shape = "plane", point = [0, -2], normal = [0, 1] },
]
time = { end = 1 }
"""


def load(tmp_path, assignment):
    (tmp_path / "case.toml").write_text(CASE)
    return ed.load_case(tmp_path / "case.toml", dict([parse_assignment(assignment)]))


@pytest.mark.parametrize(
    ("assignment", "expected"),
    [
        ("material.barrier = 5", [5, 0, 5]),
        ("Material.Density=7", [7, 2, 7]),
        ("material.c01=3", [None, None, 3]),
        ("material.barrier=", [0, 0, 0]),
        ("obstacle.friction=0.2", [0.2, 0.2]),
        ("boundary.dashpot=", [None, None]),
    ],
)
def test_a_key_goes_to_every_table_that_it_suits(tmp_path, assignment, expected):
    case = load(tmp_path, assignment)
    section, key = parse_assignment(assignment)[0].lower().split(".")
    assert [table.get(key) for table in case.settings[section]] == expected
    assert len(case.problem().obstacles) == 2


def test_a_nested_key_goes_to_the_tables_that_have_its_parent(tmp_path):
    driven, _ = load(tmp_path, "boundary.motion.allow_partial_record = true").problem().boundaries
    assert driven.motion.allow_partial_record


@pytest.mark.parametrize(
    ("assignment", "cause"),
    [
        ("material.barier=5", "Did you mean 'barrier'"),
        ("material.viscosity=", "does not set it"),
        ("boundary.pressure=1", r"as in boundary\[0\].pressure"),
    ],
)
def test_a_key_that_suits_none_is_refused(tmp_path, assignment, cause):
    with pytest.raises(ed.InputError, match=cause):
        load(tmp_path, assignment)
