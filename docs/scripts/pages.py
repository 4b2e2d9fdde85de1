"""MkDocs hooks: bring the README, the example files and the notebooks into the site."""

import base64
import json
import posixpath
import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[2]


def on_files(files, config):
    def add(name, content):
        files.append(File.generated(config, name, content=content))

    add("index.md", (ROOT / "README.md").read_text("utf-8"))
    add("data/README.md", (ROOT / "data" / "README.md").read_text("utf-8"))
    add("data/unit.toml", (ROOT / "data" / "unit.toml").read_text("utf-8"))
    for path in (ROOT / "notebooks").glob("*.ipynb"):
        add(f"notebooks/{path.stem}.md", "\n\n".join(_notebook(path)))
    return files


def on_page_markdown(markdown, page, **_):
    on_site = page.file.src_uri
    in_clone = {"index.md": "README.md"}.get(on_site, on_site) if page.file.generated_by else f"docs/{on_site}"

    def relink(match):
        """Links are written to work in a clone, where the README and the notebooks lie outside docs/."""
        target = posixpath.normpath(posixpath.join(posixpath.dirname(in_clone), match[1]))
        target = {"README.md": "index.md", "notebooks": "notebooks/main-job.md"}.get(target, target)
        target = target.removeprefix("docs/").replace(".ipynb", ".md")
        return "](" + posixpath.relpath(target, posixpath.dirname(on_site) or ".")

    return re.sub(r"\]\((?!\w+:)([^)#\s]+)", relink, markdown)


def _notebook(path):
    """A notebook's cells and its saved outputs, as Markdown."""
    for cell in json.loads(path.read_text("utf-8"))["cells"]:
        source = "".join(cell["source"])
        yield f"```python\n{source}\n```" if cell["cell_type"] == "code" else source
        for output in cell.get("outputs", ()):
            shown = {kind: "".join(content) for kind, content in output.get("data", {}).items()}
            if "image/png" in shown:
                picture = base64.b64encode(base64.b64decode(shown["image/png"])).decode()
                yield f'<img alt="The plot that this cell draws" src="data:image/png;base64,{picture}">'
            elif "text/html" in shown:
                yield f"<div>{shown['text/html']}</div>"
            else:
                yield f"```text\n{shown.get('text/plain') or ''.join(output['text']).rstrip()}\n```"
