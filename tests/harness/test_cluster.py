"""A real Dask scheduler with two worker processes, on loopback."""

import importlib
import socket
import subprocess
import sys

import psutil
import pytest

import fleetmend
from fleetmend.harness import pools

distributed = pytest.importorskip("distributed")

WORKER = """
import asyncio, sys, distributed
async def work():
    loopback = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    async with distributed.Worker(sys.argv[1], nthreads=1, **loopback) as worker:
        await worker.finished()
asyncio.run(work())
"""

METHODS = """
import os, pathlib, random, time
from fleetmend import Solution

def guess(instance, run):
    gate = pathlib.Path({gate!r})
    if gate.exists() and (instance.failure_rate, run.seed) == (2, 0):
        gate.unlink()
        gate.with_name("held").write_text(str(os.getpid()))
        time.sleep(100)
    return Solution({{"repair_rate": 1e3 + random.Random(run.seed).random()}})

def crash(instance, run):
    os._exit(1)
"""


@pytest.fixture
def scheduler(start, tmp_path, wait_for):
    with distributed.LocalCluster(
        n_workers=0, host="127.0.0.1", scheduler_kwargs={"dashboard": False}, dashboard_address="127.0.0.1:0"
    ) as pool:
        (elsewhere := tmp_path / "elsewhere").mkdir()
        workers = [
            start("-c", WORKER, pool.scheduler_address, cwd=elsewhere, stderr=subprocess.DEVNULL)
            for _ in "12"
        ]
        wait_for(lambda: len(pool.scheduler.workers) == 2)
        yield pool.scheduler_address, [psutil.Process(worker.pid) for worker in workers]


def answers(benchmark):
    return [
        [row[key] for key in ("instance", "method", "seed", "status", "objective", "gap")]
        for row in benchmark.rows
    ]


def test_dask_gives_the_local_answers_even_when_a_worker_dies(
    scheduler, contract_file, add_method, tmp_path, monkeypatch, wait_for, gone, read_csv
):
    address, workers = scheduler
    (tmp_path / "only_here.py").write_text(METHODS.format(gate=str(tmp_path / "gate")))
    monkeypatch.syspath_prepend(tmp_path)
    own = importlib.import_module("only_here")
    add_method("guess", own.guess, seeded=True)
    add_method("crash", own.crash)
    files = [contract_file(f"{rate}.toml", rate) for rate in (1, 2, 3)]
    instances = [*map(fleetmend.load, files)]
    for path in files:
        path.unlink()
    settings = {"methods": "exact,guess,crash", "seeds": 2}
    expected = answers(fleetmend.bench(instances, **settings))
    assert [row[3] for row in expected[:4]] == ["optimal", "feasible", "feasible", "crashed"]
    assert answers(fleetmend.bench(instances, **settings, scheduler=address)) == expected
    assert not any(worker.children() for worker in workers)

    orphans = []

    def kill_the_busy_worker(step):
        if step.done == 5:
            held = tmp_path / "held"
            run = psutil.Process(int(wait_for(lambda: held.exists() and held.read_text())))
            (victim,) = set(workers) & set(run.parents())
            orphans.extend(victim.children(recursive=True))
            victim.kill()

    (tmp_path / "gate").touch()
    table = tmp_path / "rows.csv"
    shaken = fleetmend.bench(
        instances, **settings, scheduler=address, out=table, progress=kill_the_busy_worker
    )
    assert answers(shaken) == expected and len(read_csv(table)) == len(expected)
    assert orphans
    wait_for(lambda: all(map(gone, orphans)))
    del sys.modules["only_here"]


def test_a_scheduler_that_cannot_be_used_is_bad_input(cli, contract_file, monkeypatch):
    path = contract_file("a.toml")
    monkeypatch.setattr(pools, "CONNECT_SECONDS", 0.2)
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unanswered.getsockname()[1]}"
        finished = cli("bench", path, "--scheduler", address)
        assert finished.code == 2 and f"scheduler {address}: cannot be reached" in finished.err
        monkeypatch.setitem(sys.modules, "distributed", None)
        assert "'cluster' extra" in cli("bench", path, "--scheduler", address).err
