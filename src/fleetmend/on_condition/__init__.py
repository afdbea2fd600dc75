"""on-condition: which components to work on, given their measured wear.

It is written on fleetmend's public names alone, as a user's problem would be.
"""

from typing import TYPE_CHECKING, Any

from fleetmend.on_condition.instance import (
    ControlLimits,
    LevelCost,
    OnCondition,
    OnConditionDecision,
    Reading,
    Transition,
    WearingComponent,
    Work,
)

if TYPE_CHECKING:
    from fleetmend.on_condition.policies import levels_after_work
else:

    def __getattr__(name: str) -> Any:
        if name != "levels_after_work":  # It needs SciPy, which is slow to import.
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from fleetmend.on_condition.policies import levels_after_work

        return levels_after_work


__all__ = [
    "ControlLimits",
    "LevelCost",
    "OnCondition",
    "OnConditionDecision",
    "Reading",
    "Transition",
    "WearingComponent",
    "Work",
    "levels_after_work",
]
