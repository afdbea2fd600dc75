"""The ways to solve repair-rate, and their own settings.

`policy_iteration` is the default. It rests on `howard` and, under side constraints, on `column_generation`.
`lp` starts it from a solver's answer, and `baselines` holds the methods that are there for comparison.
"""

from fleetmend.core.options import Option

DAMPING = Option("damping", 0.9, "The share of a full step that each sweep takes.", least=0.001, most=1)
"""Below 1, every state has a chance of staying put, without which a periodic chain's bracket never closes."""
SWEEPS = Option(
    "sweeps", None, "The most sweeps before policy iteration takes over, or plain stops.", int, least=1
)
