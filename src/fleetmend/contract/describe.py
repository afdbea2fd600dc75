"""The answer in a planner's words."""

from fleetmend.contract.instance import Contract
from fleetmend.core.result import ResultData
from fleetmend.core.view import Section, View, duration, number, percent, time_unit


def describe(instance: Contract, result: ResultData) -> View:
    measures, needed, per = result.measures, instance.rate_needed, f"per {time_unit(instance.time_unit)}"
    headline = (
        f"A repair rate of {number(result.objective)} {per} keeps the promise of "
        f"{percent(instance.availability)} availability with probability {percent(measures['confidence'])}."
    )
    supports = [
        ("Mean repair time", duration(measures["mean_repair_time"], instance.time_unit)),
        (f"Availability with {percent(instance.confidence)} confidence", percent(measures["availability"])),
        ("Availability at which its density peaks", percent(measures["peak_availability"])),
    ]
    rates = {name: measures[name] for name in ("mode", "median", "mean")}
    rates |= {
        f"{percent(float(q))} quantile": rate for q, rate in measures["quantiles"].items() if q != "0.5"
    }
    rows = [
        (name, number(rate), percent(float(needed.confidence(rate))))
        for name, rate in sorted(rates.items(), key=lambda item: item[1])
    ]
    note = "The rate needed has infinite variance, and its mode seldom suffices: plan on a quantile."
    return View(
        headline,
        [
            Section("What this rate supports", supports),
            Section("The rate needed", rows, ("Statistic", f"Rate ({per})", "Keeps the promise"), note),
        ],
    )


def assumptions(instance: Contract) -> list[str]:
    return [
        "The system alternates between service and repair, and each repair makes it as good as new.",
        "Availability is MTBF / (MTBF + 1 / repair rate), over the long run.",
        "The life is Rayleigh. Its parameter is uncertain, and exponential with the mean that the nominal "
        "failure rate implies.",
        "No repair waits for a part or a crew.",
    ]
