"""Measures every figure of docs/benchmarks.md, one script after another, and writes that page."""

import argparse
import ast
import json
import os
import platform
import re
import subprocess
import sys
from datetime import date
from importlib.metadata import version
from pathlib import Path

from measuring import Figure

from fleetmend.files.output import write_text
from fleetmend.harness.worker import cpu

HERE = Path(__file__).parent
PAGE = HERE.parent / "docs" / "benchmarks.md"
SCRIPTS = {
    "repair_plan_exact": "repair-plan: exact search",
    "repair_plan_shapes": "repair-plan: hard shapes",
    "repair_plan_edits": "repair-plan: edited models",
    "evaluation_speed": "repair-plan: a heuristic's evaluations",
    "repair_plan_ga": "repair-plan: genetic algorithm",
    "fleet_plan": "fleet-plan: beside the MILP",
    "fleet_plan_tight": "fleet-plan: tight crews",
    "repair_rate_peers": "repair-rate: beside MDP libraries",
    "repair_rate_scale": "repair-rate: at scale",
    "fit_speed": "fit: speed",
    "fit_public": "fit: public logs",
    "fit_coverage": "fit: coverage of the intervals",
    "fit_regression": "fit: inspections and covariates",
    "fit_wear": "fit: wear from readings",
    "fit_doubts": "fit: doubts",
    "imperfect_repair": "fit: imperfect repair",
    "overhaul_speed": "overhaul: speed",
    "overhaul_coverage": "overhaul: coverage of the bootstrap",
    "spares_accuracy": "spares: accuracy",
    "spares_speed": "spares: speed",
    "depot_spares": "depot-spares: speed and memory",
    "on_condition": "on-condition: beside MDP libraries, at scale, and fleets",
    "schedule": "schedule: beside HiGHS and CP-SAT, and at scale",
    "markov_peers": "Markov decision processes: beside MDP libraries",
    "solvers": "Each linear formulation on each solver",
    "formulations": "Formulations: building, and several missions",
    "modeling_public": "Building blocks: published optima",
    "time_limits": "Time limits and refusals",
    "other_solvers": "Time limits on Gurobi, CPLEX and Xpress",
    "soak": "Solvers against enumeration",
    "reading": "Reading and writing tables",
    "startup": "Start-up",
}
PACKAGES = (
    "numpy scipy numba pyomo highspy pyscipopt pymoo repyability mdpsolver pymdptoolbox quantecon surpyval "
    "lifelines ortools pandas"
)
OPENING = """# Benchmarks

The table has the headline figures, each section's worst loss to a peer, and every missed target.
One command measures every figure on this page, each peer in the same run as fleetmend:

```sh
pip install ".[peers]" && python benchmarks/run_all.py --data FOLDER
```

`FOLDER` holds the [public data](../benchmarks/README.md), which is not part of the project.
Times are wall times, with one thread and with compiled code cached. On the shared virtual
machine below they differ by up to a factor of two between runs.
A loss to a peer and a missed target are in **bold**.
"""
HEADLINES = {
    "repair_plan_exact": ("Public instances", "10,000 components"),
    "repair_plan_edits": ("Pairwise rules, dense, 100 c", "Pairwise rules, dense, 10,000"),
    "fleet_plan": ("Fleet-plan, 30 systems", "Fleet-plan, 1,000"),
    "fleet_plan_tight": ("All 40",),
    "repair_rate_peers": ("Queue",),
    "repair_rate_scale": ("1,000,000 states",),
    "fit_speed": ("Power law",),
    "fit_regression": ("12,000",),
    "spares_accuracy": ("Error of aggregation",),
    "depot_spares": ("Depot-spares, 10,000",),
    "on_condition": ("4,096", "10,000,000"),
    "schedule": ("Ten life-limited", "30x10x52", "500x10x104"),
    "markov_peers": ("Replacing two parts, 1,000,000 states, discount 0.999", "Random successors, 1,000,000"),
    "soak": ("",),
}
"""For the opening table: how the case of each headline row begins. The first such row is taken."""

Row = dict[str, str]


def measure(script: str, options: list[str]) -> list[Figure]:
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    command = [sys.executable, str(HERE / f"{script}.py"), *options]
    figures = []
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=os.environ | threads) as process:
        for line in process.stdout or ():
            if line.startswith("{"):  # Some peers print.
                figures.append(Figure(**json.loads(line)))
                print(f"{script}: {figures[-1].case}: {figures[-1].ours}", file=sys.stderr)
    if process.returncode:
        sys.exit(f"{script}.py failed; the page is unchanged")
    return figures


def section(script: str, figures: list[Figure]) -> str:
    method = ast.get_docstring(ast.parse((HERE / f"{script}.py").read_text(encoding="utf-8")))
    rows = [cells(figure) for figure in figures]
    columns = [column for column in rows[0] if any(row[column] for row in rows)]
    lines = [columns, ["---"] * len(columns), *([row[column] for column in columns] for row in rows)]
    table = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    return f"## {SCRIPTS[script]}\n\n[{script}.py](../benchmarks/{script}.py): {method}\n\n{table}\n"


def cells(figure: Figure) -> dict[str, str]:
    verdict = {True: ": met", False: ": **missed**", None: ""}[figure.met]
    return {
        "Case": figure.case[0].upper() + figure.case[1:],
        "fleetmend": figure.ours,
        "Peer": figure.peer,
        "Ratio": f"**{figure.ratio}**" if "slower" in figure.ratio else figure.ratio,
        "Target": figure.target and figure.target + verdict,
    }


def overview(sections: dict[str, str]) -> str:
    """One table of each section's headline rows, its worst loss to a peer, and its missed targets."""
    lines = [["Section", "Case", "fleetmend", "Peer", "Ratio, or missed target"], ["---"] * 5]
    for script in filter(sections.__contains__, SCRIPTS):
        anchor = re.sub(r"[^\w\- ]", "", SCRIPTS[script].lower()).replace(" ", "-")
        link = f"[{SCRIPTS[script]}](#{anchor})"
        for row in notable(rows_of(sections[script]), HEADLINES.get(script, ())):
            verdicts = filter(None, [row.get("Ratio"), is_missed(row) and f"target {row['Target']}"])
            lines.append([link, row["Case"], row["fleetmend"], row.get("Peer", ""), "; ".join(verdicts)])
            link = ""
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def rows_of(text: str) -> list[Row]:
    head, _, *body = (line[2:-2].split(" | ") for line in text.splitlines() if line.startswith("| "))
    return [dict(zip(head, row, strict=True)) for row in body]


def notable(rows: list[Row], headlines: tuple[str, ...]) -> list[Row]:
    chosen = [next((row for row in rows if row["Case"].startswith(start)), None) for start in headlines]
    slower = [row for row in rows if "slower" in row.get("Ratio", "")]
    chosen.append(max(slower, key=lambda row: float(re.sub(r"[*,]|x.*", "", row["Ratio"])), default=None))
    return [row for row in rows if row in chosen or is_missed(row)]


def is_missed(row: Row) -> bool:
    return "**missed**" in row.get("Target", "")


def published() -> tuple[str, dict[str, str]]:
    """The page as it stands: its opening, and its sections by script."""
    head, *texts = re.split(r"\n(?=## )", PAGE.read_text(encoding="utf-8"))
    return re.sub(r"(?m)^(\| .*\n)+\n", "", head), {
        text.split("[", 1)[1].split(".py]")[0]: text for text in texts
    }


def machine() -> str:
    return f"{date.today()}: {cpu()}; Python {platform.python_version()}"


def opening() -> str:
    packages = ", ".join(f"{name} {version(name)}" for name in PACKAGES.split())
    return f"{OPENING}\nMeasured on {machine()}, fleetmend {version('fleetmend')}, {packages}.\n"


def page_of(head: str, sections: dict[str, str]) -> str:
    title, method = head.split("\n\n", 1)
    texts = (sections[script] for script in SCRIPTS if script in sections)
    return "\n".join([f"{title}\n", overview(sections), method, *texts])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of public benchmark data")
    parser.add_argument("--quick", action="store_true", help="small sizes, to try the scripts")
    parser.add_argument("--only", nargs="+", choices=SCRIPTS, help="keep the other scripts' sections")
    arguments = parser.parse_args()
    options = ["--quick"] * arguments.quick + (["--data", str(arguments.data)] if arguments.data else [])
    # The sections that stay were measured on the machine that the page names.
    head, sections = published() if arguments.only else (opening(), {})
    aside = "" if machine() in head else f"\nThis section was measured on {machine()}.\n"
    measured = {script: measure(script, options) for script in arguments.only or SCRIPTS}
    sections |= {script: section(script, figures) + aside for script, figures in measured.items() if figures}
    page = page_of(head, sections)
    if arguments.quick or not arguments.data:  # Only a full-size run may replace the published figures.
        print(page)
    else:
        write_text(PAGE, page)
    sys.exit(any(figure.met is False for figures in measured.values() for figure in figures))


if __name__ == "__main__":
    main()
