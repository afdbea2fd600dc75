"""Runs the examples of every page, and checks what they are shown to print."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

from fleetmend.core import registry

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("formulations/**/*.md"))]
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
            assert line == "..." or line in printed, f"{command}\ndoes not print\n{line}\nbut\n{finished.out}"


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_examples_run_as_shown(page, cli, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "instances", tmp_path / "instances")
    shutil.copytree(ROOT / "formulations", tmp_path / "formulations")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(registry, "_problems", dict(registry._problems))
    namespace = {"__name__": "example"}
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
