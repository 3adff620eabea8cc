"""The packages import one way, in the order of the table in docs/architecture.md."""

import re

from support import ROOT


def test_a_package_imports_only_from_those_above_it():
    overview = (ROOT / "docs" / "architecture.md").read_text().partition("\n## ")[0]
    rows = re.findall(r"^\| (`[a-z].*?) \|", overview, re.MULTILINE)
    layers = [name for row in rows for name in re.findall(r"`(\w+)/?`", row)]
    upward = []
    for index, layer in enumerate(layers):
        home = ROOT / "elastodyn" / layer
        for path in home.rglob("*.py") if home.is_dir() else [home.with_suffix(".py")]:
            imported = re.findall(r"^\s*from elastodyn\.(\w+)", path.read_text(), re.MULTILINE)
            upward += [f"{layer}/{path.name}: {name}" for name in imported if name not in layers[: index + 1]]
    assert len(layers) > 10 and upward == []
