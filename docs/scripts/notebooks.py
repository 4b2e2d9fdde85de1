"""Runs the notebooks, or those that are named, and stores each with its new outputs. Some need the public data."""

import os
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

ROOT = Path(__file__).parents[2]


def refresh(path):
    notebook = nbformat.read(path, as_version=4)
    kept = dict(notebook.metadata)  # a run would add this machine's version of Python
    NotebookClient(notebook, timeout=1800, record_timing=False, resources={"metadata": {"path": path.parent}}).execute()
    notebook.metadata = nbformat.from_dict(kept)
    nbformat.write(notebook, path)


if __name__ == "__main__":
    data = Path(os.environ.get("PEMS_REFERENCE_DATA", ROOT.parent / "shared" / "data"))
    os.environ["PEMS_REFERENCE_DATA"] = str(data.resolve())
    for each in list(map(Path, sys.argv[1:])) or sorted((ROOT / "notebooks").glob("*.ipynb")):
        refresh(each)
