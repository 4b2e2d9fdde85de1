"""Every notebook is stored with its outputs, and still runs from top to bottom."""

import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

FOLDER = Path(__file__).parents[1] / "notebooks"
each_notebook = pytest.mark.parametrize("path", sorted(FOLDER.glob("*.ipynb")), ids=lambda path: path.stem)


def draws(notebook):
    return any("image/png" in out.get("data", {}) for cell in notebook.cells for out in cell.get("outputs", ()))


@each_notebook
def test_it_is_stored_as_one_clean_run(path):
    notebook = nbformat.read(path, as_version=4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1)) and draws(notebook)
    outputs = [out for cell in cells for out in cell.outputs]
    assert not [out for out in outputs if out.output_type == "error" or out.get("name") == "stderr"]
    texts = [out.get("text") or out.data.get("text/plain", "") for out in outputs]
    assert not [text for text in texts if re.search(r"(^|[\s'\"])(/\w+/|[A-Z]:\\)", text)], "It shows a local path."


@each_notebook
def test_it_runs(path, request, monkeypatch):
    if "PEMS_REFERENCE_DATA" in path.read_text("utf-8"):
        monkeypatch.setenv("PEMS_REFERENCE_DATA", str(request.getfixturevalue("reference_data")))
    notebook = nbformat.read(path, as_version=4)
    assert draws(NotebookClient(notebook, timeout=300, resources={"metadata": {"path": FOLDER}}).execute())
