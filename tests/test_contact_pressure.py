"""The contact pressure in pictures and as a curve along the boundary, against closed forms."""

import sys

import numpy as np
import pytest
from bodies import CELLS, TIGHT, curved, dimension, report, rubber, slip, unit
from support import cli, python

import elastodyn as ed
from elastodyn.output import rendering
from elastodyn.output.scene import Cut, Scene

FIELD = "contact_pressure"


@pytest.fixture(autouse=True)
def without_opengl(monkeypatch):
    monkeypatch.setattr(rendering, "can_render", lambda: False)


def recorded(problem, folder, **options):
    output = ed.Output(fields=[FIELD, f"peak_{FIELD}"])
    simulation = ed.Simulation(problem, **{"scheme": "static", "frames": 1, "output": output, **options})
    return ed.record(simulation, folder, progress=False, overwrite=True)


def graded(cell, cells):
    """A block of depth 30 below the origin, in which cells grow away from it. In 3D, a wedge of 4°."""
    dim = dimension(cell)
    domain = (ed.rectangle if dim == 2 else ed.box)([0] * dim, [1] * dim, cells, cell=cell)
    x = domain.mesh.geometry.x
    r, depth = 0.6 * np.sinh(4.6 * x[:, 0]), 0.6 * np.sinh(4.6 * (1 - x[:, dim - 1]))
    if dim == 2:
        x[:, :2] = np.column_stack([r, -depth])
    else:
        angle = np.radians(4) * x[:, 1]
        x[:] = np.column_stack([(r + 0.01) * np.cos(angle), (r + 0.01) * np.sin(angle), -depth])
    return ed.Domain(domain.mesh, domain.regions)


@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.slow_variants
def test_hertz_pressure_under_a_cylinder_and_a_sphere(tmp_path, cell):
    """p = p₀ √(1 − r²/a²), with a and p₀ from the force, the radius and E* = 4μ."""
    dim, radius = dimension(cell), 500
    up = np.eye(dim)[-1]
    depth = {2: 0.0055, 3: 0.002}[dim]
    ball = ed.Obstacle(
        name="ball", shape="sphere", centre=radius * up, radius=radius, displacement=-depth * up
    )
    mirrors = ed.Roller(["xmin", "ymin", "ymax"] if dim == 3 else "xmin")
    base = ed.Displacement("xyz"[dim - 1] + "min", [0] * dim)
    domain = graded(cell, [32, 16] if dim == 2 else [32, 1, 16])
    results = recorded(ed.Problem(domain, rubber(), [mirrors, base], obstacles=[ball]), tmp_path, step=1)

    if dim == 2:
        force = -2 * results.history["contact_ball_y"][-1]
        a = np.sqrt(force * radius / np.pi)
        peak = 2 * force / (np.pi * a)
    else:
        force = -90 * results.history["contact_ball_z"][-1]
        a = np.cbrt(3 * force * radius / 16)
        peak = 1.5 * force / (np.pi * a**2)
    curve = results.contact_pressure()
    x, pressure = curve["x"], curve[FIELD]
    error = abs(pressure / peak - np.sqrt(np.maximum(1 - (x / a) ** 2, 0)))
    report(f"Hertz on {cell}: a, errors within 0.8 a and beyond", a, error[x < 0.8 * a].max(), error.max())
    # The error is the mesh's, with about seven cells across the patch. On tetrahedra, cells twice and half
    # as large give 6.6% and 1.7% inside, and 18% and 4% at the edge, where Hertz's slope is infinite.
    assert error[x < 0.8 * a].max() < (0.025 if cell == "tetrahedron" else 0.02) and error.max() < 0.08
    assert set(curve["patch"]) == {1} and pressure.min() == pressure[-1] == 0
    assert curve["s"] == pytest.approx(x - x[0], abs=1e-4)


def pressed(cell, folder):
    """Two layers side by side are squeezed by 20% and then by 10% between a press and a floor."""
    dim = dimension(cell)
    up, stroke = np.eye(dim)[1], ed.Curve([0, 1, 2], [0, -0.2, -0.1])
    moves = [0, stroke, 0][:dim]
    obstacles = [
        ed.Obstacle(name="press", shape="plane", point=up, normal=-up, displacement=moves),
        ed.Obstacle(name="floor", shape="plane", point=0 * up, normal=up),
    ]
    layers = {lambda x: x[0] > 0.49: rubber(density=2), None: rubber()}
    mirrors = [slip(face, dim) for face in ("xmin", "zmin")[: dim - 1]]
    problem = ed.Problem(unit(cell), layers, mirrors, obstacles=obstacles)
    return recorded(problem, folder, end=2, frames=2, solver=TIGHT)


def true_stress(stretch, dim):
    return stretch ** (dim - 4) - stretch**2


@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.slow_variants
def test_an_even_pressure_stays_on_the_faces_that_touch(tmp_path, cell):
    results, dim = pressed(cell, tmp_path), dimension(cell)
    width, stress = 0.9 ** (-1 / (dim - 1)), true_stress(0.9, dim)
    curve = results.contact_pressure()
    assert curve[FIELD] == pytest.approx(stress, rel=1e-5) and curve["s"] == pytest.approx(
        curve["x"], abs=1e-5
    )
    assert curve["y"] == pytest.approx(0.9 * (curve["patch"] - 1), abs=1e-6)
    assert curve["s"][np.diff(curve["patch"], append=3) > 0] == pytest.approx([width, width], rel=1e-5)
    assert results.contact_pressure(peak=True)[f"peak_{FIELD}"] == pytest.approx(
        true_stress(0.8, dim), rel=1e-5
    )

    if dim == 2:
        band = results.figure("body", field=FIELD).axes[0].collections[-1]
        assert np.asarray(band.get_array()) == pytest.approx(stress, rel=1e-5) and band.norm.vmin == 0
        assert set(np.array(band.get_segments())[..., 1].round(6).ravel()) == {0, 0.9}
        return
    for cut, share in ((None, 1), (Cut.parse("x=0.3"), 0.3 / width)):
        surface = Scene.of([results.frame()], np.ones(1), FIELD, 1, cut).surfaces[0]
        shown = surface["shown"][surface.regular_faces]
        areas = surface.compute_cell_sizes()["Area"]
        assert np.nanmin(shown) == 0 and np.isnan(shown).any() == bool(cut)
        assert np.nansum(areas * shown.mean(axis=1)) == pytest.approx(2 * share * width**2 * stress, rel=1e-4)
    with pytest.raises(ed.InputError, match="none that the cut meets"):
        results.figure("contact", cut="y=0.5")
    across = results.contact_pressure(cut="x=0.3")
    assert across["x"] == pytest.approx(0.3) and across["s"].max() == pytest.approx(width, rel=1e-5)


@pytest.mark.slow
def test_plot_writes_the_curve_and_its_numbers(tmp_path):
    one = pressed("triangle", tmp_path / "one")
    python(__file__, tmp_path / "two", ranks=2)
    assert f"{FIELD}.png" in cli("plot", tmp_path / "two", "--no-animation").stdout
    table = np.genfromtxt(tmp_path / "two" / f"{FIELD}.csv", delimiter=",", names=True)
    assert set(table["t"]) == {1, 2}
    for index in (1, 2):
        for name, values in one.contact_pressure(index).items():
            assert table[name][table["t"] == index] == pytest.approx(values, abs=1e-6), name

    (mine := one.folder / f"{FIELD}.csv").write_text("x,p\n")
    with pytest.warns(UserWarning, match=f"{FIELD}.csv was not drawn by elastodyn"):
        one.plot(field=FIELD)
    for name in ("one", "two"):
        pressed("triangle", tmp_path / name)
    assert list(tmp_path.glob(f"*/{FIELD}.*")) == [mine] and mine.read_text() == "x,p\n"


@pytest.mark.slow
def test_a_patch_that_runs_all_round_is_one_closed_curve(tmp_path):
    """A disc with κ = 2μ is shrunk into a bore that is 1% smaller."""

    def disc(x):
        a, b = 2 * x - 1
        return [a * np.sqrt(1 - b * b / 2), b * np.sqrt(1 - a * a / 2)]

    bore = ed.Obstacle(name="bore", shape="sphere", centre=(0, 0), radius=0.99, inside=True, friction=0.5)
    problem = ed.Problem(curved("quadrilateral", 4, disc), ed.NeoHookean(shear=1, bulk=2), obstacles=[bore])
    curve = recorded(problem, tmp_path).contact_pressure()
    assert set(curve["patch"]) == {1} and curve["s"][-1] == pytest.approx(2 * np.pi * 0.99, rel=3e-3)
    assert curve[FIELD] == pytest.approx(2 * (2 + 1 / 3) * 0.01, rel=0.03)


if __name__ == "__main__":
    pressed("triangle", sys.argv[1])
