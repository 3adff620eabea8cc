"""The manual's examples and the notebooks run, and the manual covers the interface."""

import re
import shlex
import sys
import tomllib

import nbclient
import nbformat
import pytest
from support import ROOT, cli, python

import elastodyn as ed
from elastodyn.case import schema
from elastodyn.fitting import fit_file

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
REFERENCE = ("case-file", "materials", "contact", "fitting", "harmonic")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def with_blocks(language):
    return pytest.mark.parametrize(
        "page", [page for page in PAGES if blocks(page, language)], ids=lambda p: p.name
    )


@with_blocks("python")
@pytest.mark.slow
def test_python_examples(page, tmp_path):
    (tmp_path / "example.py").write_text("\n".join(blocks(page, "python")))
    python("example.py", cwd=tmp_path)


@with_blocks("toml")
@pytest.mark.slow
def test_case_examples(page, tmp_path):
    """A whole case runs. A fragment must fit the schema, in place of that part of a built-in case."""
    for text in blocks(page, "toml"):
        example = tomllib.loads(text)
        if "test" in example:
            for table in example["test"]:
                keys = fit_file.SIMULATED if "case" in table else schema.defaults(ed.MaterialTest)
                assert table.keys() <= keys.keys()
        elif {"mesh", "material", "time"} <= example.keys():
            (tmp_path / "case.toml").write_text(text)
            simulation = ed.load_case(tmp_path / "case.toml").simulation()
            assert simulation.run()["energy"].max() > 0
        else:
            if "material" in example:
                example["material"].setdefault("density", 1)
            assert ed.load_case("twisting-column", example).settings.keys() >= example.keys()


@pytest.mark.slow
def test_the_restart_example(tmp_path):
    (commands,) = blocks(ROOT / "docs" / "output.md", "sh")
    for line in commands.splitlines():
        launcher, _, arguments = line.partition("elastodyn ")
        cli(*shlex.split(arguments), ranks=2 if launcher else 1, cwd=tmp_path)
    assert ed.Results(tmp_path / "cook").times[-1] == 10


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
@pytest.mark.slow
def test_notebooks(path, tmp_path, monkeypatch):
    monkeypatch.setenv("JUPYTER_PATH", f"{sys.prefix}/share/jupyter")
    notebook = nbformat.read(path, as_version=4)
    nbclient.execute(notebook, cwd=tmp_path, timeout=600)
    assert any(
        "image/png" in output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])
    )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings], anchor


def test_every_public_name_and_case_key_is_documented():
    interface = (ROOT / "docs" / "python.md").read_text()
    assert [name for name in ed.__all__ if not re.search(rf"`{name}\b", interface)] == []
    tables = [
        *schema.SECTIONS.values(),
        *schema.SHAPES.values(),
        schema.MESH_FILE,
        schema.BOUNDARY,
        schema.OBSTACLE,
        schema.CURVE,
        schema.HARMONIC,
        fit_file.OPTIONS,
        fit_file.SIMULATED,
        schema.defaults(ed.MaterialTest),
    ]
    tables += [schema.defaults(material) for material in schema.MATERIALS.values()]
    reference = "".join((ROOT / "docs" / f"{page}.md").read_text() for page in REFERENCE)
    assert [
        key for table in tables for key in table if not re.search(rf"[`.]{key}`|\b{key} =", reference)
    ] == []
