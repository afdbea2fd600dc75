"""Pages and pictures: legible in any script, labelled, and dated."""

import html
import json
import re
import warnings
from datetime import datetime
from typing import Literal
from xml.etree import ElementTree

import numpy as np
import pytest
from pydantic import Field

import fleetmend
from fleetmend.core.view import Chart
from fleetmend.report.inputs import dotted_label, inputs
from fleetmend.report.plots import MOST_BYTES, MissingGlyphWarning, inline_svg, plot

NAMES = ["液压泵", "مضخة", "पंप 🔧", "$a$ <b>&", 'a id="x" url(#']
NO_FONT_HAS = "pump \U0010fffd"


def plan(names, **keys):
    actions = [
        {"component": name, "action": action, "reliability": reliability, "cost": cost}
        for name in names
        for action, reliability, cost in (("leave", 0.9, 0), ("replace", 0.99, 1500))
    ]
    blocks = {"system": {"series": names}}
    return fleetmend.RepairPlan(actions=actions, blocks=blocks, limits={"cost": 3000}, **keys)


def texts(svg):
    root = ElementTree.fromstring(svg.replace("xlink:", ""))
    return ["".join(text.itertext()) for text in root.iter("text")]


def test_charts_keep_names_as_text_and_their_ids_apart(tmp_path):
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        fleetmend.solve(plan(NAMES)).report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    diagram, frontier = re.findall(r"<svg.*?</svg>", page, re.DOTALL)
    assert set(NAMES) <= set(texts(diagram))
    assert "<style" not in diagram + frontier
    tags = "".join(re.findall(r"<[^>]+>", page))
    ids = re.findall(r' id="([^"]+)"', tags)
    assert len(ids) == len(set(ids))
    assert set() < set(re.findall(r'(?:href="|url\()#([\w-]+)', tags)) <= set(ids)
    assert 'pages.py, line 0: fleetmend.solve(plan(NAMES)).report(tmp_path / "page.html")' in re.sub(
        r"line \d+", "line 0", html.unescape(page)
    )


def test_a_crowded_chart_stays_small_and_keeps_its_text():
    points = np.random.default_rng(0).random((2, 5000))
    svg = inline_svg(Chart("液压泵", lambda axes: axes.plot(*points, ".", markersize=1), 2), "a")
    assert len(svg) < MOST_BYTES and "液压泵" in texts(str(svg))


def test_a_picture_that_lacks_a_glyph_warns_once(cli, tmp_path):
    path = tmp_path / "plan.json"
    path.write_text(json.dumps(plan([NO_FONT_HAS, "valve"]).to_dict()))
    (line,) = cli("solve", path, "--plot", tmp_path / "plan.png").err.splitlines()
    assert line.startswith("warning: ") and f'"{NO_FONT_HAS}"' in line and ".svg" in line
    chart = Chart(NO_FONT_HAS, lambda axes: None, 1)
    with pytest.warns(MissingGlyphWarning) as caught:
        plot([chart], tmp_path / "plan.pdf")
        plot([chart], tmp_path / "plan.svg")
    assert len(caught) == 1
    assert NO_FONT_HAS in (tmp_path / "plan.svg").read_text(encoding="utf-8")


def test_a_picture_falls_back_on_an_installed_font(tmp_path):
    """Matplotlib ships STIX, which has this letter, and DejaVu Sans, which has not."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        figure = plot([Chart("", lambda axes: axes.set_xlabel("\u210a"), 1)], tmp_path / "a.png")
    assert len(figure.axes[0].xaxis.label.get_fontfamily()) > 1


def test_a_page_opens_with_the_decision_and_ends_with_its_command(cli, tmp_path):
    path, out = tmp_path / "my plan.json", tmp_path / "page.html"
    path.write_text(json.dumps(plan(["pump"]).to_dict()))
    years = {datetime.now().year}
    cli("solve", path, "--method", "exact", "--report", out)
    years.add(datetime.now().year)
    body, end = html.unescape(out.read_text(encoding="utf-8")).split("How this page was made")
    assert f"fleetmend solve '{path}' --method exact --report " in end
    assert f"fleetmend {fleetmend.__version__}" in end and any(f" {year}, " in end for year in years)
    assert "Proved optimal." in body and "method exact" not in body and "(method exact" in end


@pytest.mark.parametrize(
    ("values", "scale", "tick"),
    [([0, 4e-5], "linear", "0.00002"), ([0, 4e6], "linear", "2,000,000"), ([1e-9, 1e-7], "log", "10⁻⁸")],
)
def test_ticks_are_plain_numbers(values, scale, tick):
    def draw(axes):
        axes.plot(values, [0, 1])
        axes.set_xscale(scale)

    assert tick in texts(str(inline_svg(Chart("", draw, 1.5), "a")))


def test_inputs_have_labels_and_units():
    instance = plan(["pump_1"], currency="EUR")
    settings, actions, diagram = inputs(instance)
    assert ("Budget (EUR)", "3,000") in settings.rows
    assert actions.columns == ["Component", "Action", "Reliability", "Cost (EUR)"]
    assert actions.rows[1] == ["pump_1", "replace", "99%", "1,500"]
    assert diagram.rows == [("system", "all", "pump_1")]
    assert dotted_label(instance, "actions.pump_1.replace.cost") == "Cost: pump_1, replace (EUR)"


def test_a_users_keys_become_words_or_take_their_titles():
    class Orders(fleetmend.Instance):
        problem: Literal["orders"] = "orders"
        order_fee: float
        h: float = Field(title="Holding cost")
        demand: dict[str, float]

    (settings,) = inputs(Orders(order_fee=0.00002, h=1 / 3, demand={"seal_a": 0.99999999}))
    assert settings.rows == [
        ("Order fee", "0.00002"),
        ("Holding cost", "0.333333"),
        ("Demand: seal_a", "0.99999999"),
    ]


def test_a_diagram_marks_the_parts_that_arrived_failed():
    instance = fleetmend.RepairPlan(
        components=[{"component": n, "shape": 2, "scale": 900, "working": n != "b"} for n in "abc"],
        actions=[{"component": n, "action": "replace", "age_removed": 1, "cost": 1} for n in "abc"],
        blocks={"system": {"series": ["a", "b", "c"]}},
        mission=100,
        target=0.5,
    )
    axes = fleetmend.solve(instance).plot().axes[0]
    (mark,) = (line for line in axes.lines if line.get_label() == "arrived failed")
    (name,) = (text for text in axes.texts if text.get_text() == "b")
    assert 0 < mark.get_xdata()[0] - name.get_position()[0] < 0.5
