"""The generator families by name, and the instances of each benchmark suite."""

from collections.abc import Callable, Mapping, Sequence

from fleetmend.core.instance import Instance
from fleetmend.core.lazy import lazy_imports
from fleetmend.core.problem import SuiteCase

with lazy_imports():
    from fleetmend.repair_plan import families

FAMILIES: Mapping[str, Callable[[int, int], Instance]] = {
    "network": families.network,
    "redundancy": families.redundancy,
    "shared": families.shared,
    "k-out-of-n": families.k_out_of_n,
    "limits": families.limits,
    "correlated": families.correlated,
}

SUITES: Mapping[str, Sequence[int | SuiteCase]] = {
    "small": (8, 40, 100),
    "large": (1_000, 10_000),
    "families": (
        SuiteCase("network", 16),
        SuiteCase("redundancy", 10),
        SuiteCase("shared", 62),
        SuiteCase("k-out-of-n", 40),
        SuiteCase("limits", 100),
        SuiteCase("correlated", 100),
    ),
    # The values and bounds are the best that `exact` and `ga` reached in runs of up to 25 s.
    "hard": (
        SuiteCase("network", 32, best=530.1, bound=260.34),
        SuiteCase("redundancy", 30, best=0.9896781248128456, bound=0.9997678984),
        SuiteCase("k-out-of-n", 200, best=5899.35, bound=5858.85),
        SuiteCase("limits", 400, best=10569.61, bound=10561.16),
    ),
}
