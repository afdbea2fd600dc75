"""The claims of docs/architecture.md that import-linter cannot check."""

import ast
import re
from pathlib import Path

import pytest

import fleetmend
from fleetmend import modeling, toolkit
from fleetmend.core.registry import is_built_in, problem_names

ROOT = Path(__file__).parent.parent
SOURCE = ROOT / "src" / "fleetmend"
PROBLEMS = list(filter(is_built_in, problem_names()))
FOLDERS = [name.replace("-", "_") for name in PROBLEMS]


@pytest.mark.parametrize("layer", ["cli", "toolkit", "harness", "verbs", "answers", "report"])
def test_no_upper_layer_names_a_problem(layer):
    for path in (SOURCE / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Constant):
                assert node.value not in PROBLEMS, path
            elif isinstance(node, ast.ImportFrom):
                assert not set(node.module.split(".")) & set(FOLDERS), path


def test_each_path_on_the_page_exists():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    paths = re.findall(r"`([\w/.-]+(?:\.pyi?|/))`", page)
    homes = [ROOT, SOURCE, *(SOURCE / folder for folder in FOLDERS)]
    assert len(paths) > 30
    assert [path for path in paths if not any((home / path).exists() for home in homes)] == []


@pytest.mark.parametrize(
    ("package", "file"),
    [(name, file) for name in ("on_condition", "schedule") for file in sorted((SOURCE / name).rglob("*.py"))],
    ids=lambda each: getattr(each, "stem", each),
)
def test_the_newest_problems_need_only_public_names(package, file):
    public = {"fleetmend": {*fleetmend.__all__, "modeling", "toolkit"}}
    public |= {module.__name__: set(module.__all__) for module in (modeling, toolkit)}
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and re.match(rf"fleetmend(?!\.{package})", node.module):
            assert {alias.name for alias in node.names} <= public.get(node.module, set())
        elif isinstance(node, ast.Attribute) and node.attr.startswith("_") and not node.attr.endswith("__"):
            assert ast.unparse(node.value) == "self"
