import io
import shutil
import subprocess

import openpyxl
import pytest


@pytest.fixture(scope="session")
def recalculate(tmp_path_factory):
    """Gives workbooks back as LibreOffice calculates them. Saving with openpyxl first drops every stored value."""
    program = shutil.which("soffice")
    if not program:
        pytest.skip("LibreOffice (soffice) is not installed.")
    profile = tmp_path_factory.mktemp("profile").as_uri()

    def run(books):
        folder = tmp_path_factory.mktemp("books")
        paths = {name: folder / f"{number}.xlsx" for number, name in enumerate(books)}
        for name, book in books.items():
            (openpyxl.load_workbook(io.BytesIO(book)) if isinstance(book, bytes) else book).save(paths[name])
        options = [f"-env:UserInstallation={profile}", "--headless", "--convert-to", "xlsx", "--outdir", folder / "out"]
        subprocess.run([program, *options, *paths.values()], check=True, capture_output=True, timeout=300)
        return {
            name: openpyxl.load_workbook(folder / "out" / path.name, data_only=True) for name, path in paths.items()
        }

    return run
