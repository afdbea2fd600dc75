"""Components with Weibull lives, on which an action removes some age: selective maintenance."""

import math
from collections.abc import Sequence

import numpy as np

from fleetmend.core.arrays import Mask
from fleetmend.diagrams.actions import Action, Candidate, Component
from fleetmend.diagrams.probability import Chances, complement


def chances_after(pairs: Sequence[tuple[Action, Component]], mission: float) -> Chances:
    """The chances of lasting the mission and of failing in it, for each action on its component."""
    shape, scale, age = np.array([(life.shape, life.scale, life.age) for _, life in pairs]).T
    age = age * complement([action.age_removed or 0.0 for action, _ in pairs])
    working = np.array([life.working or action.age_removed is not None for action, life in pairs])
    # H(age + mission) - H(age) as a share of the first term, in logarithms, so that nothing cancels.
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        log_age, log_mission = np.log(age), np.log(mission)
        log_share = np.log(-np.expm1(-shape * np.logaddexp(0, log_mission - log_age)))
        added = np.exp(shape * (np.logaddexp(log_age, log_mission) - np.log(scale)) + log_share)
    added = np.where(working & ~np.isnan(added), added, np.inf)
    return np.exp(-added), -np.expm1(-added)


def draw_survival(
    row: Action | Candidate,
    copies: int,
    life: Component | None,
    mission: float | None,
    missions: int,
    rng: np.random.Generator,
) -> Mask:
    """In which missions at least one of the copies lasts."""
    if row.reliability is not None:
        if copies == 1:
            return rng.random(missions) < row.reliability
        return rng.binomial(copies, row.reliability, missions) > 0
    assert isinstance(row, Action) and life and mission
    if row.age_removed is None and not life.working:
        return np.zeros(missions, dtype=bool)
    age = life.age * (1 - (row.age_removed or 0))
    # Draw the age at failure, given survival so far. Logarithms keep extreme shapes from overflowing.
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        worn = life.shape * (np.log(age) - math.log(life.scale))
        log_end = (
            math.log(life.scale) + np.logaddexp(worn, np.log(rng.standard_exponential(missions))) / life.shape
        )
        return np.asarray((log_end > np.logaddexp(np.log(age), math.log(mission))) & (worn < np.inf))
