import random
import re
import tracemalloc

import numpy as np
import pytest
from mpi4py import MPI

import elastodyn as ed
from elastodyn.case.curves import build_curves
from elastodyn.case.overrides import parse_assignment
from elastodyn.case.tables import TableFile
from elastodyn.case.tables.layout import find_table
from elastodyn.case.tables.numbers import read_numbers

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = "t,force\n0,0\n0.5,-1.25\n2,1e3\n"


def read(tmp_path, content, encoding=None, **options):
    path = tmp_path / "load.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    curve, _ = TableFile(path, encoding).curve(**options)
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


# Both columns rise, so only the headings can tell them apart.
RAMP = ([0, 0.5, 2], [0, 10, 30])
ROWS = "0,0\n0.5,10\n2,30\n"
SWAPPED = "0,0\n10,0.5\n30,2\n"
NUMBERED = "1,0,0\n2,0.5,10\n3,2,30\n"
THREE = "0,20,0\n0.5,21,10\n2,22,30\n"
TIME_HEADINGS = [
    *["t", "TIME", "time_s", "Time..s.", "Elapsed Time", "TestTime", "t/s", "t in s", "T (s)", "seconds"],
    *["x [sec]", "Zeit", "Prüfzeit", "Temps", "Tiempo", "tempo", "Tijd", "Tid", "Czas", "Čas", "Aika"],
    *["Время", "时间", "試験時間（秒）", "시간"],
]


@pytest.mark.parametrize("heading", TIME_HEADINGS)
def test_time_is_found_by_its_heading(tmp_path, heading):
    assert read(tmp_path, f"q,{heading}\n{SWAPPED}") == RAMP


@pytest.mark.parametrize("keys", [{}, {"column": "1"}, {"column": "name"}, {"time": "2", "column": "1"}])
@pytest.mark.parametrize(
    ("load", "time", "page"),
    [
        ("Сила", "Время", "cp1251"),
        ("位移", "时间", "gbk"),
        ("変位", "時間", "shift_jis"),
        ("荷重", "時間", "shift_jis"),
        ("位移", "時間", "big5"),
        ("하중", "시간", "cp949"),
        ("Δύναμη", "Χρόνος", "cp1253"),
    ],
)
def test_a_national_code_page_needs_its_key(tmp_path, load, time, page, keys):
    content, keys = (
        f"{load},{time}\n{SWAPPED}".encode(page),
        {"column": load} if "name" in keys.values() else keys,
    )
    with pytest.raises(ed.InputError, match=r"load.csv.*encoding = "):
        read(tmp_path, content, **keys)
    assert read(tmp_path, content, page, **keys) == RAMP


def test_a_garbled_heading_cannot_hide_a_unit(tmp_path):
    content = f"Time (мс),f\n{ROWS}".encode("cp1251")
    with pytest.raises(ed.InputError, match=r"garbled.*encoding = "):
        read(tmp_path, content)
    with pytest.raises(ed.InputError, match=r"time_scale = 0.001"):
        read(tmp_path, content, "cp1251")


@pytest.mark.parametrize("time", ["Prüfzeit", "Durée écoulée", "Größe", "Duração", "Aika määrä", "t\xa0(±½)"])
def test_western_headings_need_no_key(tmp_path, time):
    assert read(tmp_path, f"{time};Force µN/mm²\n0;0\n0,5;10\n2;30".encode("cp1252")) == RAMP


@pytest.mark.parametrize("encoding", ["chinese-ish", "rot13", "base64", "zlib", "", "utf-32", "ascii"])
def test_a_wrong_encoding_is_named(tmp_path, encoding):
    with pytest.raises(ed.InputError, match=r"load.csv.*encoding"):
        read(tmp_path, f"时间,位移\n{ROWS}".encode("gbk"), encoding)


DIALECTS = {
    "no headings": (ROWS, {}),
    "a title that mentions time": ("Load against time\n" + ROWS.replace(",", " "), {}),
    "a title of two words": ("Force history\n" + ROWS.replace(",", " "), {}),
    "a load in the heading of time": ("Load time,Load\n" + ROWS, {}),
    "the other column is a load": ("x,Force\n" + ROWS, {}),
    "the other column is picked": ("a,b\n" + ROWS, {"column": "b"}),
    "T is time": ("T,F\n" + ROWS, {}),
    "T is time after a load": ("Force,T\n" + SWAPPED, {}),
    "T is tension": ("seconds,T\n" + ROWS, {}),
    "T is temperature": ("Zeit,T (C),Load\n" + THREE, {"column": "Load"}),
    "t and T": ("t,x,T\n" + THREE, {"column": "T"}),
    "units row": ("Load,Time\n(N),(s)\n" + SWAPPED, {}),
    "only the units tell": ("a,b\nN,s\n" + SWAPPED, {}),
    "name above a unit": ("Time,Extension,Load\n(s),(mm),(N)\n" + THREE, {"column": "Load"}),
    "unit as a name": ("Time,Extension,Load\n(s),(mm),(N)\n" + THREE, {"column": "(N)"}),
    "names, units and remarks": ("Load,Time\nN,s\nraw,raw\n" + SWAPPED, {}),
    "spaces in headings": ("Time (s)   Disp (mm)   Load (N)\n" + THREE.replace(",", " "), {"column": "Load"}),
    "single spaces": ("Axial load (N) Test time (s)\n" + SWAPPED.replace(",", " "), {}),
    "NumPy": ("# load time\n" + SWAPPED.replace(",", " "), {}),
    "sample numbers": ("Sample,Elapsed Time,Load\n" + NUMBERED, {}),
    "pandas": (",time_s,load\n" + NUMBERED, {}),
    "pandas twice": ("Unnamed: 0,time_s,load\n" + NUMBERED, {}),
    "pandas without names": (",0,1\n0,0,0\n1,0.5,10\n2,2,30\n", {"time": "0", "column": "1"}),
    "pandas printed": ("   time  load\n0   0.0     0\n1   0.5    10\n2   2.0    30\n", {}),
    "R": ('"time" "load"\n"4" 0 0\n"7" 0.5 10\n"9" 2 30\n', {}),
    "R unquoted": ("time\tload\n" + NUMBERED.replace(",", "\t"), {}),
    "R with names and NA": ('"","t","x","f"\n"a",0,NA,0\n"b",0.5,1,10\n"c",2,NA,30\n', {"column": "f"}),
    "Instron": ('Specimen label,A1\nWidth,10\n\nTime,Load\n(s),(N)\n"0","0"\n"0.5","10"\n"2","30"\n', {}),
    "results above": ("Results\nSpecimen,Peak\n1,30\n\nTime,Load\n" + ROWS, {}),
    "settings above no headings": ("Width,10\nThickness,2\n\n" + ROWS, {}),
    "MTS": ("Data Acquisition\t\tTime:\t12.5\tSec\nForce\tTime\nN\tSec\n" + SWAPPED.replace(",", "\t"), {}),
    "Zwick": ('"Dicke";2,5;"mm"\n"Standardkraft";"Prüfzeit"\n"N";"s"\n0;0\n10;0,5\n30;2\n', {}),
    "LabVIEW": (
        "LabVIEW Measurement\t\nTime\t10:15:00\n***End_of_Header***\n\nSamples\t3\t3\nX0\t0\t0\n"
        "Delta_X\t1\t1\n***End_of_Header***\nX_Value\tA\tB\tComment\n0\t20\t0\n0.5\t21\t10\n2\t22\t30\n",
        {"column": "B"},
    ),
    "Keysight": ("x-axis,1\nsecond,Volt\n" + ROWS, {}),
    "Tektronix": ("Record Length,3,,0,0,\nSource,CH1,,0.5,10,\n,,,2,30,\n", {"time": "4", "column": 5}),
    "numbered channels": ("Time,1,2\n" + THREE, {"column": "2"}),
    "clock beside time": ("Time,Elapsed,f\n9:00:00,0,0\n9:00:01,0.5,10\n9:00:02,2,30\n", {"column": "f"}),
    "remarks": ("t,f,note\n0,0,start\n0.5,10,\n2,30,peak\n", {}),
    "Markdown": ("| f | t |\n|---|---|\n| 0 | 0 |\n| 10 | 0.5 |\n| 30 | 2 |\n", {}),
    "summary": ("t,f\n" + ROWS + "\nRate,5\nOperator,Ann\n", {}),
    "labelled totals": ("t,f\n" + ROWS + "Total,40\nEnd of test\n", {}),
    "a row twice": ("t,f\n0,0\n0.5,10\n0.5,10\n2,30\n", {}),
    "a row commented out": ("t,f\n0,0\n#0.2,7\n### 2nd part\n0.5,10\n2,30\n", {}),
    "time by key": ("a,b\n" + SWAPPED, {"time": "B"}),
    "positions": (NUMBERED, {"time": "2", "column": "3"}),
    "twins by position": ("Time,Load,Load\n" + THREE, {"column": 3}),
    "milliseconds confirmed": ("Time (ms),f\n" + ROWS, {"time": "Time (ms)"}),
    "milliseconds below": ("Time,f\n(ms),(N)\n" + ROWS, {"time": "Time (ms)"}),
}


@pytest.mark.parametrize(("content", "keys"), DIALECTS.values(), ids=DIALECTS)
def test_tables_as_programs_write_them(tmp_path, content, keys):
    assert read(tmp_path, content, **keys) == RAMP


@pytest.mark.parametrize(
    ("content", "keys", "expected"),
    [
        ('t,f\n0,0\n0.5,"1,250"\n', {}, 1250),
        ("t;f\n0;0\n1;1.250,5\n", {}, 1250.5),
        ("t;f\n0;0\n1;1\xa0250,5\n", {}, 1250.5),
        ("t;f\n0;0\n1;1'250.5\n", {}, 1250.5),
        ("t\tf\n0\t0\n1\t1,250,000\n", {}, 1250000),
        ("t\tf\n0\t0\n1\t1.250\n", {"decimal": ","}, 1250),
        ("t\tf\n0.000\t0.000\n1.000\t1.250\n", {}, 1.25),
        ("t,f\n0,0\n1,1.250\n", {}, 1.25),
        ("t,f\n0,0\n1,10\n2,20\n3,30\n", {}, 30),
        ("a,b\n0,0\n1,10\n2,5\n", {}, 5),
        ("a,b,c\n0,1,0\n1,0,10\n2,1,20\n", {"column": "c"}, 20),
    ],
)
def test_last_values(tmp_path, content, keys, expected):
    assert read(tmp_path, content, **keys)[1][-1] == expected


@pytest.mark.parametrize(
    ("content", "keys", "cause"),
    [
        ("a,b,c\n" + THREE, {"column": "c"}, 'which column is time.*time = "a" or time = "b"'),
        (",a,b\n" + NUMBERED, {"column": "b"}, "time = "),
        (NUMBERED, {"column": "3"}, "time = "),
        ("Force,b\n" + SWAPPED, {}, "time = "),
        ("Extension,Load\n" + ROWS, {}, "time = "),
        ("x,T\n" + ROWS, {}, "time = "),
        ("a,b\n0,0\n5,1\n2,2\n", {}, "time = "),
        ("Step time,Total time,f\n" + NUMBERED, {"column": "f"}, "time = "),
        ("t,f\n" + ROWS, {"time": "x"}, "unknown time column 'x'.*t, f"),
        ("t,f\n" + ROWS, {"time": "f", "column": "2"}, "both pick"),
        ("t,f\n" + ROWS, {"column": "t"}, "key time"),
        ("Time,Load,Load\n" + THREE, {}, 'line 1.*column = "2" or column = "3"'),
        ("Time,Load,Load\n" + THREE, {"column": "load"}, 'line 1.*column = "2" or column = "3"'),
        ("t,f\n0,0\n#N/A,70\n1,50\n", {}, "line 3: '#N/A' is not a number.*delete the row"),
        ("t;f\n#WERT!;#WERT!\n0;0\n1;50\n", {}, "line 2: '#WERT!'"),
        ("t,f\n0,0\n1,50\n#####,70\n", {}, "line 4: '#####'"),
        ("t,f\nNA,NA\n0,0\n1,50\n", {}, "line 2: 'NA'"),
        ("t,f\n0,0\n1,50\n\nNaN,3\n", {}, "line 5: 'NaN'"),
        ("t,f\n0 s,0 N\n1,50\n2,100\n", {}, "line 2: '0 s'"),
        ("t,f\n0 s,0 N\n\n1,50\n2,100\n", {}, "line 2: '0 s'"),
        ("t,f\nO,0\n\n1,50\n2,100\n", {}, "line 2: 'O'"),
        ("t,f\n,5\n1,50\n2,100\n", {}, "line 2 has an empty cell"),
        ("t f\n0s 0N\n1 50\n2 100\n", {}, "line 2: '0s'"),
        ("t f\nzero 0 N\n1 50\n2 100\n", {"column": "f"}, "line 2: 'zero'"),
        ("t\tf\n0\t0\n1\t5 kN\n2\t3\n", {}, "line 3: '5 kN'"),
        ("t,f\n" + ROWS + "end,30\n", {}, "line 5: 'end'"),
        ("t,f\n" + ROWS + "3\n", {}, "line 5 has an empty cell"),
        ("t,f\n" + ROWS + "3 s\n", {}, "line 5: '3 s'"),
        ("t,f\n" + ROWS + ",40\n", {}, "line 5 has an empty cell"),
        ("t,f\n" + ROWS + "\nt,f\n3,0\n4,1\n5,0\n6,1\n", {}, "line 6: 't'"),
        ("t,f\n0,0\n0.5,10\n1,20\n\n1.5,30\n", {}, "line 6 looks like totals"),
        ("t,f\n0,0\n1,7\n2,3\n3,1\n6,11\n", {}, "line 6 looks like totals"),
        (",t,f\n,0,0\n,1,7\n,2,3\nSum,3,10\n", {}, "line 5 looks like totals"),
        ("t,f\n0,0\n0.5,0\n0.5,10\n", {}, "line 4.*For a jump"),
        ("t,f\n0,0\n2,0\n1,10\n", {}, "line 4.*1 follows 2"),
        ("t,f\n0,0\n1,1e999\n", {}, "line 3.*too large"),
        ("t,f\n9:00:00,0\n9:00:01,5\n", {}, "plain numbers.*line 3"),
        ("Zeit\tKraft\n0\t0\n1\t1.250\n2\t750\n", {}, "line 3.*thousands"),
        ("t,f,g\n0,0,0\n1,1,250,3\n2,5,5\n", {"column": "g"}, "line 3 has 4 columns"),
        ("t f g\n0 0 0\n1 3\n2 5 5\n", {"column": "f"}, "line 3 has 2 columns"),
        ("t,f\n1,0,5\n2,1,5\n", {}, "line 2 has 3 columns.*semicolons"),
        ("t\tf\n3\t0\t0\n7\t1\t5\n", {"column": "f"}, "line 2 has 3 columns"),
    ],
)
def test_no_column_is_guessed_and_no_row_lost(tmp_path, content, keys, cause):
    with pytest.raises(ed.InputError, match=cause):
        read(tmp_path, content, **keys)


@pytest.mark.parametrize(
    ("content", "cures"),
    [
        ("a,b\n" + ROWS, {'time = "a"': (2, 30), 'time = "b"': (30, 2)}),
        ("# ramp time\n" + ROWS, {'time = "1"': (2, 30), 'time = "2"': (30, 2)}),
        ("Applied load Test time\n" + ROWS.replace(",", " "), {'time = "1"': (2, 30), 'time = "2"': (30, 2)}),
        ("Time,Run time\n" + ROWS, {'time = "Time"': (2, 30), 'time = "Run time"': (30, 2)}),
        (",load\n0,0\n1,5\n2,7\n", {'time = "1"': (2, 7), 'time = "load"': (7, 2)}),
        ("t\tf\n0\t0\n1\t1.125\n", {'decimal = "."': (1, 1.125), 'decimal = ","': (1, 1125)}),
        ("t f\n0 0\n1 1,125\n", {'decimal = ","': (1, 1.125), 'decimal = "."': (1, 1125)}),
        ("t|f\n0|1500\n1|12.500\n", {'decimal = "."': (1, 12.5), 'decimal = ","': (1, 12500)}),
        *[
            (f"{heading},f\n{ROWS}", {f"time_scale = {scale:g}": (2 * scale, 30), "time_scale = 1": (2, 30)})
            for scale, headings in {
                1e-3: ["Time (ms)", "t_ms", "TimeMs", "time-ms", "ms", "Zeit in Millisekunden", "时间(毫秒)"],
                1e-6: ["t [µs]", "time_us"],
                60: ["time_min"],
                3600: ["Time (h)"],
            }.items()
            for heading in headings
        ],
    ],
)
def test_a_doubt_is_refused_with_each_line_that_settles_it(tmp_path, content, cures):
    (path := tmp_path / "load.csv").write_text(content, encoding="utf-8")

    def last_point(*lines):
        overrides = {"curves.pull": str(path), **dict(map(parse_assignment, lines))}
        curve = build_curves(ed.load_case("cooks-membrane", overrides).settings["curves"], MPI.COMM_WORLD)[
            "pull"
        ]
        return curve.times[-1], curve.values[-1]

    with pytest.raises(ed.InputError, match=r"curves.pull: .*load.csv") as refusal:
        last_point()
    advice = re.findall(r'curves\.pull\.(\w+ = (?:"[^"]*"|\S+))', str(refusal.value))
    assert advice == list(cures)
    for line, point in cures.items():
        assert last_point(f"curves.pull.{line}") == pytest.approx(point)


@pytest.mark.parametrize(
    ("heading", "keys"),
    [("Time (ms)", {"time": "1"}), ("Time (ms)", {"time": "time"}), ("t (10^-3 s)", {}), ("t (s/100)", {})],
)
def test_only_a_key_that_gives_the_unit_settles_it(tmp_path, heading, keys):
    with pytest.raises(ed.InputError, match="time_scale"):
        read(tmp_path, f"{heading},f\n{ROWS}", **keys)


def test_the_source_names_the_columns(tmp_path):
    path = tmp_path / "pulse.csv"
    path.write_text("Load,Time\n(N),(s)\n" + SWAPPED)
    assert TableFile(path).curve()[1] == '"Time (s)" and "Load (N)" of pulse.csv'
    path.write_text(ROWS)
    assert TableFile(path).curve()[1] == "column 1 and column 2 of pulse.csv"


def long_rows(count):
    times, values = np.arange(count) / 8, np.random.default_rng(0).integers(-(10**6), 10**6, count) / 16
    times, values = times.tolist(), values.tolist()
    return [f"{t},{value}" for t, value in zip(times, values, strict=True)], (times, values)


@pytest.mark.slow
def test_a_long_table_takes_a_few_times_its_size(tmp_path):
    rows, points = long_rows(100_000)
    text = "\n".join(["Note,x"] * 700 + ["", "t,f", *rows, "Total,5", *[","] * 700])
    text = text.replace(",", ";").replace(".", ",")
    assert read(tmp_path, text) == points
    tracemalloc.start()
    read_numbers(find_table(text), (0, 1), None)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 8 * len(text)


@pytest.mark.parametrize(("top", "first"), [("time\tload", 1), ("  time load", 0), (",time,load", 0)])
def test_a_long_table_may_number_its_rows(tmp_path, top, first):
    rows, points = long_rows(3000)
    delimiter = top[-5]
    lines = [f"{k},{row}".replace(",", delimiter) for k, row in enumerate(rows, start=first)]
    assert read(tmp_path, "\n".join([top, *lines])) == points


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("#N/A,1", "is not a number"),
        ("t,f", "is not a number"),
        ("875.0,", "empty cell"),
        ("875.0", "empty cell"),
        ("875,0,1,5", "has 4 columns"),
        ('875.0,"-0,125"', "decimal mark"),
        ("875.0,1e999", "too large"),
        ("1.0,1.0", "times must increase"),
    ],
)
def test_a_slip_deep_in_a_long_table_is_found(tmp_path, row, cause):
    rows, _ = long_rows(12_000)
    rows[6999:7001] = ['874.875,"-1,125"', row]
    with pytest.raises(ed.InputError, match=f"line 7004.*{cause}"):
        read(tmp_path, "\n".join(["t,f", *rows[:3000], "", "# on", *rows[3000:]]))


def in_some_dialect(rng, times, values):
    """The lines of a table, the keys that it needs, and the index of its first row of data."""
    delimiter, mark = rng.choice([",", ";", "\t", "|", " "]), rng.choice(".,")
    style = rng.choice([".2f", ".5e", "+.4f", ",.2f"])
    quotes_all, margin = rng.random() < 0.3, [""] * (rng.randrange(2) if delimiter != " " else 0)

    def number(value):
        if isinstance(value, str):
            return value
        return format(value, style).translate({ord("."): mark, ord(","): ".,".replace(mark, "")})

    def line(cells):
        quoted = [f'"{cell}"' if quotes_all or delimiter in cell or not cell else cell for cell in cells]
        return delimiter.join(margin + quoted + margin)

    columns = [[rng.choice(TIME_HEADINGS), "(s)", *map(number, times)], ["F", "(N)", *map(number, values)]]
    if has_more := rng.random() < 0.5:
        columns.append(["Weg", "(mm)", *(number(k / 4) for k in range(len(times)))])
    rng.shuffle(columns)
    if rng.random() < 0.3:
        columns.insert(0, ["", "", *map(str, range(len(times)))])
    names, units, *rows = map(line, zip(*columns, strict=True))
    settings = [line(["Operator", "Ann"]), line(["Start time", "9:30"]), line(["Width", number(12.5)])]
    top = rng.choice([[], ["Test 7, second try"], ["# by the rig"], settings, [*settings, ""]])
    top = [*top, names, *[units] * rng.randrange(2)]
    bottom = rng.choice([[], [""], ["", *settings], [line(["Maximum", number(2500.75)])]])
    return top + rows + bottom, {"column": "F"} if has_more else {}, len(top)


def test_a_table_reads_back_from_any_dialect_and_a_spoilt_row_never_vanishes(tmp_path):
    rng = random.Random(0)
    times, values = [0, 0.25, 1.5, 12, 1200.5], [-3.5, 0, 10.25, 999, 2500.75]
    for _ in range(200):
        lines, keys, first = in_some_dialect(rng, times, values)
        ending, encoding = rng.choice(["\n", "\r\n"]), rng.choice(["utf-8", "utf-8-sig", "utf-16"])
        assert read(tmp_path, ending.join(lines).encode(encoding), **keys) == (times, values), lines

        slip = rng.choice(["#N/A", "NA", "#DIV/0!", "#####", "5kN"])
        spoilt, k = [list(times), list(values)], rng.randrange(len(times))
        for column in rng.choice([spoilt, spoilt[:1], spoilt[1:]]):
            column[k] = slip
        lines, keys, first = in_some_dialect(rng, *spoilt)
        with pytest.raises(ed.InputError, match=rf"line {first + k + 1}: '{slip}' is not a number"):
            read(tmp_path, ending.join(lines), **keys)
