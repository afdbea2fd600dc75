"""Answers as HTML: a self-contained page, or a fragment for a notebook."""

import re

from jinja2 import Environment, PackageLoader, StrictUndefined

from fleetmend.core.view import Presentable, ReadingSection, Verdict
from fleetmend.findings import note_line, ordinary
from fleetmend.report import provenance
from fleetmend.report.terminal import numeric_columns, printable
from fleetmend.version import __version__

_TEMPLATES = Environment(
    loader=PackageLoader("fleetmend.report"), autoescape=True, undefined=StrictUndefined, trim_blocks=True
)
_TEMPLATES.globals["numeric_columns"] = numeric_columns
_SENTENCE_END = re.compile(r"(?<=[^\s.]{3}\.) (?=[A-Z])|(?<=[\d%]\.) (?=[A-Z])")


def page(answer: Presentable) -> str:
    """Any doubts first, then the decision and its gain, evidence, assumptions, inputs and provenance."""
    from fleetmend.report.inputs import MOST_ROWS
    from fleetmend.report.plots import inline_svg

    view = answer._view()
    verdict = answer._verdict()
    headline, *more = _SENTENCE_END.split(view.headline, maxsplit=1)
    claim = verdict.claim if isinstance(verdict, Verdict) else verdict
    source, command = provenance.made_by()
    return _TEMPLATES.get_template("page.html").render(
        title=answer._title(),
        evidence=[part for part in view.sections if not isinstance(part, ReadingSection)],
        readings=[part for part in view.sections if isinstance(part, ReadingSection)],
        headline=headline,
        more=more,
        claim=claim,
        details=verdict if verdict != claim else "",
        **_findings(answer),
        charts=[inline_svg(chart, f"chart{n}") for n, chart in enumerate(answer._charts(), 1)],
        assumptions=answer._assumptions(),
        inputs=answer._inputs(),
        most_rows=MOST_ROWS,
        made=provenance.now(),
        source=source,
        command=printable(command),
        version=__version__,
    )


def fragment(answer: Presentable) -> str:
    return _TEMPLATES.get_template("fragment.html").render(
        view=answer._view(), verdict=answer._verdict(), **_findings(answer)
    )


def _findings(answer: Presentable) -> dict[str, object]:
    warnings = answer._further_warnings()
    return {"doubts": answer.doubts, "warnings": ordinary(warnings), "notes": note_line(warnings)}
