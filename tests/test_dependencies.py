"""Every package that the source imports is declared in pyproject.toml."""

import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))


def canonical(requirement):
    return re.sub(r"[-_.]+", "-", re.match(r"[\w.-]+", requirement)[0]).lower()


def imports(path):
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.partition(".")[0]


def test_every_import_is_declared():
    extras = PROJECT["project"]["optional-dependencies"]
    for_users = [each for name, listed in extras.items() if name != "dev" for each in listed]
    declared = set(map(canonical, [*PROJECT["project"]["dependencies"], *for_users]))
    folders = PROJECT["tool"]["setuptools"]["package-dir"].values()
    importers = {
        module: path.relative_to(ROOT)
        for folder in folders
        for path in (ROOT / folder).rglob("*.py")
        for module in imports(path)
        if module not in sys.stdlib_module_names and module != "ampm_bluesky"
    }
    assert {"numpy", "tiled"} <= importers.keys()
    providers = packages_distributions()
    undeclared = {
        module: path
        for module, path in importers.items()
        if not declared & set(map(canonical, providers.get(module, [])))
    }
    assert not undeclared
