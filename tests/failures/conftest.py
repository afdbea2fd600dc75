import numpy as np
import pytest

from fleetmend.failures.logs.reader import read_log
from fleetmend.failures.logs.vocabulary import LogOptions


@pytest.fixture
def saved(tmp_path):
    """Saves a log whose rows are parted by spaces, and gives its path."""

    def save(rows, header="unit,age,event"):
        path = tmp_path / "log.csv"
        path.write_text("\n".join([header, *rows.split()]) + "\n", encoding="utf-8")
        return path

    return save


@pytest.fixture
def read(saved):
    """Reads such a log."""
    return lambda rows, header="unit,age,event", **options: read_log(
        saved(rows, header), LogOptions(**options)
    )


@pytest.fixture(scope="session")
def fleet():
    """Simulates a log as arrays, with a start and an end row for each unit."""

    def simulate(truth, units, seed=0, ends=(500, 1500), latest_start=0):
        rng = np.random.default_rng(seed)
        starts = rng.uniform(0, latest_start, units)
        ends = rng.uniform(*ends, units)
        low = truth.mean_count(starts)
        high = truth.mean_count(ends)
        failed = np.repeat(np.arange(units), rng.poisson(high - low))
        return {
            "unit": np.r_[np.arange(units), failed, np.arange(units)],
            "age": np.r_[starts, truth.age_at(rng.uniform(low[failed], high[failed])), ends],
            "event": np.repeat(["start", "failure", "end"], [units, len(failed), units]),
        }

    return simulate
