"""The command that fits a failure log, or readings of wear."""

import re
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import fleetmend
from fleetmend.cli import options
from fleetmend.cli.delivery import Outputs, progress
from fleetmend.errors import InputError


def fit(
    log: Annotated[
        Path,
        Argument(
            metavar="LOG", help="A table of unit, event, and age, total, gap or date; - reads standard input."
        ),
    ],
    model: Annotated[
        str,
        Option(
            metavar="NAME",
            help="power-law (weibull), log-linear (gompertz), piecewise, bathtub, kijima-1, kijima-2, or "
            "best by AIC. gamma-wear fits readings: a table of unit, time or date, and wear.",
        ),
    ] = "power-law",
    new: Annotated[
        float | None,
        Option(metavar="VALUE", help="With gamma-wear: a new part's reading. Wear is the distance from it."),
    ] = None,
    imperfect_repair: Annotated[
        bool, Option("--imperfect-repair", help="With --model best: try kijima-1 and kijima-2 too.")
    ] = False,
    by: Annotated[
        list[str] | None,
        Option(metavar="COLUMN", help="Rank a fit for each component, site or failure mode. Repeatable."),
    ] = None,
    covariates: Annotated[
        list[str] | None, Option(metavar="A,B", help="Columns of numbers or labels that multiply the rate.")
    ] = None,
    at: Annotated[
        list[str] | None,
        Option(metavar="COVARIATE=VALUE,...", help="The conditions of the lives and plots: Depot=Hill."),
    ] = None,
    from_age: Annotated[float | None, Option(metavar="AGE", help="Use only the ages past this one.")] = None,
    confirmed_only: Annotated[
        bool, Option("--confirmed-only", help="Leave out the removals with no fault found.")
    ] = False,
    confidence: Annotated[float, Option(metavar="P", help="The level of the intervals.")] = 0.9,
    from_ages: Annotated[
        str | None, Option(metavar="0,AGE,...", help="The bands of a piecewise rate (default: five equal).")
    ] = None,
    time_unit: Annotated[str | None, Option(metavar="NAME", help="The unit of the ages, as a label.")] = None,
    layout: Annotated[
        str | None,
        Option(metavar="NAME", help="With no unit column: lifetimes (a unit in each row) or one-unit."),
    ] = None,
    observed_from: Annotated[
        str | None,
        Option(metavar="NAME", help="Where each unit's record begins: new, first-row or first-renewal."),
    ] = None,
    columns: Annotated[
        list[str] | None, Option(metavar="KEY=HEADING,...", help="Your own headings: unit=Serial,age=Hours.")
    ] = None,
    events: Annotated[
        list[str] | None, Option(metavar="CODE=EVENT,...", help="Your own codes: R=repair,INSP=ignore.")
    ] = None,
    hours_per_day: Annotated[
        float | None, Option(metavar="H", help="Turn a log's dates into operating hours.")
    ] = None,
    start_date: Annotated[
        str | None, Option(metavar="YYYY-MM-DD", help="When units with no start row were at age 0.")
    ] = None,
    end_date: Annotated[
        str | None, Option(metavar="YYYY-MM-DD", help="When observation of units with no end row ended.")
    ] = None,
    date_order: Annotated[
        str | None, Option(metavar="ORDER", help="dmy, mdy or ymd, for 01/02/2024.")
    ] = None,
    encoding: Annotated[str | None, Option(metavar="NAME", help="Of a text file, such as cp1251.")] = None,
    delimiter: Annotated[str | None, Option(metavar="CHAR", help="Between the cells of a text file.")] = None,
    decimal: Annotated[
        str | None, Option(metavar="MARK", help="The decimal mark: a point or a comma.")
    ] = None,
    sheet: Annotated[str | None, Option(metavar="NAME", help="The sheet of a workbook.")] = None,
    json: options.Json = False,
    plot: options.Plot = None,
    report: options.Report = None,
    out: options.Out = None,
) -> None:
    """Fit a failure intensity to a log, and test for wear-out. Or fit readings of wear."""
    outputs = Outputs(json, plot, report, out)
    outputs.check([log])
    with progress():
        answer = fleetmend.fit(
            log,
            model,
            new=new,
            imperfect_repair=imperfect_repair,
            by=by or None,
            covariates=",".join(covariates) if covariates else None,
            at=_parse_pairs(at, "--at", "Depot=Hill,Load=0.8"),
            observed_from=observed_from,
            from_age=from_age,
            confirmed_only=confirmed_only,
            confidence=confidence,
            from_ages=_parse_ages(from_ages),
            time_unit=time_unit,
            layout=layout,
            columns=_parse_pairs(columns, "--columns", "unit=Serial,age=Hours"),
            events=_parse_pairs(events, "--events", "R=repair,OH=overhaul"),
            hours_per_day=hours_per_day,
            start_date=start_date,
            end_date=end_date,
            date_order=date_order,
            encoding=encoding,
            delimiter=delimiter,
            decimal=decimal,
            sheet=sheet,
        )
    outputs.deliver(answer)


def _parse_ages(text: str | None) -> list[float] | None:
    if text is None:
        return None
    try:
        return [float(age) for age in text.split(",")]
    except ValueError:
        raise InputError(f"--from-ages: should be numbers such as 0,3000,6000, not {text!r}") from None


def _parse_pairs(texts: list[str] | None, flag: str, example: str) -> dict[str, str] | None:
    """Read KEY=VALUE pairs. A comma separates two only if another pair follows, so a heading may hold one."""
    pairs = {}
    for text in texts or ():
        parts = re.split(r",(?=[^,=]*=)", text) if text.count("=") > 1 else [text]
        for pair in parts:
            key, _, value = map(str.strip, pair.partition("="))
            if not key or not value:
                raise InputError(f"{flag}: should be pairs such as {example}, not {pair!r}")
            pairs[key] = value
    return pairs or None
