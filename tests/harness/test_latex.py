import re
import shutil
import subprocess

import pytest
from hypothesis import given, strategies as st

from fleetmend.report.latex import latex_tables
from fleetmend.report.table import PaperTable

HOSTILE = [
    "_a&b|<i>$%\\x#{}~^",
    "[x]*",
    "W" * 200,
    "中文 Жук 🙂",
    "éñüçøßąðλΩ ế",
    "a--b ``q'' \"z\"",
    "\\end{table}\\input{x}",
    "milp[solver.presolve=off] (gurobi)",
]
needs_latex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")


def compiled(tables, folder, size):
    """The log of an article that holds the tables."""
    if not subprocess.run(["kpsewhich", "booktabs.sty"], capture_output=True).stdout:
        pytest.skip("needs booktabs")
    opening = rf"\documentclass[{size}]{{article}}\usepackage{{booktabs}}\begin{{document}}"
    (folder / "paper.tex").write_text(f"{opening}\n{tables}\\end{{document}}", encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-draftmode", "paper.tex"]
    finished = subprocess.run(command, cwd=folder, capture_output=True, encoding="latin-1")
    assert finished.returncode == 0, finished.stdout[-2000:]
    return finished.stdout


@needs_latex
@pytest.mark.parametrize(("compare", "size"), [("proof", "10pt"), ("objective", "12pt")])
def test_a_large_study_with_any_names_fits_an_article(compare, size, made_up, tmp_path):
    def outcome(row):
        found = {"status": "feasible", "objective": -1e9 / 3, "bound": -4e8, "seconds": 1234.5}
        return found | {"variables": 10**7, "constraints": 10**7, "nonzeros": 10**9, "nodes": 10**8}

    names = [*HOSTILE, *map(str, range(40))]
    runs = dict.fromkeys(HOSTILE, [outcome] * len(names))
    tables = made_up(runs, names=names, compare=compare, solver="highs").to_latex()
    assert not re.findall("Overfull.*|Float too large.*", compiled(tables, tmp_path, size))


@needs_latex
def test_every_character_compiles(tmp_path):
    codes = [*range(0x500), *range(0x1E00, 0x2300, 3), 0xD800, 0xFEFF, 0x10FFFF]
    rows = [("".join(map(chr, codes[at : at + 12])), "1") for at in range(0, len(codes), 12)]
    table = PaperTable("".join(HOSTILE), rows, ("Name", "x"), "".join(HOSTILE), is_figures=(False, True))
    assert "Overfull" not in compiled(latex_tables([("all", table)]), tmp_path, "11pt")


@given(st.integers(1, 90), st.integers(1, 40))
def test_a_table_that_is_split_keeps_every_cell_once_beside_its_row(height, width):
    rows = [(f"r{row}", *(f"{row}.{column}" for column in range(width))) for row in range(height)]
    columns = ("Row", *(f"c{column}" for column in range(width)))
    latex = latex_tables([("a", PaperTable("T", rows, columns, is_figures=(False, *[True] * width)))])
    found = []
    for tabular in re.findall(r"\\toprule\n(.*?)\\bottomrule", latex, re.DOTALL):
        head, *body = [line.split(" & ") for line in re.findall(r"(.*) \\\\\n", tabular)]
        found += [
            (row[0], heading, cell) for row in body for heading, cell in zip(head[1:], row[1:], strict=True)
        ]
    assert sorted(found) == sorted(
        (f"r{r}", f"c{c}", f"{r}.{c}") for r in range(height) for c in range(width)
    )
    assert latex.count(r"\caption") == latex.count(r"\label{tab:a}") == 1


def test_labels_differ_whatever_the_names():
    table = PaperTable("T", [("a",)], ("A",), is_figures=(False,))
    latex = latex_tables((name, table) for name in ("ranks-a_b", "ranks-A b", "ranks-中", "ranks-文"))
    assert re.findall(r"\\label{tab:(.*?)}", latex) == ["ranks-a-b", "ranks-a-b-2", "ranks", "ranks-2"]
