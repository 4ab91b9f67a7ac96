"""Every library that the source imports is one that an installation is sure to have."""

import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

ROOT = Path(__file__).parents[3]
# `dask[distributed]` holds the two at the same release.
BROUGHT_BY = {"distributed": "dask"}


def plain(requirement):
    return re.sub(r"[_.]", "-", re.match(r"[\w.-]+", requirement)[0]).lower()


def imported(folder):
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield node.module.partition(".")[0]


def test_every_imported_library_is_declared():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    project, providers = settings["project"], packages_distributions()
    extras = project["optional-dependencies"]
    optional = (item for name in ("control", "opcua", "s3") for item in extras[name])
    declared = set(map(plain, [*project["dependencies"], *optional]))
    folders = settings["tool"]["setuptools"]["package-dir"].values()
    names = {name for folder in folders for name in imported(folder)} - sys.stdlib_module_names
    assert {"numpy", "prefect"} <= names
    libraries = {name: providers.get(BROUGHT_BY.get(name, name), [name]) for name in names}
    assert [name for name in names if declared.isdisjoint(map(plain, libraries[name]))] == []
