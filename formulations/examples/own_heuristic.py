"""Write a heuristic for repair-plan, and benchmark it against the method that proves its answer.

Run: python own_heuristic.py
"""

import random

import fleetmend
from fleetmend import Method, RepairPlan, Result, Run, Solution

RESTARTS = 3


def climb(instance: RepairPlan, run: Run) -> Solution:
    """Build a few plans, and keep the cheapest."""
    rng, best = random.Random(run.seed), None
    for _ in range(RESTARTS):
        result = build(instance, rng, run)
        if result.status == "feasible" and (best is None or result.objective < best.objective):
            best = result
            run.report(best.objective)
    return Solution(best.decision if best else None)


def build(instance: RepairPlan, rng: random.Random, run: Run) -> Result:
    """From the cheapest plan, buy about the most reliability for the money until the target is met."""
    actions = instance.actions or ()
    plan = {row.component: row for row in sorted(actions, key=lambda row: -row.cost)}
    now = price(instance, plan)
    while now.status != "feasible" and not run.expired():
        offers = []
        for row in actions:
            if (extra := row.cost - plan[row.component].cost) > 0:
                then = price(instance, plan | {row.component: row})
                gain = then.measures["reliability"] - now.measures["reliability"]
                offers.append((gain / extra * rng.uniform(0.7, 1), row, then))
        if not offers:
            break
        _, row, now = max(offers, key=lambda offer: offer[0])
        plan[row.component] = row
    return now


def price(instance: RepairPlan, plan: dict) -> Result:
    return fleetmend.evaluate(instance, {"actions": {name: row.action for name, row in plan.items()}})


def unfit(instance: RepairPlan) -> str | None:
    if instance.target is None or not instance.actions or instance.components:
        return "it needs a target, and actions that each give their reliability"
    return None


fleetmend.register_method("repair-plan", Method("climb", climb, seeded=True, unfit=unfit))

if __name__ == "__main__":
    instances = [fleetmend.generate("repair-plan", size) for size in (8, 12, 16)]
    benchmark = fleetmend.bench(instances, ["exact", "climb"], seeds=2, time_limit=10)
    print(benchmark)
