import copy
import json
import re
import tomllib

import numpy as np
import pytest
import ufl
from hypothesis import given, settings
from hypothesis import strategies as st
from mpi4py import MPI

import elastodyn as ed
from elastodyn.case import BUILTIN
from elastodyn.case.curves import build_curves
from elastodyn.case.overrides import parse_assignment
from elastodyn.case.schema import MATERIALS

CASE = """\
[mesh]
shape = "rectangle"
lower = [0, 0]
upper = [1, 1]
cells = [3, 3]

[material]
model = "neo-hookean"   # in N/mm²
young = 100
poisson = 0.45
density = 1

[curves]
ramp = { times = [0, 0.02], values = [0, 1] }

[[boundary]]
on = "ymin"
displacement = [0, 0]

[[boundary]]
on = "y == 1 and x > 0.3"
traction = [0, "-2*x^2*ramp(t)"]

[time]
scheme = "febdf2"
end = 0.03
step = 0.003

[output]
probes = { tip = [1, 1] }
"""


def load(tmp_path, content=CASE, overrides=None):
    path = tmp_path / "case.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return ed.load_case(path, overrides)


@pytest.fixture(scope="module")
def expected():
    ramp = ed.Curve([0, 0.02], [0, 1])
    problem = ed.Problem(
        ed.rectangle((0, 0), (1, 1), (3, 3)),
        ed.NeoHookean(young=100, poisson=0.45, density=1),
        [
            ed.Displacement("ymin", (0, 0)),
            ed.Traction(
                lambda x: (x[1] > 0.99) & (x[0] > 0.3),
                lambda x, t: ufl.as_vector([0, -2 * x[0] ** 2 * ramp(t)]),
            ),
        ],
    )
    return ed.Simulation(problem, end=0.03, step=0.003, probes={"tip": (1, 1)}).run()["tip_uy"]


@pytest.mark.parametrize(
    "content",
    [
        CASE,
        CASE.encode("utf-8-sig"),
        CASE.replace("\n", "\r\n").encode("utf-16"),
        CASE.encode("cp1252"),
        CASE.upper().replace("TIP", "tip"),
        CASE.replace("neo-hookean", "Neo Hookean").replace("^", "**"),
        CASE.replace("[material]", "[[material]]"),
        CASE.replace("{ times = [0, 0.02], values = [0, 1] }", "{ file = 'tables\\ramp.csv' }"),
    ],
    ids=range(8),
)
@pytest.mark.slow_variants
def test_a_case_however_saved_matches_the_python_interface(tmp_path, expected, content):
    (tmp_path / "tables").mkdir()
    (tmp_path / "tables" / "ramp.csv").write_text("Zeit;Last\n0;0\n0,02;1\n")
    assert expected[-1] < -1e-3
    assert load(tmp_path, content).simulation().run()["tip_uy"] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("0.45", "0,45", "line 10.*decimals with a point"),
        ("[3, 3]", "[3; 3]", "line 5.*commas"),
        ('"febdf2"', "“febdf2”", "straight quotes"),
        ('"febdf2"', "febdf2", "need quotes"),
        ("density = 1", "density = 1\nDensity = 2", "twice"),
        ("tip = [1, 1] }\n", "tip = [1,", "not valid TOML"),
        ("[3, 3]", "[" * 5000, "nested too deeply"),
        ("[time]", "# padding\n" * 110_000, "limit of 1 MB"),
    ],
    ids=lambda text: text[:16],
)
def test_slips_in_the_file_are_explained(tmp_path, old, new, cause):
    with pytest.raises(ed.InputError, match=cause):
        load(tmp_path, CASE.replace(old, new))


@pytest.mark.parametrize(
    ("assignment", "cause"),
    [
        ("material.yung=1", "material.yung.*Did you mean 'young'.*Valid: .*density"),
        ("tyme.end=1", "section 'tyme'.*Valid: .*time"),
        ("material.density=", "material.density is missing"),
        ("material.density=0", "material.density must be above 0"),
        ("material.poisson=0.6", "material.poisson must be at most 0.5"),
        ("material.young=-1", "material.young must be above 0"),
        ("material.young=nan", "material.young must be a finite number"),
        ("material.bulk=3", "material.bulk.*not both"),
        ("material.model=rubber", "material.model.*Valid: neo-hookean"),
        ("material.volumetric=cubic", "material.volumetric.*liu"),
        ("material.on=x < 0.5", "cells have no material"),
        ("material.fibre={field='f'}", "material.fibre: unknown field"),
        ("mesh.cells=[3,3,3]", "mesh.cells must have 2"),
        ("mesh.cells=[100000,100000]", "mesh.cells.*limit"),
        ("mesh.file=part.msh", "mesh.file takes the place"),
        ("mesh.cell=hexahedron", "mesh.cell.*quadrilateral"),
        ("boundary[0].on=base", r"boundary\[0\].on.*Valid: xmin, xmax, ymin, ymax"),
        ("boundary[0].on=y < -1", "holds on no boundary facet"),
        ("boundary[0].displacement=[0,0,0]", r"boundary\[0\].displacement must have 2"),
        ("boundary[0].displacement=", r"boundary\[0\] needs one of"),
        ("boundary[1].traction=[0,'z']", r"boundary\[1\].traction\[1\].*unknown name 'z'"),
        ("boundary[1].traction=['ramp(t)','1/0']", r"boundary\[1\].traction\[1\].*no finite value"),
        ("boundary[2].on=xmin", "index below 2"),
        ("initial.velocity=[0,'1/x']", "initial velocity is not a finite"),
        ("initial.displacement=['-2*x',0]", "inside out"),
        ("initial.project=yes", "initial.project must be true or false"),
        ("time.end=", "time.end is missing"),
        ("time.step=-1", "time.step must be above 0"),
        ("time.step=fast", "time.step must be a number"),
        ("time.scheme=rk4", "time.scheme.*Valid: auto, febdf2"),
        ("time.constraint=exact", "time.constraint.*predicted"),
        ("solver.kernels=gpu", "solver.kernels"),
        ("output.frames=2.5", "output.frames must be a whole number"),
        ("output.probes.tip=[2,1]", "probe 'tip'.*outside the body"),
        ("output.probes={'=SUM(A1)'=[1,1]}", "probe name"),
        ("curves.sin={times=[0,1],values=[0,1]}", "curves.sin: sin already has a meaning"),
        ("curves.pull-out={times=[0,1],values=[0,1]}", "curves.pull-out: .*letters, digits and _"),
        ("curves.2nd={times=[0,1],values=[0,1]}", "curves.2nd: .*no digit first"),
        ("curves.ｒamp={times=[0,1],values=[0,1]}", "another curve or definition"),
        ("boundary.on=xmin", r"which of the 2 tables, as in boundary\[0\].on"),
        ("version=2", "format version 2"),
    ],
)
def test_bad_keys_and_values_are_named(tmp_path, assignment, cause):
    with pytest.raises(ed.InputError, match=cause):
        load(tmp_path, overrides=dict([parse_assignment(assignment)])).simulation().run()


def _paths(value, prefix=""):
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield f"{prefix}{key}"
            yield from _paths(value[key], f"{prefix}{key}.")


KEYS = [
    *_paths(tomllib.loads(CASE)),
    "material.on",
    "material.fibre",
    "material.bulk",
    "load.body",
    "solver.amg",
]
ATOMS = st.sampled_from(
    [None, True, 0, -1, 2, 10**400, 0.5, np.inf, np.nan, "", "x", "auto", "xmin", "x<", "\0"]
)
VALUES = st.recursive(
    ATOMS, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.just("on"), inner)
)


@settings(derandomize=True, max_examples=400, deadline=None, database=None)
@given(st.dictionaries(st.sampled_from(KEYS), VALUES, min_size=1, max_size=2))
@pytest.mark.slow
def test_any_value_for_any_key_gives_a_problem_or_one_line_of_error(tmp_path_factory, overrides):
    try:
        problem = load(tmp_path_factory.getbasetemp(), overrides=copy.deepcopy(overrides)).problem()
    except ed.InputError as error:
        assert re.fullmatch(r".{10,700}", str(error))
    else:
        assert problem.domain.dim == 2


@pytest.mark.parametrize("name", BUILTIN)
def test_builtin_cases_run_and_resolve_to_a_case(name, tmp_path):
    case = ed.load_case(name, {"time.end": ed.load_case(name).settings["time"]["end"] / 20})
    simulation = case.simulation()
    history = simulation.run()
    # FEBDF2 damps a little, and creates no energy. A body that stayed at rest would lose none.
    assert -0.01 < simulation.summary["energy_drift"] < 0
    assert history["volume"] == pytest.approx(history["volume"][0], rel=1e-4)
    stored = json.loads(json.dumps(case.settings, allow_nan=False))
    assert load(tmp_path, "", stored).settings == case.settings


PARAMETERS = {
    "neo-hookean": {"shear": 30, "bulk": "inf"},
    "mooney-rivlin": {"c10": 10, "c01": 5},
    "yeoh": {"c10": 15},
    "gent": {"shear": 30, "jm": 1e5},
    "arruda-boyce": {"mu": 30, "lambda_m": 300},
    "extended-tube": {"gc": 30, "ge": 0, "beta": 0.2, "delta": 0},
    "ogden": {"mu": [30], "alpha": [2]},
    "holzapfel-gasser-ogden": {"shear": 30, "k1": 0, "k2": 1, "fibre": ["cos(y)", "sin(y)"]},
    "holzapfel-ogden": {"a": 30, "b": 0, "as": 0, "fibre": [1, 0]},
    "custom": {"formula": "C/2*(I1 - 3)", "parameters": {"C": 30}},
}


@pytest.mark.slow
def test_materials_that_reduce_to_the_neo_hookean_one_move_like_it(tmp_path):
    assert PARAMETERS.keys() == MATERIALS.keys() - {"guccione", "hyperfoam", "rigid"}
    tips = []
    for model, parameters in PARAMETERS.items():
        material = {"model": model, "density": 1, **parameters}
        tips.append(load(tmp_path, overrides={"material": material}).simulation().run()["tip_uy"][-1])
    assert tips == pytest.approx([tips[0]] * len(tips), rel=1e-3)


@pytest.mark.slow
def test_regions_supports_and_an_active_stress_match_the_python_interface(tmp_path):
    muscle = {"c": 20, "bf": 8, "bt": 2, "bfs": 4, "density": 2, "fibre": [0, 1]}
    overrides = {
        "material": [
            {"shear": 30, "density": 1},
            {"on": "x < 0.34", "model": "guccione", "active": "9*t", **muscle},
        ],
        "boundary": [
            {"on": ["ymin", "xmin"], "displacement": ["free", 0], "name": "base"},
            {"on": "xmin", "spring": [50, 0], "dashpot": 2},
            {"on": "ymax", "pressure": 0.5},
        ],
        "load": {"body": [0.5, 0], "damping": 3},
        "initial.static": True,
        "curves": {},
    }
    problem = ed.Problem(
        ed.rectangle((0, 0), (1, 1), (3, 3)),
        {
            None: ed.NeoHookean(shear=30, density=1),
            lambda x: x[0] < 0.34: ed.Guccione(active=lambda x, t: 9 * t, **muscle),
        },
        [
            ed.Displacement(["ymin", "xmin"], (None, 0), name="base"),
            ed.Support("xmin", spring=(50, 0), dashpot=2),
            ed.Pressure("ymax", 0.5),
        ],
        body_force=(0.5, 0),
        damping=3,
        start_static=True,
    )
    found = load(tmp_path, overrides=overrides).simulation().run()
    wanted = ed.Simulation(problem, end=0.03, step=0.003, probes={"tip": (1, 1)}).run()
    assert found["reaction_base_y"][0] == pytest.approx(0.5, rel=0.02)
    for name in wanted:
        assert found[name] == pytest.approx(wanted[name]), name


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("source", [{"file": "ms.csv"}, {"times": [-20, 0, 30], "values": [0, 2, 5]}])
def test_a_curves_times_may_be_shifted_and_scaled(source, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ms.csv").write_text("time (ms),load\n-20,0\n0,2\n30,5\n")
    curve = build_curves({"f": source | {"time_origin": -20, "time_scale": 1e-3}}, MPI.COMM_WORLD)["f"]
    assert [curve(t) for t in (0, 0.01, 0.05)] == pytest.approx([0, 1, 5])


@pytest.mark.parametrize(
    "name", ["déplacement", "Größe", "位移", "Сила", "µ", "विस्थापन", "de\u0301pla", "lambda"]
)
@pytest.mark.slow_variants
def test_a_curve_may_be_named_in_any_alphabet(tmp_path, name):
    text = CASE.replace("ramp =", f'"{name}" =').replace("ramp(t)", f"{name}(t)")
    named, plain = (load(tmp_path, content).simulation().run() for content in (text, CASE))
    assert named["tip_uy"].tolist() == plain["tip_uy"].tolist()


def test_a_column_may_be_a_position_that_the_shell_has_unquoted(tmp_path):
    (tmp_path / "rig.csv").write_text("t,a,b\n0,0,0\n1,5,7\n")
    overrides = {"curves.ramp": "rig.csv", **dict([parse_assignment("curves.ramp.column=3")])}
    curves = load(tmp_path, overrides=overrides).settings["curves"]
    assert build_curves(curves, MPI.COMM_WORLD)["ramp"](1) == 7
