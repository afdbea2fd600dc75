"""Pyomo models for the user: build one, or write one to a file."""

from contextlib import nullcontext
from os import PathLike
from pathlib import Path

from fleetmend.core.edits import Model, Provenance, provenance_of, set_provenance
from fleetmend.core.instance import Instance, prefix
from fleetmend.core.problem import Method
from fleetmend.core.registry import choose_method, problem_of
from fleetmend.errors import InputError, format_list
from fleetmend.solvers.mathprog.solver_table import solver_named

FORMATS = (".lp", ".mps", ".nl")


def formulate(instance: Instance, method: str | None = "auto") -> Model:
    """The Pyomo model of an instance, to inspect, or to edit and pass to `solve`.

    Args:
        instance: The instance, from `load` or a problem's class.
        method: The method whose model to build. "auto" takes the first that fits.
    """
    return build(instance, choose_method(instance, method, with_model=True))


def export(instance: Instance, path: str | PathLike[str], method: str | None = "auto") -> Path:
    """Write the Pyomo model for another solver, and return the path of its key.

    The key is a CSV file beside the model. It maps the file's names to the instance's, and says if the
    objective had to be negated or scaled.

    Args:
        instance: The instance, from `load` or a problem's class.
        path: A ``.lp`` or ``.mps`` file for a linear model, or a ``.nl`` file for any.
        method: The method whose model to write. "auto" takes the first that the format can hold.
    """
    key, _ = write_export(instance, Path(path), method)
    return key


def write_export(instance: Instance, path: Path, method: str | None) -> tuple[Path, list[str]]:
    """Export, and return the key's path and what one must know to read the optimum."""
    from fleetmend.solvers.export import is_linear, write_model

    if path.suffix.lower() not in FORMATS:
        raise InputError(f"{path}: a model is written as {format_list(FORMATS)}")
    first = choose_method(instance, method, with_model=True)
    others = problem_of(instance).methods if method in (None, "auto") else ()
    for candidate in (first, *(other for other in others if other is not first)):
        if candidate.formulate and not candidate.why_not(instance):
            model = build(instance, candidate)
            if path.suffix.lower() == ".nl" or is_linear(model):
                with candidate.scale(instance, model) if candidate.scale else nullcontext():
                    return write_model(model, path, instance.origin.sources)
    raise InputError(
        f"{prefix(instance)}the {first.name} model is nonlinear, which {path.suffix} cannot hold; use .nl"
    )


def build(instance: Instance, method: Method) -> Model:
    """A method's model, marked with what it was built as."""
    from fleetmend.modeling.formulation import is_constant

    assert method.formulate
    model = method.formulate(instance)
    if not hasattr(model, "component_objects"):
        raise InputError(f"method {method.name!r}: should build a Pyomo model, not {type(model).__name__}")
    names = frozenset(part.name for part in model.component_objects() if not is_constant(part))
    set_provenance(model, Provenance(method.name, names))
    return model


def method_for(instance: Instance, method: str | None, model: Model, solver: str | None) -> Method:
    """The method that solves an instance, given the user's own model or solver, if any."""
    if model is not None or solver is None:
        return choose_method(instance, method, with_model=model is not None)
    return choose_method(instance, method, with_model=True, linear_first=solver_named(solver).prefers_linear)


def method_of(model: Model, method: str | None) -> str | None:
    """The method whose formulation a user's model started from."""
    if not hasattr(model, "component_data_objects"):
        raise InputError(f"model: should be a Pyomo model from formulate(), not {type(model).__name__}")
    provenance = provenance_of(model)
    own = provenance.method if provenance else None
    if own and method not in (None, "auto", own):
        raise InputError(f"the model was formulated for method {own!r}, so {method!r} cannot solve it")
    return own or method
