"""What every benchmark script shares: timing, memory, and one way to state a figure."""

import argparse
import json
import multiprocessing
import resource
import statistics
import sys
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Figure:
    """One row of docs/benchmarks.md."""

    case: str
    ours: str
    peer: str = ""
    """The peer's name and its figure, measured in the same run."""
    ratio: str = ""
    """Such as "41x faster" or "2.3x slower": see `speed_ratio`."""
    target: str = ""
    met: bool | None = None


@dataclass(frozen=True)
class Settings:
    data: Path | None
    """The folder that holds the public data: cases/redundancy, cases/networks and data/logs."""
    quick: bool
    """Small sizes, to try the script."""


def timed(function: Callable[[], Any], repeats: int = 3) -> tuple[float, Any]:
    """The median seconds of a call, and its last value."""
    times, value = [], None
    for _ in range(repeats):
        start = time.perf_counter()
        value = function()
        times.append(time.perf_counter() - start)
    return statistics.median(times), value


def isolated(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """The value of a module-level function, run in a new process, and that process's peak memory in GB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, *arguments).result()


def _with_peak(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    value = function(*arguments)
    status = Path("/proc/self/status")
    if status.exists():  # On Linux, getrusage would count the parent's peak too.
        return value, int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    return value, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def seconds(value: float) -> str:
    return f"{value * 1000:.3g} ms" if value < 0.1 else f"{value:.3g} s"


def speed_ratio(ours: float, peer: float) -> str:
    ratio = max(ours, peer) / min(ours, peer)
    if ratio < 1.05:
        return "level"
    return f"{ratio:,.{0 if ratio >= 10 else 1}f}x {'faster' if ours <= peer else 'slower'}"


def main(figures: Callable[[Settings], Iterable[Figure]]) -> None:
    """Run one script's figures, and print each as a line of JSON as soon as it is measured."""
    parser = argparse.ArgumentParser(description=sys.modules["__main__"].__doc__)
    parser.add_argument("--data", type=Path, help="the folder of public benchmark data")
    parser.add_argument("--quick", action="store_true", help="small sizes, to try the script")
    for figure in figures(Settings(**vars(parser.parse_args()))):
        print(json.dumps(asdict(figure)), flush=True)
