"""repair-plan: what to do to each component of a system before a mission (Vaseem, Kumar and Goel)."""

from fleetmend.diagrams.actions import Action, Candidate, Component
from fleetmend.diagrams.blocks import Block
from fleetmend.repair_plan.instance import RepairPlan, RepairPlanDecision

__all__ = ["Action", "Block", "Candidate", "Component", "RepairPlan", "RepairPlanDecision"]
