"""Answers as HTML: a self-contained page, or a fragment for a notebook."""

from base64 import b64encode

from jinja2 import Environment, PackageLoader, StrictUndefined

from fleetmend.core.view import Presentable
from fleetmend.report.terminal import numeric_columns
from fleetmend.version import __version__

_TEMPLATES = Environment(
    loader=PackageLoader("fleetmend.report"), autoescape=True, undefined=StrictUndefined, trim_blocks=True
)
_TEMPLATES.globals["numeric_columns"] = numeric_columns


def page(answer: Presentable) -> str:
    from fleetmend.report.plots import svg

    return _TEMPLATES.get_template("page.html").render(
        title=answer._title(),
        view=answer._view(),
        verdict=answer._verdict(),
        warnings=answer.warnings,
        charts=[(chart.title, b64encode(svg(chart)).decode()) for chart in answer._charts()],
        assumptions=answer._assumptions(),
        inputs=answer._inputs(),
        version=__version__,
    )


def fragment(answer: Presentable) -> str:
    return _TEMPLATES.get_template("fragment.html").render(
        view=answer._view(), verdict=answer._verdict(), warnings=answer.warnings
    )
