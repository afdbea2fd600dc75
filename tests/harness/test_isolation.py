"""Real processes: methods that hang, crash and print, and benchmarks that are killed."""

import json
import os
import signal
import subprocess
import sys
import threading
import time

import psutil
import pytest

import fleetmend
from fleetmend import Solution
from fleetmend.harness import pools

ENOUGH = {"repair_rate": 1e3}

SCRIPT = """
import os, pathlib, sys, time
import fleetmend
from fleetmend.cli import main

def gated(instance, run):
    with open("started", "a") as log:
        print(instance.failure_rate, run.seed, file=log)
    while instance.failure_rate == 2 and not os.path.exists("open"):
        time.sleep(0.05)
    print("chatter")
    return fleetmend.Solution({"repair_rate": 1e3 + run.seed})

fleetmend.register_method("contract", fleetmend.Method("gated", gated, seeded=True))
sys.argv[1:] = "bench cases --methods exact,gated --seeds 2 --jobs 1 --out rows.csv --json".split()
main()
"""


def by_method(benchmark):
    return {row["method"]: row for row in benchmark.rows}


def test_a_failure_is_a_row_and_the_rest_go_on(contract_file, add_method, short_grace, tmp_path, gone):
    def hang(instance, run):
        helper = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(100)"])
        (tmp_path / "helper").write_text(str(helper.pid))
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        return 9**9**9**9  # Never lets go of the interpreter.

    def refuse(instance, run):
        raise fleetmend.InputError("too\nlarge")

    lock = threading.Lock()
    add_method("hang", hang)
    add_method("raise", lambda instance, run: 1 / 0)
    add_method("exit", lambda instance, run: os._exit(7))
    add_method("quit", lambda instance, run: sys.exit(0))
    add_method("killed", lambda instance, run: psutil.Process().kill())
    add_method("nonsense", lambda instance, run: None)
    add_method("bad-unfit", lambda instance, run: Solution(ENOUGH), unfit=lambda instance: {}["key"])
    add_method("refuse", refuse)
    add_method("unpicklable", lambda instance, run: lock)
    add_method("last", lambda instance, run: Solution(ENOUGH))
    names = "hang,raise,exit,quit,killed,nonsense,bad-unfit,refuse,unpicklable,last"
    benchmark = fleetmend.bench(contract_file("a.toml"), names, time_limit=0.5, jobs=2)
    rows = by_method(benchmark)
    assert {name: row["status"] for name, row in rows.items()} == {
        **dict.fromkeys(["raise", "exit", "quit", "killed", "bad-unfit"], "crashed"),
        "hang": "overrun",
        "nonsense": "refused",
        "refuse": "refused",
        "unpicklable": "refused",
        "last": "feasible",
    }
    assert rows["raise"]["message"].startswith("ZeroDivisionError: division by zero (in <lambda>, line")
    assert "exit status 7" in rows["exit"]["message"]
    assert rows["refuse"]["message"] == "too large"
    assert rows["hang"]["seconds"] > 0.5
    assert not benchmark.contradictions
    assert [warning.split(",")[0].split(":")[0] for warning in benchmark.warnings] == [
        "5 runs crashed",
        "1 run overran",
        "3 runs met a refusal",
    ]
    helper = int((tmp_path / "helper").read_text())
    assert not psutil.pid_exists(helper) or gone(psutil.Process(helper))


def test_time_and_memory_belong_to_the_run_alone(contract_file, add_method, short_grace):
    def hungry(instance, run):
        return Solution(ENOUGH, measures={"held": len(b"x" * 100_000_000)})

    def compiling(instance, run):
        with run.untimed():
            library = b"x" * 100_000_000
            time.sleep(1.5)
        return Solution(ENOUGH, measures={"held": len(library)})

    add_method("hungry", hungry)
    add_method("compiling", compiling)
    add_method("modest", lambda instance, run: Solution(ENOUGH))
    rows = by_method(
        fleetmend.bench(contract_file("a.toml"), "hungry,compiling,modest", time_limit=1, jobs=1)
    )
    assert rows["hungry"]["peak_memory_mb"] > 90
    assert rows["modest"]["peak_memory_mb"] < 50 and rows["compiling"]["peak_memory_mb"] < 50
    assert rows["compiling"]["status"] == "feasible" and rows["compiling"]["seconds"] < 1.5


def test_a_method_that_heeds_the_limit_hands_in_its_best(contract_file, add_method):
    def patient(instance, run):
        for rate in range(2000, 999, -1):
            run.report(rate)
        while not run.expired():
            time.sleep(0.01)
        return Solution(ENOUGH)

    add_method("patient", patient)
    (row,) = fleetmend.bench(contract_file("a.toml"), "patient", time_limit=0.3).rows
    assert (row["status"], row["objective"]) == ("feasible", 1e3)
    assert len(row["history"]) == 40 and (row["history"][0][1], row["history"][-1][1]) == (2000, 1000)


def test_the_pool_replaces_a_worker_that_dies(contract_file, add_method):
    add_method("mutiny", lambda instance, run: psutil.Process().parent().kill() or time.sleep(100))
    add_method("next", lambda instance, run: Solution(ENOUGH))
    rows = fleetmend.bench(contract_file("a.toml"), "mutiny,next", jobs=1).rows
    assert [row["status"] for row in rows] == ["crashed", "feasible"]


def test_runs_work_without_fork(contract_file, add_method, short_grace, monkeypatch):
    monkeypatch.setattr(pools, "START_METHOD", "spawn")
    add_method("hang", lambda instance, run: time.sleep(100))
    add_method("own", lambda instance, run: print("chatter", flush=True) or Solution(ENOUGH))
    rows = fleetmend.bench(contract_file("a.toml"), "hang,own", time_limit=0.3, jobs=2).rows
    assert [row["status"] for row in rows] == ["overrun", "feasible"]


@pytest.mark.parametrize("how", ["kill", "ctrl-c"])
def test_a_stopped_benchmark_leaves_nothing_and_resumes(
    how, contract_file, tmp_path, start, wait_for, gone, read_csv
):
    if how == "ctrl-c" and sys.platform == "win32":
        pytest.skip("Windows has no SIGINT to send")
    for rate in (1, 2, 3):
        contract_file(f"{rate}.toml", rate)
    (tmp_path / "script.py").write_text(SCRIPT)  # It has no __main__ guard.
    table, started = tmp_path / "rows.csv", tmp_path / "started"
    first = start("script.py", cwd=tmp_path, stderr=subprocess.PIPE, text=True)
    wait_for(lambda: started.exists() and "2.0 0" in started.read_text() and len(read_csv(table)) == 4)
    family, before = psutil.Process(first.pid).children(recursive=True), read_csv(table)
    with pytest.raises(fleetmend.InputError, match="another benchmark is writing"):
        fleetmend.bench(tmp_path / "cases", "exact", out=table)
    if how == "kill":
        first.kill()
    else:
        first.send_signal(signal.SIGINT)
        assert "resumes from rows.csv" in first.communicate(timeout=60)[1] and first.returncode == 130
    assert len(family) >= 2
    wait_for(lambda: all(map(gone, family)))

    (tmp_path / "open").touch()
    second = start("script.py", cwd=tmp_path, stdout=subprocess.PIPE)
    assert json.loads(second.communicate(timeout=60)[0])["resumed"] == 4 and second.returncode == 0
    after = read_csv(table)
    assert after[:4] == before
    assert [(row["instance"], row["method"], row["seed"]) for row in after] == [
        (name, *run) for name in "123" for run in (("exact", ""), ("gated", "0"), ("gated", "1"))
    ]
    assert started.read_text().split("\n")[:-1] == [
        "1.0 0",
        "1.0 1",
        "2.0 0",
        "2.0 0",
        "2.0 1",
        "3.0 0",
        "3.0 1",
    ]
