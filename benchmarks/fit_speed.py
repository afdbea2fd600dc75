"""How fast a failure log is fitted.

The fleets are seeded power-law processes, with about four failures for each unit and unequal ends. Both
libraries get sorted NumPy arrays, check them, and must agree on beta. SurPyval is timed on its bare fit and
with its Wald intervals; fleetmend always gives profile-likelihood intervals. The large log is a shuffled CSV
file, and its time is that of `fleetmend fit --json` in a new process, once Python and NumPy have loaded:
the median of three.
"""

import contextlib
import io
import json
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from measuring import Figure, Settings, isolated, main, seconds, speed_ratio, timed

import fleetmend


def fleet(units: int, late: bool = False) -> dict[str, np.ndarray]:
    """Rows in order of unit and age, with 1 for a failure and 0 for an end, and each row's age of entry."""
    rng = np.random.default_rng(0)
    ends = rng.uniform(500, 1500, units)
    starts = rng.uniform(0, 300, units) * late
    before = (starts / 400) ** 1.5
    by_end = (ends / 400) ** 1.5
    failed = np.repeat(np.arange(units), rng.poisson(by_end - before))
    ages = np.append(400 * rng.uniform(before[failed], by_end[failed]) ** (1 / 1.5), ends)
    unit = np.append(failed, np.arange(units))
    order = np.lexsort((ages, unit))
    event = (order < len(failed)).astype(int)
    return {"unit": unit[order], "age": ages[order], "event": event, "entry": starts[unit[order]]}


def beside_surpyval(units: int, late: bool) -> Iterator[Figure]:
    from surpyval.recurrent import CrowAMSAA

    log = fleet(units, late)
    entries = log.pop("entry")
    given = {"x": log["age"], "i": log["unit"], "c": 1 - log["event"]} | ({"tl": entries} if late else {})
    if late:
        firsts = np.flatnonzero(np.diff(log["unit"], prepend=-1))
        added = {"unit": np.arange(units), "age": entries[firsts], "event": 2}
        log = {key: np.insert(log[key], firsts, added[key]) for key in log}

    def peer(intervals: bool) -> float:
        model = CrowAMSAA.fit(**given)
        for name in model.parameter_names if intervals else ():
            model.param_cb(name, alpha_ci=0.1)
        return float(model.params[1])

    ours, answer = timed(lambda: fleetmend.fit(log, events={"2": "start"}), 21)
    case = f"Power law, {units:,} units{' with late entry' if late else ''}, from arrays"
    for intervals in (True, False):
        theirs, beta = timed(lambda intervals=intervals: peer(intervals), 3 if late else 7)
        agreed = abs(beta / answer.parameters["beta"] - 1) < 1e-4
        yield Figure(
            f"{case}, {'both with intervals' if intervals else 'the peer without intervals'}",
            seconds(ours),
            f"SurPyval {seconds(theirs)}" + ("" if agreed else f", with beta {beta:.5f}"),
            speed_ratio(ours, theirs),
            "20x faster" if intervals else "",
            (agreed and theirs >= 20 * ours) if intervals else None,
        )
    if not late:
        whole, _ = timed(lambda: fleetmend.fit(log).to_dict(), 7)
        yield Figure(f"{case}, with every test and the mean cumulative function", seconds(whole))


def command(path: Path, model: str) -> tuple[float, int]:
    start = time.perf_counter()
    printed = io.StringIO()
    from fleetmend.cli import main as run

    sys.argv = ["fleetmend", "fit", str(path), "--model", model, "--json"]
    with contextlib.redirect_stdout(printed), contextlib.suppress(SystemExit):
        run()
    return time.perf_counter() - start, json.loads(printed.getvalue())["events"]


def large_log(rows: int) -> Iterator[Figure]:
    log = fleet(rows // 5)
    order = np.random.default_rng(0).permutation(len(log["age"]))
    columns = (log[key][order].tolist() for key in ("unit", "age", "event"))
    lines = (
        f"SN{u},{age:.3f},{'failure' if event else 'end'}\n" for u, age, event in zip(*columns, strict=True)
    )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log.csv")
        path.write_text("unit,age,event\n" + "".join(lines))
        for model in ("power-law", "best"):
            (took, events), memory = sorted(isolated(command, path, model) for _ in range(3))[1]
            yield Figure(
                f"Read and fit a log of {len(order):,} rows, model {model}",
                f"{seconds(took)}, {memory:.2f} GB",
                target="5 s, 1 GB",
                met=bool(took <= 5 and memory <= 1 and events == log["event"].sum()),
            )


def figures(settings: Settings) -> Iterator[Figure]:
    for late in (False, True):
        yield from beside_surpyval(1000 if settings.quick else 10_000, late)
    yield from large_log(20_000 if settings.quick else 1_000_000)


if __name__ == "__main__":
    main(figures)
