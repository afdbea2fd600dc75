"""How often a log gets a doubt, when it should and when it should not.

The logs are seeded, and are read from CSV files: see [simulated_logs.py](../benchmarks/simulated_logs.py).
Shapes run from 0.7 to 4, and clocks are rounded up to whole numbers. The clean logs go through 18 layouts in
turn, with sizes that are even on a log scale. One too small to have a fit is drawn again. A window shows one
to six lives of 20 to 200 units, after three to ten that are hidden, and counts only if a doubt names
`first-renewal` or `first-row`. The limits of the checks were set on other seeds.

The last rows are harder, and have no target. A log whose clock starts anew with the window shows no long
first life, but only a short one, and at a constant rate not even that. Units that differ in their rates break
the model's assumptions, but are not misread.
"""

import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import count
from pathlib import Path

import numpy as np
from measuring import Figure, Settings, main
from simulated_logs import CLEAN, WINDOWS, Case, Fleet, restarted_clocks, unlike_units

import fleetmend


def doubts_of(case: Case) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log.csv")
        path.write_text(case.text())
        return fleetmend.fit(path, **case.options).doubts


def names_a_window(case: Case) -> bool:
    return any("first-r" in doubt for doubt in doubts_of(case))


def clean(logs: int, most_rows: int) -> Figure:
    doubted = Counter[str]()
    for number in range(logs):
        layout = CLEAN[number % len(CLEAN)]
        for attempt in count():
            rng = np.random.default_rng([number, attempt])
            rows = round(10 * (most_rows / 10) ** rng.random())
            try:
                doubted[layout.__name__] += bool(doubts_of(layout(Fleet.drawn(rng), rows)))
                break
            except fleetmend.InputError as error:
                if not any(cause in str(error) for cause in ("no failure", "no maximum")):
                    raise
    return Figure(
        f"{logs:,} clean logs of 10 to {most_rows:,} rows, with a doubt",
        f"{doubted.total() / logs:.1%}; at most {max(doubted.values())} in one layout",
        target="2% at most",
        met=doubted.total() <= 0.02 * logs,
    )


def share(draw: Callable[[Fleet], Case], logs: int, least_beta: float = 0.7) -> float:
    fleets = (Fleet.drawn(np.random.default_rng(seed), least_beta) for seed in range(logs))
    return float(np.mean([names_a_window(draw(fleet)) for fleet in fleets]))


def figures(settings: Settings) -> Iterator[Figure]:
    logs = 20 if settings.quick else 200
    yield clean(5 * logs, 1000 if settings.quick else 100_000)
    for window in WINDOWS:
        found = share(window, logs)
        case = f"{logs} windows of {window.__name__.replace('_', ' ')}, with a doubt"
        yield Figure(case, f"{found:.1%}", target="95% at least", met=found >= 0.95)
    for least in (0.7, 2.5):
        case = f"{logs} windows whose clocks start anew, at shapes from {least} to 4"
        yield Figure(case, f"{share(restarted_clocks, logs, least):.1%}")
    yield Figure(f"{logs} whole logs of unlike units, taken for windows", f"{share(unlike_units, logs):.1%}")


if __name__ == "__main__":
    main(figures)
