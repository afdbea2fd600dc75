"""The command that lists each problem's methods and their options."""

import json as json_module
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fleetmend.cli import options
from fleetmend.cli.delivery import printing

if TYPE_CHECKING:
    from fleetmend.core.problem import Method


def methods(
    problem: Annotated[
        str | None, typer.Argument(metavar="[PROBLEM]", help="One problem only. By default, all of them.")
    ] = None,
    json: options.Json = False,
) -> None:
    """List each method's guarantee and options."""
    from fleetmend.core.registry import get_problem, problem_names
    from fleetmend.report.terminal import printable

    names = [problem] if problem else problem_names()
    listed = {name: {method.name: _facts(method) for method in get_problem(name).methods} for name in names}
    with printing():
        if json:
            print(json_module.dumps(listed, default=str))
            return
        for name, described in listed.items():
            print(printable(f"{name} (auto takes the first method that fits)"))
            for method, facts in described.items():
                print("\n  " + printable(f"{method}: {facts['guarantee']}"))
                for key, option in facts["options"].items():
                    default = json_module.dumps(option["default"], default=str)
                    setting = key if option["default"] is None else f"{key}={default}"
                    print(printable(f"    {setting:<18} {option['about']}".rstrip()))
            print()


def _facts(method: "Method") -> dict[str, Any]:
    guarantee = "exact, proves its answer given time" if method.exact else "heuristic, proves no optimum"
    traits = ["depends on the seed"] * method.seeded + ["solves a Pyomo model"] * bool(method.formulate)
    return {
        "exact": method.exact,
        "guarantee": "; ".join([guarantee, *traits]),
        "options": {
            option.name: {"default": option.default, "accepts": option.accepts, "about": option.about}
            for option in method.options
        },
    }
