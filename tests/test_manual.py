"""Runs the examples of every page, and checks what they are shown to print."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

from fleetmend.core import registry

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")), *sorted(ROOT.glob("formulations/**/*.md"))]
TUTORIAL = ROOT / "docs" / "tutorial-research.md"
BLOCK = re.compile(r"^```(\w+)(?: title=\"([^\"\n]+)\")?\n(.*?)^```$", re.MULTILINE | re.DOTALL)
SECONDS = re.compile(r"(under )?[\d.]+ m?s\b")


def name(page):
    return str(page.relative_to(ROOT))


def squeezed(line):
    return " ".join(SECONDS.sub("", line).split())


def check_console(text, cli):
    for command, shown in re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", text.replace("\\\n", ""), re.MULTILINE):
        program, *arguments = shlex.split(command, comments=True)
        assert program == "fleetmend", command
        finished = cli(*arguments)
        assert finished.code != 2 or "error:" in shown, finished.err
        printed = iter(map(squeezed, (finished.out + finished.err).splitlines()))
        for line in filter(None, map(squeezed, shown.splitlines())):
            start = line.removesuffix("...")  # The rest of a line, or whole lines, may be left out.
            is_printed = not start or any(
                each.startswith(start) if start != line else each == line for each in printed
            )
            assert is_printed, f"{command}\ndoes not print\n{line}\nbut\n{finished.out}"


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_examples_run_as_shown(page, cli, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "instances", tmp_path / "instances")
    shutil.copytree(ROOT / "formulations", tmp_path / "formulations")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(registry, "_problems", dict(registry._problems))
    monkeypatch.syspath_prepend(tmp_path)
    namespace = {"__name__": "example"}
    if "from shutdown import" in page.read_text(encoding="utf-8"):  # It goes on from the tutorial's script.
        Path("shutdown.py").write_text(BLOCK.findall(TUTORIAL.read_text(encoding="utf-8"))[0][2], "utf-8")
    for language, file, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if file:
            Path(file).write_text(text, encoding="utf-8")
        elif language == "python":
            exec(compile(text, name(page), "exec"), namespace)
        elif language == "console":
            check_console(text, cli)


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for path, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-") for text in headings]


def test_the_pages_that_a_user_needs_can_be_read_in_an_evening():
    pages = [page for page in PAGES if page.parent.name not in ("algorithms", "api")]
    words = {page.stem: len(page.read_text(encoding="utf-8").split()) for page in pages}
    assert sum(words.values()) - words["benchmarks"] - words["architecture"] < 25_500
