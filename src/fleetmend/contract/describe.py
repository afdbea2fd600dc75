"""The answer in a planner's words."""

from fleetmend.contract.instance import Contract
from fleetmend.core.result import ResultData
from fleetmend.core.view import Per, Section, View, duration, percent, stated_percent


def describe(instance: Contract, result: ResultData) -> View:
    measures, needed = result.measures, instance.rate_needed
    per, asked = Per.suiting(result.objective, instance.time_unit), instance.confidence
    # A rate that is the quantile, but for rounding, reaches just the confidence asked for.
    reached = measures["confidence"]
    chance = stated_percent(asked) if abs(reached - asked) < 1e-8 * (1 - asked) else percent(reached, asked)
    headline = (
        f"Repair in {duration(measures['mean_repair_time'], instance.time_unit)} on average, a rate of "
        f"{per.number(result.objective)} {per}. That keeps the promise of "
        f"{stated_percent(instance.availability)} availability with probability {chance}. Planning on the "
        f"nominal MTBF alone would allow {duration(1 / needed.scale, instance.time_unit)}, and keep it with "
        f"probability {percent(float(needed.confidence(needed.scale)))}."
    )
    supports = [
        (f"Availability with {stated_percent(asked)} confidence", percent(measures["availability"])),
        (
            "Availability for which this rate is likeliest to be needed",
            percent(measures["peak_availability"]),
        ),
    ]
    rates = {name: measures[name] for name in ("mode", "median", "mean")}
    rates |= {
        f"{percent(float(q))} quantile": rate for q, rate in measures["quantiles"].items() if q != "0.5"
    }
    rows = [
        (
            name,
            per.number(rate),
            duration(1 / rate, instance.time_unit),
            percent(float(needed.confidence(rate))),
        )
        for name, rate in sorted(rates.items(), key=lambda item: item[1])
    ]
    columns = ("Statistic", f"Rate ({per})", "Mean repair time", "Keeps the promise")
    note = (
        "The true life is uncertain, and so is the rate needed. Its likeliest value, the mode, seldom "
        "suffices: plan on a quantile."
    )
    return View(
        headline,
        [Section("What this rate supports", supports), Section("The rate needed", rows, columns, note)],
    )


def assumptions(instance: Contract) -> list[str]:
    return [
        "The system alternates between service and repair, and each repair makes it as good as new.",
        "Availability is MTBF / (MTBF + 1 / repair rate), over the long run.",
        "The life is Rayleigh. Its parameter is uncertain, and exponential with the mean that the nominal "
        "failure rate implies.",
        "No repair waits for a part or a crew.",
    ]
