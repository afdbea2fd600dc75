"""Every name that a user's program may rely on is in surface.txt, and none may go.

Run this file to add new names to the list. Never delete a line.
"""

import inspect
import re
from pathlib import Path

import pyomo.environ as pyo
import typer
from pydantic import BaseModel

import fleetmend
from fleetmend.cli import app
from fleetmend.core.registry import get_problem
from fleetmend.core.validation import records_in

HERE = Path(__file__).parent
RECORD = HERE / "surface.txt"
PROBLEMS = (
    *("repair-rate", "repair-plan", "overhaul", "spares", "contract", "fleet-plan", "depot-spares"),
    "on-condition",
    "schedule",
)


def python_names():
    for name in fleetmend.__all__:
        value = getattr(fleetmend, name)
        yield f"python {name}"
        if inspect.isfunction(value) or name in ("Evaluation", "Method", "Problem", "Solution"):
            for place, parameter in enumerate(inspect.signature(value).parameters.values()):
                positional = parameter.kind is parameter.POSITIONAL_OR_KEYWORD
                yield f"python {name}({parameter.name})" + f" at {place}" * positional
        if name in ("Instance", "Result", "Benchmark"):
            for member, method in inspect.getmembers(value, inspect.isfunction):
                if (
                    not member.startswith(("_", "model_"))
                    and method.__module__.startswith("fleetmend")
                    and method.__doc__
                ):
                    yield f"python {name}.{member}"


def command_names():
    for name, command in typer.main.get_command(app).commands.items():
        yield from (f"command {name} {flag}" for parameter in command.params for flag in parameter.opts)


def keys(record: type[BaseModel], prefix):
    for name, field in record.model_fields.items():
        yield (key := f"{prefix}{field.alias or name}")
        for inner in records_in(field.annotation):
            yield from keys(inner, f"{key}.")


def problem_names():
    for problem in map(get_problem, PROBLEMS):
        yield from keys(problem.instance, f"key {problem.name} ")
        yield from (f"method {problem.name} {method.name}" for method in problem.methods)
        yield from (f"evaluator {problem.name} {name}" for name in problem.evaluators)


def model_names():
    for path in sorted(HERE.glob("format-1/**/*.toml")):
        instance = fleetmend.load(path)
        page = (HERE.parent.parent / "formulations" / f"{instance.problem}.md").read_text(encoding="utf-8")
        for method in get_problem(instance.problem).methods:
            if method.formulate and not method.why_not(instance):
                model = fleetmend.formulate(instance, method.name)
                for part in model.component_objects((pyo.Var, pyo.Expression, pyo.Constraint, pyo.Objective)):
                    if re.search(rf"`{re.escape(part.name)}[`\[]", page):
                        yield f"model {instance.problem} {method.name} {part.name}"


def surface():
    return {*python_names(), *command_names(), *problem_names(), *model_names()}


def test_no_public_name_has_gone_and_none_came_unnoticed():
    recorded, present = set(RECORD.read_text().splitlines()), surface()
    assert sorted(recorded - present) == [], "users' programs rely on these"
    assert sorted(present - recorded) == [], f"if these are meant to be public, run {__file__}"


if __name__ == "__main__":
    names = surface() | set(RECORD.read_text().splitlines())
    RECORD.write_text("".join(f"{name}\n" for name in sorted(names)))
