"""What only the logs of CBC and GLPK tell. They run as programs, and so make no callbacks."""

import math
import re

from fleetmend.core.run import Progress

NONE = 1e49
"""CBC writes 1e+50 for no solution."""
DIGITS = 1e-5
"""The relative precision of the figures in CBC's log."""
_NUMBER = r"[-+]?\d[\d.]*(?:e[-+]?\d+)?"
_CBC_LINE = re.compile(
    rf"^Cbc00\d\dI (?:Integer solution of (?P<objective>{_NUMBER})"
    rf"|After .* best possible (?P<bound>{_NUMBER})) .*\((?P<seconds>[\d.]+) seconds\)",
    re.MULTILINE,
)


def glpk_nodes(log: str) -> int | None:
    """The nodes that were done at the last line of the search. Pyomo reads them only from a finished one."""
    counts = re.findall(r"^\+.*\(\d+; (\d+)\)$", log, re.MULTILINE)
    return int(counts[-1]) if counts else None


def cbc_progress(log: str, started: float, objective: float) -> tuple[Progress, ...]:
    """Each solution and bound in the log of a solve that began at ``started`` and ended with ``objective``.

    Some versions negate a maximum, so the sign is the one with which a solution meets that objective.
    """
    lines = list(_CBC_LINE.finditer(log))
    solutions = [float(line["objective"]) for line in lines if line["objective"]]
    signs = (
        sign
        for value in reversed(solutions)
        for sign in (1, -1)
        if math.isclose(sign * value, objective, rel_tol=DIGITS)
    )
    sign = next(signs, None)
    if sign is None or objective == 0:
        return ()

    def read(text: str | None) -> float | None:
        if text is None or abs(float(text)) > NONE:
            return None
        value = sign * float(text)
        return objective if math.isclose(value, objective, rel_tol=DIGITS) else value

    return tuple(
        Progress(started + float(line["seconds"]), read(line["objective"]), read(line["bound"]))
        for line in lines
    )
