"""The scripts need peers and an idle computer, so only their use of the package is checked here."""

import ast
import pkgutil
from pathlib import Path

import pytest

FOLDER = Path(__file__).parent.parent / "benchmarks"


@pytest.mark.parametrize("script", sorted(FOLDER.glob("*.py")), ids=lambda path: path.stem)
def test_its_imports_resolve_and_one_command_runs_it(script):
    for node in ast.walk(ast.parse(script.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("fleetmend"):
            for name in node.names:
                pkgutil.resolve_name(f"{node.module}.{name.name}")
    tools = ("measuring", "public_suites", "run_all", "simulated_logs")
    assert script.stem in tools or f'"{script.stem}"' in (FOLDER / "run_all.py").read_text()
