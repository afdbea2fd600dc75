"""A model's sets, parameters, variables and constraints, each with its meaning and size."""

from collections import Counter
from typing import Any

import pyomo.environ as pyo

from fleetmend.core.edits import Model, provenance_of
from fleetmend.core.formatting import counted
from fleetmend.core.view import Section, View
from fleetmend.solvers.mathprog.outcome import goal_of
from fleetmend.solvers.mathprog.program import compile_model

KINDS = {
    "sets": (pyo.Set, pyo.RangeSet),
    "parameters": (pyo.Param,),
    "variables": (pyo.Var,),
    "expressions": (pyo.Expression,),
    "objective": (pyo.Objective,),
    "constraints": (pyo.Constraint, pyo.SOSConstraint),
}


def listing_of(model: Model) -> dict[str, Any]:
    """The model as JSON: what a solver is given, and each component in the order in which it was declared."""
    provenance = provenance_of(model)
    program = compile_model(model)
    return {
        "method": provenance and provenance.method,
        "sense": "min" if goal_of(model).is_minimizing() else "max",
        "linear": program.is_linear,
        "size": {
            "variables": len(program.variables),
            "integers": int(program.integer.sum()),
            "constraints": len(program.constraints),
            "nonlinear_constraints": len(program.nonlinear),
            "nonzeros": int((program.coefficients != 0).sum()),
        },
        **{title: _components(model, kinds) for title, kinds in KINDS.items()},
    }


def _components(model: Model, kinds: tuple[Any, ...]) -> list[dict[str, Any]]:
    """One entry for each component. Those of like blocks, such as one for each system, are added up."""
    entries: dict[str, dict[str, Any]] = {}
    domains: dict[str, Counter[str]] = {}
    for component in model.component_objects(kinds, active=True):
        name = _name_without_indices(component)
        entry = entries.setdefault(
            name, {"name": name, "over": _index_sets(component), "size": 0, "meaning": component.doc or ""}
        )
        entry["size"] += len(component)
        if component.ctype is pyo.Var:
            domains.setdefault(name, Counter()).update(map(_domain_of, component.values()))
    for name, counts in domains.items():
        entries[name]["domain"] = " or ".join(counts)
    return list(entries.values())


def _name_without_indices(component: Any) -> str:
    names = [component.local_name]
    block = component.parent_block()
    while block.parent_block() is not None:
        names.append(block.parent_component().local_name)
        block = block.parent_block()
    return ".".join(reversed(names))


def _index_sets(component: Any) -> list[str]:
    """The named sets that index a component. Indices that were given as a list have no name."""
    if not component.is_indexed():
        return []
    subsets = list(component.index_set().subsets())
    return [each.local_name for each in subsets] if all(map(_is_named, subsets)) else ["…"]


def _is_named(index_set: Any) -> bool:
    block = index_set.parent_block()
    return block is not None and block.component(index_set.local_name) is index_set


def _domain_of(variable: Any) -> str:
    if variable.is_binary():
        return "binary"
    return "integer" if variable.is_integer() else "real"


def view_of(listing: dict[str, Any]) -> View:
    size = listing["size"]
    kind = "linear" if listing["linear"] else "nonlinear"
    if size["integers"]:
        kind = f"mixed-integer {kind}"
    headline = (
        f"The model of {listing['method']} is a {kind} program. A solver is given "
        f"{counted(size['variables'], 'variable')} ({size['integers']:,} integer), "
        f"{counted(size['constraints'], 'constraint')} and {counted(size['nonzeros'], 'linear coefficient')}."
    )
    sections = []
    for title in KINDS:
        if not listing[title]:
            continue
        columns = ("Name", "Size", *(["Domain"] if title == "variables" else []), "Meaning")
        rows = [_cells(entry) for entry in listing[title]]
        if title == "objective":
            title += " to minimise" if listing["sense"] == "min" else " to maximise"
        sections.append(Section(title.capitalize(), rows, columns))
    return View(headline, sections)


def _cells(entry: dict[str, Any]) -> list[str]:
    name = entry["name"] + (f"[{', '.join(entry['over'])}]" if entry["over"] else "")
    domain = [entry["domain"]] if "domain" in entry else []
    return [name, f"{entry['size']:,}", *domain, entry["meaning"]]
