"""Builds the 416 public repair-plan instances from their authors' own files, in a folder that you name.

FOLDER/cases/networks comes from the folder `data` of the repository INFORMSJoC/2024.0842, by Feng, Chen, Che
and Chu. FOLDER/cases/redundancy comes from the table of Fyffe, Hines and Lee in the tests of an installed
RePyability. Each instance takes its reference from public_optima.csv, and one with no row there is left out.
Then run `fleetmend bench FOLDER/cases --methods exact`, or give FOLDER to the other scripts as --data.
"""

import argparse
import ast
import csv
import importlib.util
import json
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from fleetmend import InputError, RepairPlan
from fleetmend.files.output import write_text

Keys = dict[str, Any]

# The minimal paths of each system of "Exact MILP Models for Redundancy Allocation with Mixed Components".
# Its system 10 is not monotone.
PATHS = {
    1: "1-2 3-4 2-3-5 1-4-5",
    2: "1-2 3-4 2-5 4-5",
    3: "1-2 3-5 4-5 2-3-6 2-4-6 1-5-6",
    4: "1-2 3-4-6 3-5-6 2-3-4-7 2-3-5-7 1-6-7",
    5: "1-4-6 2-3-4-6 2-5-6 1-3-5-6 2-7 1-3-7 1-4-5-7",
    6: "1-3-7 2-3-4-5-7 1-4-6-7 2-5-6-7 1-4-8 2-5-8 1-3-6-8",
    7: "1-6 2-4-6 3-4-5-6 2-7 1-4-7 3-5-7 3-8 2-5-8 1-4-5-8",
    8: (
        "1-4-8 2-3-4-8 2-5-8 1-3-5-8 2-6-7-8 1-3-6-7-8 2-6-9 1-3-6-9 1-4-5-6-9 1-4-7-9 2-3-4-7-9 2-5-7-9 "
        "1-3-5-7-9"
    ),
    9: "1-2-4-7-10 3-4-7-10 5-6-7-10 1-2-4-8-10 3-4-8-10 5-6-8-10 1-2-4-9-10 3-4-9-10 5-6-9-10",
    11: (
        "1-4-7-11 2-3-4-7-11 2-5-7-11 1-3-5-7-11 1-4-8-9-11 2-3-4-8-9-11 2-5-8-9-11 1-3-5-8-9-11 "
        "2-6-7-8-10-11 1-3-6-7-8-10-11 2-6-9-10-11 1-3-6-9-10-11 1-4-5-6-9-10-11 2-6-12 1-3-6-12 "
        "1-4-5-6-12 1-4-8-10-12 2-3-4-8-10-12 2-5-8-10-12 1-3-5-8-10-12 1-4-7-9-10-12 2-3-4-7-9-10-12 "
        "2-5-7-9-10-12 1-3-5-7-9-10-12"
    ),
    12: (
        "1-6-11 2-3-4-5-6-11 2-3-7-8-11 1-4-5-7-8-11 2-3-9-10-11 1-4-5-9-10-11 2-3-9-12 1-4-5-9-12 "
        "1-6-7-8-9-12 1-6-10-12 2-3-4-5-6-10-12 2-3-7-8-10-12 1-4-5-7-8-10-12"
    ),
}
FILE_NAME = re.compile(r"rrap_ns(\d+)_(nh\d+)_m2_((?:g[\d.]+_)?seed\d+)\.txt")
SOURCES = {
    "networks": "Feng, Chen, Che and Chu; proved again by branch and bound",
    "redundancy": "dynamic programming, confirmed by MILP",
}


def candidate(subsystem: int, kind: int, reliability: float, cost: float, weight: float) -> Keys:
    names = {"component": f"s{subsystem + 1}", "candidate": f"t{kind + 1}"}
    return names | {"reliability": reliability, "cost": cost, "weight": weight}


def read_network(path: Path, size: int) -> tuple[Keys, list[Keys]]:
    """Counts of resources, subsystems and types; the limits; then tables of reliability and each resource."""
    try:
        numbers = np.array(path.read_text(encoding="utf-8").split(), dtype=float)
        resources, subsystems, kinds = numbers[:3].astype(int)
        tables = numbers[5:].reshape(3, subsystems, kinds)
        if (resources, subsystems) != (2, size):
            raise ValueError(f"it should have 2 resources and {size} subsystems")
    except ValueError as error:
        raise InputError(f"{path}: is not laid out as the published files are: {error}") from None
    rows = [candidate(i, j, *tables[:, i, j].tolist()) for i, j in np.ndindex(subsystems, kinds)]
    return {"cost": float(numbers[3]), "weight": float(numbers[4])}, rows


def networks(published: Path) -> Iterator[tuple[str, Keys]]:
    """A file serves every system with its number of subsystems."""
    for path in sorted(published.rglob("rrap_*.txt")):
        if not (match := FILE_NAME.fullmatch(path.name)):
            continue
        size = int(match[1])
        for system, text in PATHS.items():
            paths = [[f"s{member}" for member in each.split("-")] for each in text.split()]
            if len(set().union(*paths)) == size:
                limits, rows = read_network(path, size)
                name = f"n{size:02}-system{system:02}-{match[2]}-{match[3].replace('_', '-')}"
                yield name, {"limits": limits, "blocks": {"system": {"paths": paths}}, "candidates": rows}


def fyffe_candidates() -> list[Keys]:
    """Read from RePyability's source, none of which is run."""
    package = importlib.util.find_spec("repyability")
    if not (package and package.origin):
        raise InputError("RePyability is not installed; run: pip install repyability==0.15")
    path = Path(package.origin).parent / "tests" / "test_redundancy_options.py"
    for node in ast.parse(path.read_text(encoding="utf-8")).body if path.exists() else ():
        if isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == "BENCHMARK":
            table = ast.literal_eval(node.value)
            return [candidate(i, j, *kind) for i, kinds in enumerate(table) for j, kind in enumerate(kinds)]
    raise InputError(f"{path}: has no table BENCHMARK; run: pip install repyability==0.15")


def redundancy() -> Iterator[tuple[str, Keys]]:
    """With the weight limits of Nakagawa and Miyazaki."""
    rows = fyffe_candidates()
    blocks = {"system": {"series": list(dict.fromkeys(row["component"] for row in rows))}}
    for weight in range(159, 192):
        limits = {"cost": 130, "weight": weight}
        yield f"fyffe-{weight}", {"candidates": rows, "max_copies": 8, "limits": limits, "blocks": blocks}


def build(published: Path, folder: Path) -> int:
    """Nothing is written unless every instance is there and valid. Returns their number."""
    with Path(__file__).with_name("public_optima.csv").open(encoding="utf-8") as file:
        optima = {row["instance"]: float(row["optimum"]) for row in csv.DictReader(file)}
    files = {}
    for suite, instances in {"networks": networks(published), "redundancy": redundancy()}.items():
        for name, keys in instances:
            if name in optima:
                reference = {"objective": optima[name], "tolerance": 1e-9, "source": SOURCES[suite]}
                try:
                    instance = RepairPlan(**keys, reference=reference)
                except InputError as error:
                    raise InputError(f"{name}: {error}") from None
                files[folder / "cases" / suite / f"{name}.json"] = json.dumps(instance.to_dict()) + "\n"
    if missing := sorted(optima.keys() - {path.stem for path in files}):
        raise InputError(f"{published}: has no file for {len(missing)} instances, such as {missing[0]}")
    for path, text in files.items():
        write_text(path, text)
    return len(files)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("published", type=Path, help="the folder data of INFORMSJoC/2024.0842")
    parser.add_argument("folder", type=Path, help="where to write")
    arguments = parser.parse_args()
    try:
        print(f"{build(arguments.published, arguments.folder)} instances in {arguments.folder / 'cases'}")
    except (InputError, OSError) as error:
        sys.exit(f"error: {error}")
