"""A restart notices every part of the physics, and none that a later release adds with a default."""

import shutil
from dataclasses import dataclass

import pytest
from bodies import unit
from support import ROOT

import elastodyn as ed
from elastodyn.discrete import given


@dataclass(frozen=True, kw_only=True)
class LaterMaterial(ed.Material):
    toughness: float = 1.0


@dataclass(frozen=True, kw_only=True)
class LaterRubber(ed.NeoHookean, LaterMaterial):
    pass


@dataclass(frozen=True)
class LaterSupport(ed.Support):
    gap: float = 0.0


def test_fields_that_a_later_release_adds_count_only_once_they_are_set(tmp_path, monkeypatch):
    def run(material, support, **options):
        problem = ed.Problem(unit(), material, [support], initial_velocity=(1, 0))
        simulation = ed.Simulation(problem, end=0.02 if options else 0.01, step=0.01)
        return ed.record(simulation, tmp_path, progress=False, **options)

    run(ed.NeoHookean(shear=1, density=1), ed.Support("xmin", spring=1))
    monkeypatch.setattr(given, "Material", LaterMaterial)
    with pytest.raises(ed.InputError, match="toughness differs"):
        run(LaterRubber(shear=1, density=1, toughness=0), LaterSupport("xmin", spring=1), restart=True)
    with pytest.raises(ed.InputError, match="gap differs"):
        run(LaterRubber(shear=1, density=1), LaterSupport("xmin", spring=1, gap=1e-9), restart=True)
    assert (
        run(LaterRubber(shear=1, density=1), LaterSupport("xmin", spring=1), restart=True).run["steps"] == 2
    )


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"material.prony": [{"g": 0.5, "tau": 1}]}, "material"),
        ({"boundary[0].displacement": None, "boundary[0].velocity": ["t", 0]}, "supports"),
    ],
)
def test_version_1_does_not_resume_with_what_it_cannot_have_had(tmp_path, changes, cause):
    stored = ROOT / "tests" / "stored" / "version-1"
    shutil.copytree(stored / "run", tmp_path / "run")
    simulation = ed.load_case(stored / "case.toml", {"time.end": 2, **changes}).simulation()
    with pytest.raises(ed.InputError, match=f"cannot restart.*{cause}"):
        ed.record(simulation, tmp_path / "run", restart=True, progress=False)
