import gc
import itertools
import json
import os
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import fleetmend
from fleetmend.cli import main

INSTANCES = Path(__file__).parent.parent / "instances"

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=30,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Each worker has one core. NumPy is not loaded yet.


def pytest_collection_finish():
    """Otherwise the garbage collector spends a tenth of the run on the modules and the collected tests."""
    gc.freeze()


@pytest.fixture(scope="session")
def instances():
    """The folder of bundled instances."""
    return INSTANCES


@pytest.fixture(scope="session")
def bundled():
    """Loads a bundled instance by its name."""
    return lambda name: fleetmend.load(INSTANCES / f"{name}.toml")


@pytest.fixture
def tick(monkeypatch):
    """Makes each run's clock count how often it is read, and gives the seconds of one reading."""
    seconds = 0.001

    def elapsed(run):
        return seconds * next(vars(run).setdefault("readings", itertools.count()))

    monkeypatch.setattr(fleetmend.Run, "elapsed", elapsed)
    return seconds


@dataclass
class Finished:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=lambda name: pytest.fail(f"{name} is not strict JSON"))


@pytest.fixture
def cli(monkeypatch, capfd):
    """Runs the command line in this process."""

    def run(*arguments):
        capfd.readouterr()
        monkeypatch.setattr(sys, "argv", ["fleetmend", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return Finished(stopped.value.code or 0, *capfd.readouterr())

    return run
