import pytest

import elastodyn as ed
from elastodyn.case.tables import read_curve

CLEAN = "t,force\n0,0\n0.5,-1.25\n2,1e3\n"


def read(tmp_path, content, **options):
    path = tmp_path / "load.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    curve = read_curve(path, **options)
    return curve.times.tolist(), curve.values.tolist()


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("force", "Kraft in µN").encode("cp1252"),
        CLEAN.partition("\n")[2],
        CLEAN.replace(",", ", "),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", " ").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
        '"t","force"\n"0","0"\n"0,5","−1,25"\n"2","1,0E+03"',
        "Load on the bracket, run 3\n\n# by the rig\n" + CLEAN + ",\n\n",
        ",t,force,\n,0,0,\n,0.5,-1.25,\n,2,1000,\n",
        "Force (N),Time (s)\n0,0\n-1.25,0.5\n1000,2\n",
    ],
)
def test_tables_as_people_save_them(tmp_path, content):
    assert read(tmp_path, content) == ([0, 0.5, 2], [0, -1.25, 1000])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no rows"),
        ("t,f\n", "no row with a time"),
        ("t,f\n0,0\n", "at least two rows"),
        ("t,f\n0,0\n1,2\n1,3\n", "1 follows 1"),
        ("t,f\n0,0\n1,\n2,3\n", "line 3 has an empty cell"),
        ("t,f\n0,0\n1,=A1\n2,3\n", "line 3: '=A1' is not a number"),
        ("t,f\nO,0\n1,2\n2,3\n", "line 2: 'O' is not a number"),
        ("t,f\n0,0\n0,5,1,25\n", "line 3 has 4 columns.*semicolons"),
        ("t;f\n0;0\n1;1.250\n", "line 3.*thousands"),
        ("t\tf\n0\t0\n1\t1,250\n", "line 3.*thousands"),
        ("t;f\n0,5;0\n1;1.250\n", "line 3.*decimal mark"),
        (b"PK\x03\x04\x14", "not a text file"),
    ],
)
def test_refusals_name_the_file_and_the_cause(tmp_path, content, cause):
    with pytest.raises(ed.InputError, match=f"load.csv.*{cause}"):
        read(tmp_path, content)


def test_options_settle_what_the_file_leaves_open(tmp_path):
    assert read(tmp_path, "t;f\n0;0\n1;1,250\n", decimal=",")[1] == [0, 1.25]
    assert read(tmp_path, "t,f,g\n0,1,2\n1,3,4\n", column="G")[1] == [2, 4]
