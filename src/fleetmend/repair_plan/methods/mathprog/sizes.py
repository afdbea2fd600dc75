"""The largest instances for which a Pyomo model is built."""

from fleetmend.diagrams.bdd import START
from fleetmend.diagrams.structure import below, factors_of
from fleetmend.repair_plan.arrays import structure_of
from fleetmend.repair_plan.instance import RepairPlan

MOST_STATES = 10_000
STATES_A_COMPONENT = 10
"""A long series of small blocks may have more states: edits of it are not solved as written."""
MOST_ROWS = 100_000


def too_many_rows(instance: RepairPlan) -> str | None:
    rows = len(instance.rows)
    return (
        f"it has {rows:,} rows, and a Pyomo model takes at most {MOST_ROWS:,}" if rows > MOST_ROWS else None
    )


def minlp_unfit(instance: RepairPlan) -> str | None:
    structure = structure_of(instance)
    nodes = [node for factor in factors_of(structure) for node in below(structure, factor)]
    states = sum(
        sum(len(layer) - START for layer in gate.network.high)
        if gate.network
        else gate.k * (len(gate.inputs) - gate.k + 1)
        for gate in (structure.gate(node) for node in nodes if node >= structure.size)
    )
    if states > (most := max(MOST_STATES, STATES_A_COMPONENT * structure.size)):
        return f"its blocks need {states:,} products of variables, and minlp takes at most {most:,}"
    return too_many_rows(instance)
