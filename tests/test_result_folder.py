"""A run touches only its own files, and notices when others touch them."""

import fcntl
import json
import os
import shutil
from xml.etree import ElementTree

import numpy as np
import pytest
from test_restart import contents

import elastodyn as ed
from elastodyn.output import checkpoint, files
from elastodyn.output.collection import Collection


def record(folder, end, *observers, scheme="febdf2", **options):
    settings = {"mesh.cells": [2, 2], "time.end": end, "time.step": 0.01, "output.frames": 2}
    settings |= {"time.scheme": scheme, "solver.rtol": 1e-9}
    simulation = ed.load_case("cooks-membrane", settings).simulation()
    return ed.record(simulation, folder, *observers, checkpoint_every=5, progress=False, **options)


def at_step(step, action):
    return lambda simulation: simulation.row["step"] == step and action()


@pytest.fixture
def out(tmp_path):
    return record(tmp_path / "out", 0.1).folder


@pytest.mark.parametrize("mode", ["restart", "overwrite"])
def test_a_users_files_outlive_restarts_overwrites_and_rotation(out, mode):
    last = out / "checkpoints" / "step-00000010"
    shutil.copytree(last, last.with_suffix(".bak"))
    mine = contents(last.with_suffix(".bak"))
    for name in (
        "fields/step-1.png",
        "fields/step-00000015.png",
        "fields/step-15.vtu",
        "fields/step-00000015.clipped.vtu",
        "fields/step-00000099.vtu/inside.txt",
        "checkpoints/step-00000010/notes.txt",
        "checkpoints/step-00000010/part-0.npz.old",
        "checkpoints/step-00000020/plot.py",
        "checkpoints/step-99/state.json",
    ):
        (out / name).parent.mkdir(exist_ok=True)
        (out / name).write_bytes(mine.setdefault(out / name, b"mine"))
    record(out, 0.2, **{mode: True})
    assert record(out, 0.3, restart=True).history["step"].tolist() == list(range(31))
    assert mine.items() <= contents(out).items()
    kept = sorted(path.parent.name for path in out.glob("checkpoints/step-????????/state.json"))
    assert kept == ["step-00000025", "step-00000030"]
    assert {path.name for path in out.iterdir()} == {
        "checkpoints",
        "fields",
        "fields.pvd",
        "history.csv",
        "run.json",
    }


@pytest.mark.parametrize("mode", ["restart", "overwrite"])
@pytest.mark.parametrize("link", [os.symlink, os.link])
@pytest.mark.slow_variants
def test_nothing_is_changed_through_a_link(out, tmp_path, mode, link):
    linked = shutil.copytree(out, tmp_path / "linked", copy_function=link)
    shutil.rmtree(linked / "checkpoints" / "step-00000010")
    (linked / "checkpoints" / "step-00000010").symlink_to(out / "checkpoints" / "step-00000010")
    (linked / "run.json.partial").symlink_to(out / "run.json")
    before = contents(out)
    assert record(linked, 0.3, **{mode: True}).run["steps"] == 30
    assert contents(out) == before


@pytest.mark.parametrize("mode", [{}, {"restart": True}, {"overwrite": True}], ids=str)
@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("history.csv", "time,force\n0,1\n"),
        ("run.json", '{"version": 1}'),
        ("fields.pvd", '<?xml version="1.0"?>\n<VTKFile type="Collection"><DataSet file="u0.vtu"/>'),
    ],
    ids=["history", "run", "fields"],
)
def test_another_programs_file_is_never_replaced(tmp_path, mode, name, text):
    (tmp_path / name).write_text(text)
    with pytest.raises(ed.InputError, match=f"{name} was not written by elastodyn"):
        record(tmp_path, 0.1, **mode)
    assert contents(tmp_path) == {tmp_path / name: text.encode()}


def test_a_picture_without_a_run_is_the_users(tmp_path):
    (tmp_path / "body.png").write_text("mine")
    record(tmp_path, 0.1, overwrite=True)
    assert (tmp_path / "body.png").read_text() == "mine"


@pytest.mark.parametrize(
    "meddle",
    [
        lambda path: os.replace(shutil.copy(path, path.with_name("saved")), path),
        lambda path: path.write_text(""),
        lambda path: path.write_text(path.read_text().replace("0.01,", "0.02,")),
        os.remove,
    ],
    ids=["replaced", "cut", "edited", "deleted"],
)
@pytest.mark.slow_variants
def test_a_history_that_is_meddled_with_is_written_again(out, tmp_path, meddle):
    path, calm = out / "history.csv", shutil.copytree(out, tmp_path / "calm")
    with pytest.warns(UserWarning, match="written again"):
        record(out, 0.2, at_step(13, lambda: meddle(path)), restart=True)
    assert path.read_text() == (record(calm, 0.2, restart=True).folder / "history.csv").read_text()


@pytest.mark.parametrize("is_replaced", [False, True])
def test_a_vanished_folder_is_named_as_such(tmp_path, is_replaced):
    out = tmp_path / "out"

    def remove():
        shutil.rmtree(out)
        if is_replaced:
            out.mkdir()

    with pytest.raises(ed.RunError, match="was removed or moved"):
        record(out, 0.1, at_step(3, remove))
    assert not contents(tmp_path)


def test_the_lock_is_a_file_open_for_writing(out):
    with open(out / files.LOCK, "w") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        with pytest.raises(ed.InputError, match="another run is writing"):
            record(out, 0.2, restart=True)
        assert (out / files.LOCK).exists()
    record(out, 0.2, restart=True)
    assert not (out / files.LOCK).exists()


def test_the_collection_is_valid_at_every_frame_and_seldom_rewritten(tmp_path, monkeypatch):
    rewrites, replacing = [], files.replacing
    monkeypatch.setattr(files, "replacing", lambda path: rewrites.append(path) or replacing(path))
    collection, frames = Collection(tmp_path), []
    for step in range(200):
        frames.append((step / 3e7, f"fields/{files.step_name(step)}.pvtu"))
        collection.show(frames)
        listed = ElementTree.parse(tmp_path / "fields.pvd").iter("DataSet")
        assert [(float(entry.get("timestep")), entry.get("file")) for entry in listed] == frames
        if step == 150:
            (tmp_path / "fields.pvd").unlink()
    assert len(rewrites) <= 5


def test_a_part_of_another_checkpoint_is_noticed(out):
    shutil.copy(out / "checkpoints" / "step-00000005" / "part-0.npz", out / "checkpoints" / "step-00000010")
    with pytest.warns(UserWarning, match="part-0.npz fails the checksum.*resumes from step-00000005"):
        results = record(out, 0.1, restart=True)
    assert "fails the checksum" in results.run["warnings"][0]


def edit_checkpoint(path, edit):
    document = json.loads((path / "state.json").read_text())
    edit(document["content"])
    document["sha256"] = checkpoint._digest(document["content"])
    (path / "state.json").write_text(json.dumps(document))


def test_a_restart_adds_the_columns_that_an_earlier_release_lacked(out, tmp_path):
    rows = [line.split(",") for line in (out / "history.csv").read_text().splitlines()]
    first = rows[0].index("dissipation")
    (out / "history.csv").write_text("".join(",".join(row[:first]) + "\n" for row in rows))
    edit_checkpoint(
        out / "checkpoints" / "step-00000010",
        lambda content: [content["row"].pop(x) for x in rows[0][first:]],
    )
    found, expected = record(out, 0.2, restart=True).history, record(tmp_path / "unbroken", 0.2).history
    assert list(found) == list(expected)
    for index, name in enumerate(expected):
        known = np.where((index < first) | (np.arange(21) > 10), expected[name], np.nan)
        # A restart starts the solver afresh, which may cost an iteration.
        slack = {"abs": 1} if name == "iterations" else {}
        assert found[name] == pytest.approx(known, nan_ok=True, **slack), name


def test_auto_may_follow_febdf2_but_no_other_scheme_may(out, tmp_path):
    with pytest.raises(ed.InputError, match=r"time\.scheme changed"):
        record(out, 0.2, restart=True, scheme="kadapa")
    found = record(out, 0.2, restart=True, scheme="auto").history
    assert found["tip_uy"] == pytest.approx(record(tmp_path / "unbroken", 0.2).history["tip_uy"], rel=1e-6)
