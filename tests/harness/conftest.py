import csv
import os
import subprocess
import sys
import time

import psutil
import pytest

import fleetmend
from fleetmend.core import registry
from fleetmend.harness import running

CONTRACT = """format = 1
problem = "contract"
failure_rate = {rate}
availability = 0.9
confidence = 0.9
"""


@pytest.fixture(autouse=True)
def own_registry(monkeypatch):
    monkeypatch.setattr(registry, "_problems", dict(registry._problems))


@pytest.fixture
def short_grace(monkeypatch):
    monkeypatch.setattr(running, "GRACE_SECONDS", 0.2)


@pytest.fixture
def contract_file(tmp_path):
    """Writes an instance, with a reference that is ``reference`` times its optimum."""

    def write(name, rate=1, reference=None):
        path = tmp_path / "cases" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(CONTRACT.format(rate=rate))
        if reference:
            known = reference * fleetmend.solve(fleetmend.load(path)).objective
            path.write_text(f"{path.read_text()}reference = {{ objective = {known!r} }}\n")
        return path

    return write


@pytest.fixture
def add_method():
    def add(name, solve, **more):
        fleetmend.register_method("contract", fleetmend.Method(name, solve, **more))

    return add


@pytest.fixture
def in_process(monkeypatch):
    """Solves in this process, for tests of the bookkeeping alone. Lists the runs that were performed."""
    performed = []

    def outcomes(tasks, *_):
        for task in tasks:
            performed.append((task.row.instance, task.method.name, task.row.seed))
            result = fleetmend.solve(task.case.instance, task.method.name, seed=task.row.seed)
            yield task, {key: getattr(result, key) for key in ("status", "objective", "bound", "seconds")}

    monkeypatch.setattr(running, "_outcomes", outcomes)
    return performed


@pytest.fixture(scope="session")
def read_csv():
    def read(path):
        with path.open(encoding="utf-8-sig", newline="") as file:
            return list(csv.DictReader(file))

    return read


@pytest.fixture(scope="session")
def wait_for():
    def wait(condition):
        deadline = time.monotonic() + 60
        while not (value := condition()):
            assert time.monotonic() < deadline, "waited in vain"
            time.sleep(0.02)
        return value

    return wait


@pytest.fixture(scope="session")
def gone():
    def ended(process):
        try:
            return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return ended


@pytest.fixture
def start():
    """Starts Python with some arguments. Whatever is left of it is killed after the test."""
    started = []

    def python(*arguments, **options):
        environment = os.environ | options.pop("env", {})
        started.append(subprocess.Popen([sys.executable, *map(str, arguments)], env=environment, **options))
        return started[-1]

    yield python
    for process in started:
        process.kill()
        process.communicate()


@pytest.fixture
def made_up(monkeypatch, add_method):
    """Benchmarks made-up runs: for each method, its outcome on each instance, or a function of the row."""

    def bench(runs, heuristics=(), names=None, **settings):
        def outcomes(tasks, *_):
            for task in tasks:
                outcome = runs[task.method.name][int(task.case.instance.failure_rate) - 1]
                yield task, outcome(task.row) if callable(outcome) else outcome

        monkeypatch.setattr(running, "_outcomes", outcomes)
        for name in runs:
            add_method(
                name, print, exact=name not in heuristics, formulate=print if "solver" in settings else None
            )
        names = names or [f"c{n + 1}" for n in range(len(next(iter(runs.values()))))]
        instances = [
            fleetmend.Contract(failure_rate=rate, availability=0.9, confidence=0.9, name=name)
            for rate, name in enumerate(names, 1)
        ]
        return fleetmend.bench(instances, [(name, {}) for name in runs], **{"time_limit": 10} | settings)

    return bench
