"""Results as a notebook shows them."""

import base64
import html
from collections.abc import Mapping
from typing import Any


def as_html(title: str, run: Mapping[str, Any], contents: Mapping[str, str], picture: bytes | None) -> str:
    facts = {
        "status": ": ".join(filter(None, [run.get("status"), run.get("message")])),
        "scheme": run.get("scheme"),
        "size": f"{run.get('cells', 0):,} cells, {run.get('unknowns', 0):,} unknowns",
        **contents,
        **{f"warning {number}": text for number, text in enumerate(run.get("warnings", ()), 1)},
    }
    left = 'style="text-align: left"'
    rows = "".join(
        f"<tr><th {left}>{name}</th><td {left}>{html.escape(str(text))}</td></tr>"
        for name, text in facts.items()
    )
    image = (
        f'<img alt="history" src="data:image/png;base64,{base64.b64encode(picture).decode()}">'
        if picture
        else ""
    )
    return f"<div><b>{html.escape(title)}</b><table>{rows}</table>{image}</div>"
