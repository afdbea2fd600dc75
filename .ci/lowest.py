"""Try the lowest versions that pyproject.toml allows.

`pins` prints them as constraints for pip. Where they are installed, `solve` solves the bundled instances.
"""

import json
import math
import re
import subprocess
import sys
import tomllib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parent.parent
FURTHER_METHODS = {"egyptair": ("lp",), "three-engines": ("milp", "minlp", "ga")}
"""The default methods seldom reach Pyomo, HiGHS, SCIP or pymoo."""


def pins() -> Iterator[str]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    for requirement in project["dependencies"]:
        floor = re.match(r"([\w.-]+)>=([\w.]+)", requirement)
        if not floor:
            sys.exit(f"pyproject.toml: {requirement!r} should begin with its lowest version, as name>=1.2")
        yield f"{floor[1]}=={floor[2]}"


def fault(path: Path, method: str, reference: Any) -> str | None:
    """What is wrong with the command's answer, if anything."""
    command = [sys.executable, "-m", "fleetmend", "solve", str(path), "--method", method, "--json"]
    finished = subprocess.run(command, capture_output=True, text=True, check=False)
    if finished.returncode:
        return f"exit status {finished.returncode}\n{finished.stderr}"
    try:
        answer = json.loads(finished.stdout)
    except ValueError:
        return f"standard output is not JSON\n{finished.stdout[:300]}"
    if reference is None or method == "ga":
        return None if answer["decision"] else "no decision"
    if answer["status"] != "optimal":
        return f"{answer['status']}, and not optimal"
    if not math.isclose(answer["objective"], reference.objective, rel_tol=reference.tolerance):
        return f"{answer['objective']}, and not {reference.objective}"
    return None


def solve() -> None:
    import fleetmend

    runs = [
        (path, method, fleetmend.load(path).reference)
        for path in sorted(ROOT.glob("instances/*.toml"))
        for method in ("auto", *FURTHER_METHODS.get(path.stem, ()))
    ]
    with ThreadPoolExecutor(2) as pool:
        faults = list(pool.map(lambda run: fault(*run), runs))
    for (path, method, _), found in zip(runs, faults, strict=True):
        if found:
            print(f"{path.name}, by {method}: {found}", file=sys.stderr)
    print(f"{faults.count(None)} of {len(runs)} solves are right at the lowest versions")
    sys.exit(any(faults))


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["pins"]:
            print(*pins(), sep="\n")
        case ["solve"]:
            solve()
        case _:
            sys.exit(__doc__)
