"""The pictures of reactions, loading, cuts and obstacles, and results in a notebook."""

import shutil

import numpy as np
import pytest
import ufl
from bodies import rubber, unit
from matplotlib.text import Text
from PIL import Image
from support import ROOT

import elastodyn as ed
from elastodyn.output import rendering
from elastodyn.output.obstacle_shapes import obstacle_surface
from elastodyn.output.scene import Cut, Scene


@pytest.fixture(autouse=True)
def without_opengl(monkeypatch):
    monkeypatch.setattr(rendering, "can_render", lambda: False)


def twist(folder, **options):
    def turned(x, t):
        c, s = ufl.cos(0.6 * t), ufl.sin(0.6 * t)
        return [(c - 1) * x[0] - s * x[1], s * x[0] + (c - 1) * x[1], -0.2 * t]

    bar = ed.box((-1, -1, 0), (1, 1, 3), (2, 2, 2))
    problem = ed.Problem(bar, rubber(), [ed.Displacement("zmin", (0, 0, 0)), ed.Displacement("zmax", turned)])
    return ed.record(
        ed.Simulation(problem, scheme="static", end=1, frames=2), folder, progress=False, **options
    )


@pytest.fixture(scope="module")
def twisted(tmp_path_factory):
    return twist(tmp_path_factory.mktemp("twisted"))


def test_loading_pairs_each_force_with_the_motion_that_it_works_on(twisted):
    history, (force, torque) = twisted.history, twisted.figure("loading").axes
    expected = [(-0.2, "reaction_zmax_z"), (0.6, "reaction_zmax_mz")]
    for axes, (rate, column) in zip((force, torque), expected, strict=True):
        assert axes.lines[0].get_xydata() == pytest.approx(
            np.column_stack([rate * history["t"], history[column]])
        )
    panels = {axes.get_ylabel(): axes.lines for axes in twisted.figure("reactions").axes}
    assert len(panels) == 4 and panels["moment at zmin"][-1].get_ydata() == pytest.approx(
        history["reaction_zmin_mz"]
    )


def test_a_cut_shows_the_inside_and_a_wrong_one_is_named(twisted):
    surface = Scene.of([twisted.frame(0)], np.zeros(1), "J", 1, Cut.parse("Z = 1")).surfaces[0]
    assert surface.bounds[4:] == pytest.approx((0, 1), abs=1e-4) and surface.area == pytest.approx(
        16, rel=1e-4
    )
    above = Scene.of([twisted.frame(0)], np.zeros(1), "J", 1, Cut.parse("z=1"), (0, 0, -1))
    assert above.surfaces[0].bounds[4:] == pytest.approx((1, 3), abs=1e-4) and not above.is_flat
    for options, cause in (
        ({"view": (0, 0, 0)}, "must not be zero"),
        ({"cut": "w"}, "cut must be x, y or z"),
        ({"cut": "z=9"}, "misses the body, which lies between .* and 2.8"),
        ({"limits": (1, 0)}, "upper limit must be above 1"),
        ({"frame": 3}, "no frame 3"),
    ):
        with pytest.raises(ed.InputError, match=cause):
            twisted.figure("body", **options)


@pytest.mark.slow
def test_names_are_shown_as_they_were_written(tmp_path):
    def texts(results):
        figure = results.figure()
        figure.draw_without_rendering()
        return {text.get_text() for text in figure.findobj(Text)}

    output = ed.Output(
        fields=["J"],
        statistics=[ed.Statistic("J", name="_evergreen")],
        volumes=[ed.Volume("ymax", name="_gap")],
    )
    problem = ed.Problem(unit(), rubber(), [ed.Displacement("xmin", (0, 0))])
    simulation = ed.Simulation(problem, end=0.01, probes={"_tip": (1, 1)}, output=output)
    results = ed.record(simulation, tmp_path, progress=False)
    assert texts(results) >= {"_tip", "displacement of _tip", "_evergreen", "_gap"}
    # A heading can be edited afterwards. As mathematics, this one could not even be parsed.
    path = tmp_path / "history.csv"
    path.write_text(path.read_text().replace("_tip", "$a^$"))
    assert r"\$a^\$" in texts(ed.Results(tmp_path))


@pytest.mark.slow
def test_a_users_picture_is_neither_replaced_nor_removed(tmp_path):
    Image.new("RGB", (4, 4)).save(mine := tmp_path / "reactions.png")
    content = mine.read_bytes()
    with pytest.warns(UserWarning, match="reactions.png was not drawn by elastodyn"):
        paths = twist(tmp_path).plot(animate=False)
    assert list(paths) == ["history", "body", "loading", "cut"]
    twist(tmp_path, overwrite=True)
    assert list(tmp_path.glob("*.png")) == [mine] and mine.read_bytes() == content


@pytest.mark.slow
def test_an_earlier_releases_results_are_drawn_and_shown(tmp_path):
    results = ed.Results(shutil.copytree(ROOT / "tests/stored/version-1-layered/run", tmp_path / "<b>run"))
    assert list(results.plot()) == ["history", "body", "animation", "reactions", "loading"]
    with pytest.raises(ed.InputError, match="no frames of a 3D body"):
        results.figure("cut")
    shown = results._repr_html_()
    assert "completed" in shown and "data:image/png;base64,iVBOR" in shown and "&lt;b&gt;run" in shown


@pytest.mark.parametrize("height", [0, 1], ids=["2D", "3D"])
def test_obstacles_are_drawn_where_they_are(height):
    box, offset, dim = np.array([[0, 0, 0], [1, 1, height]], float), np.array([0.5, 0, 0]), 2 + height

    def points(**obstacle):
        return obstacle_surface(obstacle, offset, box).points[:, :dim] - offset[:dim]

    depth = points(shape="plane", point=[2, 0, 0][:dim], normal=[-3, 4, 0][:dim])[:, :2] @ [-0.6, 0.8] + 1.2
    assert depth.min() > -0.1 and depth.max() == pytest.approx(0, abs=2e-3)
    ball = points(shape="sphere", centre=[1] * dim, radius=2)
    assert np.linalg.norm(ball - 1, axis=1).max() == pytest.approx(2)
    if height:
        roller = points(shape="cylinder", centre=[0, 9, 3], radius=2, axis=[0, 5, 0])
        assert np.hypot(roller[:, 0], roller[:, 2] - 3) == pytest.approx(2)
        assert roller[:, 1].min() < 0 and 1 < roller[:, 1].max() < 2
