"""What import-linter's contracts cannot say of the source's shape."""

import ast
import graphlib
from pathlib import Path

import grimp

ROOT = Path(__file__).parents[1]
SOURCES = [
    path
    for folder in ("ampm_bluesky", "devices", "plans", "ioc_sim")
    for path in (ROOT / folder).rglob("*.py")
]


def test_no_modules_import_each_other_even_inside_functions():
    graph = grimp.build_graph("ampm_bluesky", cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    order = list(graphlib.TopologicalSorter(imports).static_order())  # raises with the cycle
    assert order.index("ampm_bluesky.errors") < order.index("ampm_bluesky.cli.app")


def test_no_private_name_is_imported():
    private = [
        f"{path.relative_to(ROOT)}: {part}"
        for path in SOURCES
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("ampm_bluesky")
        for part in (*node.module.split("."), *(alias.name for alias in node.names))
        if part.startswith("_") and not part.startswith("__")
    ]
    assert SOURCES
    assert private == []
