"""What a run was measured on."""

import os
import platform
import subprocess
import sys
from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import psutil

from fleetmend.version import __version__

LIBRARIES = ("highspy", "PySCIPOpt", "Pyomo", "pymoo", "NumPy", "SciPy", "Numba")


@cache
def versions() -> str:
    found = [f"fleetmend {__version__}", f"Python {platform.python_version()}"]
    for name in LIBRARIES:
        with suppress(PackageNotFoundError):
            found.append(f"{name} {version(name)}")
    return ", ".join(found)


@cache
def cpu() -> str:
    name = ""
    with suppress(OSError, IndexError):
        if sys.platform == "darwin":
            name = subprocess.getoutput("sysctl -n machdep.cpu.brand_string")
        else:
            name = Path("/proc/cpuinfo").read_text().split("model name")[1].split("\n")[0].strip(" \t:")
    name = name or platform.processor() or platform.machine()
    return f"{name}, {usable_cores()} cores, {platform.system()}"


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def resident_bytes() -> int:
    return psutil.Process().memory_info().rss


def peak_bytes() -> int:
    """The most memory that this process has held."""
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset
    with suppress(OSError, IndexError):  # On Linux, getrusage would count the parent's peak too.
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
