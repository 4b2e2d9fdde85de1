"""A document as one self-contained HTML file, or as PDF."""

import base64
import json
import tempfile
from collections.abc import Callable
from dataclasses import asdict
from importlib.resources import files
from itertools import count
from pathlib import Path
from typing import Any

from pems.reports.render.document import Block, Document, Plot, made_with
from pems.reports.render.plotting import to_svg

_TEMPLATES = files("pems.reports.render") / "templates"


def _content(document: Document, place: Callable[[bytes, int], str]) -> dict[str, Any]:
    """Plain values, which both templates treat as text. `place` stores a picture and gives its address."""
    numbers = count(1)

    def plain(block: Block) -> dict[str, Any]:
        if isinstance(block, Plot):
            number = next(numbers)
            return {"kind": "Plot", "source": place(to_svg(block), number), "number": number, "caption": block.caption}
        return {"kind": type(block).__name__, **asdict(block)}

    return {
        "title": document.title,
        "subtitle": document.subtitle,
        "simulated": document.simulated,
        "made": made_with(),
        "opening": [plain(block) for block in document.opening],
        "sections": [
            {"title": s.title, "clause": s.clause, "new_page": s.new_page, "blocks": [plain(b) for b in s.blocks]}
            for s in document.sections
            if s.blocks
        ],
    }


def to_html(document: Document) -> bytes:
    import jinja2

    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    template = environment.from_string((_TEMPLATES / "report.html").read_text("utf-8"))
    content = _content(document, lambda svg, _: "data:image/svg+xml;base64," + base64.b64encode(svg).decode())
    return template.render(content).encode("utf-8", "replace")


def to_pdf(document: Document) -> bytes:
    import matplotlib
    import typst

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def place(svg: bytes, number: int) -> str:
            (folder / f"{number}.svg").write_bytes(svg)
            return f"{number}.svg"

        content = json.dumps(_content(document, place), ensure_ascii=False)
        (folder / "content.json").write_bytes(content.encode("utf-8", "replace"))
        (folder / "report.typ").write_bytes((_TEMPLATES / "report.typ").read_bytes())
        # matplotlib brings DejaVu, so the report looks the same on a machine with no fonts.
        fonts = str(Path(matplotlib.get_data_path(), "fonts", "ttf"))
        return bytes(typst.compile(str(folder / "report.typ"), root=name, font_paths=[fonts]))
