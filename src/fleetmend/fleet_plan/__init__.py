"""fleet-plan: one maintenance break for a whole fleet, with its crews (fleet selective maintenance)."""

from fleetmend.diagrams.blocks import Block
from fleetmend.fleet_plan.instance import Action, Component, Crew, FleetPlan, FleetPlanDecision

__all__ = ["Action", "Block", "Component", "Crew", "FleetPlan", "FleetPlanDecision"]
