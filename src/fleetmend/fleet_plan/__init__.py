"""fleet-plan: one maintenance break for a whole fleet, with its crews (fleet selective maintenance)."""

from fleetmend.diagrams.blocks import Block
from fleetmend.fleet_plan.instance import FleetPlan, FleetPlanDecision
from fleetmend.fleet_plan.rows import Action, Component, Crew

__all__ = ["Action", "Block", "Component", "Crew", "FleetPlan", "FleetPlanDecision"]
