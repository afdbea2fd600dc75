"""The manual as a site. From the top of a checkout: sphinx-build -W -c docs . site"""

import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import fleetmend
from fleetmend.answers.answer import Answer

project, release = "fleetmend", fleetmend.__version__
root_doc = "README"
include_patterns = ["README.md", "docs/**.md", "docs/**.rst", "formulations/*.md", "benchmarks/README.md"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]
myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 4
default_role = "code"
autodoc_default_options = {
    "members": True,
    "undoc-members": True,
    "member-order": "bysource",
    "exclude-members": "model_config, model_post_init, model_copy, telling",
}
autodoc_typehints = "none"
napoleon_numpy_docstring = False  # A second pass would undo `keep_colon`.
add_module_names = False
toc_object_entries_show_parents = "hide"
smartquotes = False
html_theme = "furo"
html_title = f"fleetmend {release}"
html_show_copyright = False

PROBLEMS = "overhaul on-condition schedule repair-plan fleet-plan depot-spares spares repair-rate contract"
CONTENTS = {
    "Tutorials": ["docs/tutorial", "docs/tutorial-research"],
    "The problems": [f"formulations/{page}" for page in ("failure-logs", "wear", *PROBLEMS.split())],
    "Using it": [f"docs/{page}" for page in ("commands", "files", "extending", "comparing", "exports")],
    "API": [
        f"docs/api/{page}"
        for page in (
            "python",
            "results",
            "methods",
            "problems",
            "formulations",
            "modeling",
            "toolkit",
            "reference",
        )
    ],
    "Looking inside": ["docs/algorithms/README", "docs/architecture", "docs/benchmarks", "benchmarks/README"],
}


def api_sections() -> dict[str, list[tuple[str, Any]]]:
    """Under each heading, the full names and their objects. Each object appears once."""
    top = {name: getattr(fleetmend, name) for name in fleetmend.__all__}
    modules = [value for value in top.values() if inspect.ismodule(value)]
    modules.sort(key=lambda module: module in (fleetmend.modeling, fleetmend.toolkit))
    sections: dict[str, list[tuple[str, Any]]] = {"Functions": [], "Answers": [], "Other classes": []}
    for name, value in top.items():
        if inspect.isfunction(value):
            sections["Functions"].append((f"fleetmend.{name}", value))
        elif inspect.isclass(value) and not (issubclass(value, fleetmend.Instance) and name != "Instance"):
            heading = "Answers" if issubclass(value, Answer) else "Other classes"
            sections[heading].append((f"fleetmend.{name}", value))
    for module in modules:
        listed = {id(value) for entries in sections.values() for _, value in entries}
        entries = [(f"{module.__name__}.{name}", getattr(module, name)) for name in module.__all__]
        entries.sort(key=lambda entry: entry[0].rpartition(".")[2] not in top)
        sections[module.__name__] = [entry for entry in entries if id(entry[1]) not in listed]
    return sections


def api_lines() -> Iterator[str]:
    for heading, entries in api_sections().items():
        yield f"\n{heading}\n{'-' * len(heading)}\n"
        others = []
        for path, value in entries:
            module, _, name = path.rpartition(".")
            yield f".. currentmodule:: {module}\n"
            if inspect.isfunction(value):
                yield f".. autofunction:: {name}\n"
            elif (
                heading == "Answers" or name == "ResultData"
            ):  # Users receive these, and never construct them.
                yield f".. autoclass:: {name}()\n   :inherited-members:\n"
            elif inspect.isclass(value) and value.__module__.startswith("fleetmend"):
                yield f".. autoclass:: {name}\n"
            else:
                others.append(f"``{name}``")
        if others:
            yield f"Types and constants: {', '.join(others)}.\n"


def adapt(app: Any, page: str, text: list[str]) -> None:
    """Add what only the site needs, so that the pages stay plain Markdown in the repository."""

    def unlink_folder(link: re.Match[str]) -> str:
        return link[1] if (Path(app.srcdir, page).parent / link[2]).is_dir() else link[0]

    text[0] = re.sub(r"\[([^]\n]+)\]\((\.\./[\w./-]+)\)", unlink_folder, text[0])
    text[0] = re.sub(r'(?m)^```(\w+) title="(.+)"$', r"```{code-block} \1\n:caption: \2\n", text[0])
    if page == "docs/api/reference":
        text[0] += "\n".join(api_lines())
    if page == "docs/algorithms/README":
        text[0] += "\n```{toctree}\n:hidden:\n:glob:\n*\n```\n"
    for caption, pages in CONTENTS.items() if page == root_doc else ():
        text[0] += "\n".join(["", "```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```", ""])


def skip_helper(app: Any, what: str, name: str, member: Any, skip: bool, options: Any) -> bool | None:
    """A field needs no docstring to be public, but a method or a property does."""
    if inspect.isroutine(member) and name == "columns":  # A hook of the table reader.
        return True
    if (inspect.isroutine(member) or isinstance(member, property)) and not inspect.getdoc(member):
        return True
    return None


def drop_generated(app: Any, what: str, name: str, value: Any, options: Any, lines: list[str]) -> None:
    """A dataclass with no docstring gets its signature as one."""
    if what == "class" and lines and lines[0].startswith(f"{value.__name__}("):
        lines.clear()


def keep_colon(app: Any, what: str, name: str, value: Any, options: Any, lines: list[str]) -> None:
    """Napoleon takes the words before a colon in a field's first line for its type. Give it an empty one."""
    if what in ("attribute", "data", "property") and lines and lines[0]:
        lines[0] = f": {lines[0]}"


def add_index(app: Any, error: Exception | None) -> None:
    if error is None:
        (app.outdir / "index.html").write_bytes((app.outdir / f"{root_doc}.html").read_bytes())


def setup(app: Any) -> None:
    from pygments.lexers import TextLexer

    app.add_lexer("csv", TextLexer)
    app.connect("source-read", adapt)
    app.connect("autodoc-skip-member", skip_helper)
    app.connect("autodoc-process-docstring", drop_generated)
    app.connect("autodoc-process-docstring", keep_colon, priority=0)  # Before Napoleon.
    app.connect("build-finished", add_index)
