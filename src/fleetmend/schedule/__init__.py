"""schedule: a dated programme of work for a fleet, within the shop's limits.

It is written on fleetmend's public names alone, as a user's problem would be.
"""

from fleetmend.schedule.instance import Schedule, ScheduleDecision
from fleetmend.schedule.records import AgeCost, Period, System, Task

__all__ = ["AgeCost", "Period", "Schedule", "ScheduleDecision", "System", "Task"]
