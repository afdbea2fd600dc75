"""A user's script, imported so that its problems and methods are known."""

import sys
import traceback
from importlib.util import find_spec, module_from_spec, spec_from_file_location
from pathlib import Path

from fleetmend.core.problem import Problem
from fleetmend.core.registry import is_built_in, problem_names, register_problem
from fleetmend.errors import InputError


def load_plugin(path: Path) -> None:
    """Import a script, and register each `Problem` at its top level that it has not registered itself."""
    if path.suffix != ".py":
        raise InputError(f"{path}: a plug-in is a Python script, whose name ends in .py")
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    file = path.resolve()
    name = _module_name(file)
    if name in sys.modules:
        module = sys.modules[name]
    else:
        spec = spec_from_file_location(name, file)
        assert spec and spec.loader
        module = sys.modules[name] = module_from_spec(spec)
        # As when Python runs the script, it may import the files beside it.
        sys.path.append(str(file.parent))
        try:
            spec.loader.exec_module(module)
        except (Exception, SystemExit) as error:
            del sys.modules[name]
            raise InputError(f"{path}: {_describe(error, file)}") from error
    known = problem_names()
    for value in list(vars(module).values()):
        # Registering a problem again would drop the methods that were added to it since.
        if isinstance(value, Problem) and (value.name not in known or is_built_in(value.name)):
            try:
                register_problem(value)
            except InputError as error:
                raise InputError(f"{path}: {error}") from None


def _module_name(file: Path) -> str:
    """The script's own name, so that another can import it, unless some other module has that name."""
    name = file.stem if file.stem.isidentifier() else "plugin"
    while (origin := _origin_of(name)) is not None and Path(origin).resolve() != file:
        name += "_"
    return name


def _origin_of(module: str) -> str | None:
    if module in sys.modules:
        return getattr(sys.modules[module], "__file__", None) or module
    spec = find_spec(module)
    return (spec.origin or module) if spec else None


def _describe(error: BaseException, file: Path) -> str:
    """The line of the script at which it failed, and why."""
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(file)]
    line = frames[-1].lineno if frames else None
    cause = str(error)
    if isinstance(error, SyntaxError) and error.filename == str(file):
        line = error.lineno
        cause = error.msg
    if isinstance(error, SystemExit):
        cause = 'the script exits as it is imported; put what it runs under `if __name__ == "__main__":`'
    elif not isinstance(error, InputError):
        cause = f"{type(error).__name__}: {cause}"
    return f"line {line}: {cause}" if line else cause
