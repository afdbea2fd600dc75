"""repair-rate: how fast to repair, for each number of failed units (Metwally)."""

from fleetmend.repair_rate.instance import Arrivals, Fleet, Mode, RepairRate, RepairRateDecision

__all__ = ["Arrivals", "Fleet", "Mode", "RepairRate", "RepairRateDecision"]
