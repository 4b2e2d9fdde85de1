"""What import-linter's layers do not cover: circles among files, and crowded folders."""

from graphlib import TopologicalSorter
from pathlib import Path

import grimp

import pems

PACKAGES = ("pems", "certification", "envelopes", "sensor_eval")


def test_no_files_import_one_another_in_a_circle():
    """Imports inside functions and for type checking count too. A circle raises, and names its files."""
    graph = grimp.build_graph(*PACKAGES, cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(TopologicalSorter(imports).static_order())) > 200


def test_each_package_says_what_belongs_in_it_and_is_not_crowded():
    for init in Path(pems.__file__).parent.rglob("__init__.py"):
        assert init.read_text("utf-8").startswith('"""'), init
        assert init.parent.name == "commands" or len(list(init.parent.glob("[!_]*.py"))) <= 16, init.parent
