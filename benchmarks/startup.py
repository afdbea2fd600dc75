"""How long a command takes as a whole process, from starting Python to the last line of output.

Each time is the median of three runs.
"""

import subprocess
import sys
from collections.abc import Iterator

from measuring import Figure, Settings, main, seconds, timed

import fleetmend


def whole_process(*arguments: object) -> float:
    command = [sys.executable, "-m", "fleetmend", *map(str, arguments)]
    return timed(lambda: subprocess.run(command, check=True, capture_output=True))[0]


def figures(settings: Settings) -> Iterator[Figure]:
    usage = whole_process("--help")
    yield Figure("`fleetmend --help`", seconds(usage), target="0.4 s", met=usage < 0.4)
    files = list(fleetmend.examples().values())[: 2 if settings.quick else None]
    times = sorted(whole_process("solve", file) for file in files)
    yield Figure(
        f"`fleetmend solve` on each of {len(files)} bundled instances",
        f"{seconds(times[0])} to {seconds(times[-1])}",
        target="1.5 s",
        met=times[-1] < 1.5,
    )


if __name__ == "__main__":
    main(figures)
