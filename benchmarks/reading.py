"""How long a large table takes to read, and a workbook to write, beside pandas.

Each case is a log of units, events and a clock, saved in one way. Both readers run in a new process, timed
after their imports, and must give the same sum of the clock. pandas is told the delimiter, the decimal mark,
the thousands separator, the date format and the column types, and reads workbooks with calamine. Where its
pyarrow engine can read the file, that runs too, on one thread, and the faster one is shown. fleetmend is told
nothing, and also checks the file for shifted cells, totals and error values.
For writing, pandas gets the plan's frame, and writes that one sheet with XlsxWriter. Ours has all the sheets.
"""

import tempfile
import time
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from measuring import Figure, Settings, isolated, main, seconds, speed_ratio, timed

TEXT = {"dtype": {"unit": "category", "event": "category"}, "keep_default_na": False}
"""How pandas is to read the columns of text."""
SUM_TOLERANCE = 1e-12
"""The two sums may differ by rounding alone."""


def ours(path: Path, clock: str) -> tuple[float, float]:
    """fleetmend's seconds, and its sum of the clock."""
    from fleetmend.files.options import Column
    from fleetmend.files.reader import read_columns

    kind = Column("date", "date") if clock == "date" else Column("age", "number")
    start = time.perf_counter()
    table = read_columns(path, [Column("unit", "text"), Column("event", "text"), kind])
    table.coded("unit")
    table.coded("event")
    values = table.dates(clock) if clock == "date" else table.numbers(clock)
    return time.perf_counter() - start, values.astype(float).sum()


def peer(path: Path, clock: str, hints: dict[str, Any]) -> tuple[float, float]:
    """pandas' seconds, and its sum of the clock."""
    import pandas as pd

    if hints.get("engine") == "pyarrow":
        import pyarrow.csv

        pyarrow.set_cpu_count(1)
    read = pd.read_excel if path.suffix == ".xlsx" else pd.read_csv
    start = time.perf_counter()
    values = read(path, **TEXT, **hints)[clock]
    elapsed = time.perf_counter() - start
    return elapsed, values.to_numpy("datetime64[ms]" if clock == "date" else float).astype(float).sum()


def fastest_peer(path: Path, clock: str, hints: dict[str, Any]) -> tuple[str, tuple[float, float], float]:
    """The name of pandas' faster engine, its seconds and sum, and its memory."""
    engines = {"pandas": hints}
    if path.suffix == ".csv" and "thousands" not in hints and find_spec("pyarrow"):
        engines["pandas with pyarrow"] = hints | {"engine": "pyarrow"}
    runs = [(name, *isolated(peer, path, clock, each)) for name, each in engines.items()]
    return min(runs, key=lambda run: run[1])


def cases(folder: Path, rows: int) -> Iterator[tuple[str, Path, str, dict[str, Any]]]:
    """Write each file in turn, and give its title, its path, its clock and what pandas is told."""
    import pandas as pd

    rng = np.random.default_rng(0)
    log = pd.DataFrame(
        {
            "unit": np.char.add("IDG-", rng.integers(rows // 50, size=rows).astype(str)),
            "event": rng.choice(["repair", "overhaul", "no-fault-found"], rows),
            "age": rng.uniform(0, 20_000, rows).round(2),
        }
    )
    path = folder / "log.csv"
    log.to_csv(path, index=False)
    yield f"{rows:,} rows of plain CSV", path, "age", {}

    german = str.maketrans(".,", ",.")
    log.assign(age=[f"{age:,.2f}".translate(german) for age in log.age]).to_csv(path, sep=";", index=False)
    yield (
        f"{rows:,} rows with numbers as 1.234,56",
        path,
        "age",
        {"sep": ";", "decimal": ",", "thousands": "."},
    )

    form = "%d/%m/%Y %H:%M"
    moments = pd.Timestamp("2010-01-01") + pd.to_timedelta(rng.integers(5_000_000, size=rows), "min")
    log.drop(columns="age").assign(date=moments).to_csv(path, index=False, date_format=form)
    yield (
        f"{rows:,} rows with dates as 31/01/2024 14:30",
        path,
        "date",
        {"parse_dates": ["date"], "date_format": form},
    )

    log.head(rows // 10).to_excel(folder / "log.xlsx", index=False)
    yield f"{rows // 10:,} rows of a workbook", folder / "log.xlsx", "age", {"engine": "calamine"}


def workbook_figure(path: Path, components: int) -> Figure:
    import fleetmend

    result = fleetmend.solve(fleetmend.generate("repair-plan", components))
    frame = result.to_frame()
    our_time, _ = timed(lambda: result.save(path))
    peer_time, _ = timed(lambda: frame.to_excel(path, index=False, engine="xlsxwriter"))
    case = f"Write the workbook of a plan of {components:,} components"
    return Figure(case, seconds(our_time), f"pandas {seconds(peer_time)}", speed_ratio(our_time, peer_time))


def figures(settings: Settings) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        for case, path, clock, hints in cases(Path(folder), 20_000 if settings.quick else 1_000_000):
            (our_time, our_sum), our_memory = isolated(ours, path, clock)
            name, (peer_time, peer_sum), peer_memory = fastest_peer(path, clock, hints)
            if not np.isclose(our_sum, peer_sum, rtol=SUM_TOLERANCE):
                raise AssertionError(f"{case}: the readers disagree, {our_sum} against {peer_sum}")
            yield Figure(
                f"Read {case}",
                f"{seconds(our_time)}, {our_memory:.2f} GB",
                f"{name} {seconds(peer_time)}, {peer_memory:.2f} GB",
                speed_ratio(our_time, peer_time),
            )
        yield workbook_figure(Path(folder) / "plan.xlsx", 100 if settings.quick else 10_000)


if __name__ == "__main__":
    main(figures)
