"""What an editor sees: signatures, typed decisions, and the manual's examples under mypy."""

import ast
import inspect
import pydoc
import re
import subprocess
import sys
from keyword import iskeyword
from pathlib import Path

import pytest

import fleetmend
from fleetmend.core.instance import CommonKeys

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *ROOT.glob("docs/**/*.md"), *ROOT.glob("formulations/**/*.md")]
PACKAGES = [value for name in fleetmend.__all__ if inspect.ismodule(value := getattr(fleetmend, name))]
PUBLIC = [getattr(package, name) for package in PACKAGES for name in package.__all__]
RECORDS = [kind for kind in PUBLIC if inspect.isclass(kind) and issubclass(kind, fleetmend.Record)]
MISTAKES = """\
import fleetmend
from fleetmend.repair_rate import Mode

contract = fleetmend.Contract(mtbf=1, availability=0.9, confidence=0.9, name="right")
rate: float = fleetmend.solve(contract).decision["repair_rate"]
fleetmend.slove(contract)  # wrong
fleetmend.Contract(mtfb=1, availability=0.9, confidence=0.9)  # wrong
fleetmend.solve(contract).decision["rate"]  # wrong
fleetmend.solve(contract).objectve  # wrong
label: str = fleetmend.evaluate(contract, {"repair_rate": 1}).decision["repair_rate"]  # wrong
Mode(mode="fast", rate=1, price=2)  # wrong
"""


def keys_of(kind):
    keys = {name: info.alias or name for name, info in kind.model_fields.items()}
    return {name if iskeyword(key) else key for name, key in keys.items()}


@pytest.mark.parametrize("kind", RECORDS, ids=lambda kind: kind.__name__)
def test_help_and_type_checkers_see_every_key(kind):
    heading = pydoc.render_doc(kind, renderer=pydoc.plaintext).split(" |  \n")[0]
    assert all(f"{key}: " in heading for key in keys_of(kind))
    for node in ast.walk(ast.parse(inspect.getsource(kind))):
        if isinstance(node, ast.FunctionDef) and node.name == "__init__":
            common = CommonKeys.__annotations__ if issubclass(kind, fleetmend.Instance) else ()
            assert {*(argument.arg for argument in node.args.kwonlyargs), *common} == keys_of(kind)


def test_mypy_accepts_the_manual_and_marks_each_mistake(tmp_path):
    for page in PAGES:
        if blocks := re.findall(r"^```python\n(.*?)^```$", page.read_text("utf-8"), re.MULTILINE | re.DOTALL):
            stem = f"{page.parent.name}_{page.stem}".replace("-", "_")
            (tmp_path / f"page_{stem}.py").write_text("\n".join(blocks), "utf-8")
    (tmp_path / "mistakes.py").write_text(MISTAKES)
    # Other libraries' own types are not at stake, and reading them takes most of the time.
    (tmp_path / "mypy.ini").write_text(
        "[mypy]\nignore_missing_imports = True\nfollow_imports = silent\n"
        "[mypy-matplotlib.*,numba.*,scipy.*,highspy.*,pyscipopt.*,pymoo.*,"
        "pandas.*,rich.*,typer.*,distributed.*,pyarrow.*,jinja2.*]\n"
        "follow_imports = skip\nfollow_imports_for_stubs = True\n"
    )
    command = [sys.executable, "-m", "mypy", ".", *ROOT.glob("formulations/examples/*.py")]
    output = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    wrong = [number for number, line in enumerate(MISTAKES.splitlines(), 1) if line.endswith("# wrong")]
    assert set(re.findall(r"^(\S+:\d+): error", output, re.MULTILINE)) == {
        f"mistakes.py:{n}" for n in wrong
    }, output


def public_functions():
    """Each public function, and each public method of a public class."""
    modules = [fleetmend, *filter(inspect.ismodule, (getattr(fleetmend, name) for name in fleetmend.__all__))]
    for value in (getattr(module, name) for module in modules for name in module.__all__):
        if inspect.isfunction(value):
            yield value
        elif inspect.isclass(value) and value.__module__.startswith("fleetmend"):
            members = inspect.getmembers(value, inspect.isroutine)
            for name, member in members:
                own = getattr(member, "__module__", None) or ""
                if not name.startswith(("_", "model_")) and own.startswith("fleetmend") and member.__doc__:
                    yield member


def test_public_functions_document_their_parameters():
    missing = {
        f"{function.__qualname__}({name})"
        for function in public_functions()
        for name in inspect.signature(function).parameters
        if name != "self" and not re.search(rf"^ +\**{name}: ", function.__doc__ or "", re.MULTILINE)
    }
    assert sorted(missing) == []
