"""The settings of repair-rate's own methods."""

from fleetmend.core.options import Option

DAMPING = Option("damping", 0.9, "The share of a full step that each sweep takes.", least=0.001, most=1)
"""Below 1, every state has a chance of staying put, without which a periodic chain's bracket never closes."""
SWEEPS = Option(
    "sweeps", None, "The most sweeps before policy iteration takes over, or plain stops.", int, least=1
)
