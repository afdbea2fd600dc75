"""overhaul: when to overhaul a repairable unit, at a hard time, a soft time or both (West 1996)."""

from fleetmend.overhaul.instance import Overhaul, OverhaulDecision
from fleetmend.overhaul.records import Ages, Band, Costs, Downtimes, Fleet

__all__ = ["Ages", "Band", "Costs", "Downtimes", "Fleet", "Overhaul", "OverhaulDecision"]
