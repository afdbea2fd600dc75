"""An explicit solution, period by period from an instance's keys, that shares no code with the package."""

import itertools
import math
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import linprog


def wear_of(keys, row):
    levels, period = row["levels"], keys.get("period", 1)
    chances = np.zeros((levels, levels))
    chances[-1, -1] = 1
    if "limit" in row:
        gain = stats.gamma(row["wear_shape"] * period, scale=row["wear_scale"])
        width = abs(row["limit"] - row.get("new", 0)) / (levels - 1)
        for level, to in itertools.combinations_with_replacement(range(levels - 1), 2):
            chances[level, to] = gain.cdf((to - level + 0.5) * width) - gain.cdf((to - level - 0.5) * width)
    elif "shape" in row:
        life = stats.weibull_min(row["shape"], scale=row["scale"])
        for age in range(levels - 2):
            chances[age, age + 1] = math.exp(life.logsf((age + 1) * period) - life.logsf(age * period))
    else:
        listed = [each for each in keys["transitions"] if each["component"] == row["component"]]
        chances[-1, -1] = all(each["from"] < levels - 1 for each in listed)
        for each in listed:
            chances[each["from"], each["to"]] = each["probability"]
        return chances
    chances[:-1, -1] = np.maximum(1 - chances[:-1, :-1].sum(axis=1), 0)
    return chances


def works(blocks, name, working):
    if name in working:
        return working[name]
    block = blocks[name]
    if "paths" in block:
        return any(all(works(blocks, each, working) for each in path) for path in block["paths"])
    members = block.get("series") or block.get("parallel") or block["of"]
    needed = len(members) if "series" in block else block.get("k", 1)
    return sum(works(blocks, each, working) for each in members) >= needed


def choices(keys, row, level):
    """Each action's level after it and its cost. None is no work."""
    failed = level == row["levels"] - 1
    found = {
        None: (level, 0),
        "replace": (0, row.get("failure_cost", row["cost"]) if failed else row["cost"]),
    }
    own = [each for each in keys.get("actions", ()) if each["component"] == row["component"]]
    for wanted in (None, level):
        found |= {each["action"]: (each["to"], each["cost"]) for each in own if each.get("from") == wanted}
    return found


def process(keys, every):
    """A row for each state, phase of the inspections and choice of work."""
    rows = keys["components"]
    names = [row["component"] for row in rows]
    blocks = keys.get("blocks") or {"system": {"series": names}}
    wear = [wear_of(keys, row) for row in rows]
    running = {(each["component"], each["level"]): each["cost"] for each in keys.get("level_costs", ())}
    states = list(itertools.product(*(range(row["levels"]) for row in rows)))
    pairs = []
    for phase, (place, levels) in itertools.product(range(every), enumerate(states)):
        working = {
            row["component"]: level < row["levels"] - 1 for row, level in zip(rows, levels, strict=True)
        }
        down = not works(blocks, "system", working)
        offers = [choices(keys, row, level) for row, level in zip(rows, levels, strict=True)]
        for actions in itertools.product(*offers) if phase == 0 else [(None,) * len(rows)]:
            after, costs = zip(
                *(offer[action] for offer, action in zip(offers, actions, strict=True)), strict=True
            )
            cost = keys.get("downtime_cost", 0) * down + keys.get("inspection_cost", 0) * (phase == 0)
            cost += sum(costs) + keys.get("setup_cost", 0) * any(actions)
            cost += sum(running.get(pair, 0) for pair in zip(names, after, strict=True))
            chances = np.ones(1)
            for matrix, level in zip(wear, after, strict=True):
                chances = np.kron(chances, matrix[level])
            chances = np.kron(np.eye(every)[(phase + 1) % every], chances)
            place_in_all = phase * len(states) + place
            pairs.append(
                SimpleNamespace(
                    place=place_in_all, phase=phase, levels=levels, after=after, cost=cost, chances=chances,
                    visit=any(actions), down=down,
                )
            )  # fmt: skip
    return pairs


def least_cost(keys, every=None, limit=None):
    """By the linear program from all new. ``limit`` is a pair's attribute, and its most mean share."""
    given = keys.get("inspect_every", 1)
    if every is None:
        return min(least_cost(keys, each, limit) for each in np.atleast_1d(given))
    pairs = process(keys, every)
    # Work leads back to all new, so the states that can be reached from there communicate.
    first = np.arange(len(pairs[0].chances)) == 0
    reached = first
    for _ in first:
        reached = reached | (sum(pair.chances for pair in pairs if reached[pair.place]) > 0)
    pairs = [pair for pair in pairs if reached[pair.place]]
    factor = keys.get("discount_factor") or 1
    flows = np.eye(len(first))[[pair.place for pair in pairs]] - factor * np.array(
        [pair.chances for pair in pairs]
    )
    equations, sides = np.r_[flows.T, [[1] * len(pairs)]], np.r_[first * (1 - factor), 1]
    costs = np.array([pair.cost for pair in pairs]) * keys.get("systems", 1) / (1 - factor or 1)
    rows = {"A_ub": [[getattr(pair, limit[0]) for pair in pairs]], "b_ub": [limit[1]]} if limit else {}
    tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10, "presolve": False}
    found = linprog(costs, A_eq=equations, b_eq=sides, options=tight, **rows)
    assert found.status == 0
    return found.fun


def cost_of(keys, every, after_work):
    """The cost from all new of the policy that gives the levels after work for those found."""
    chosen = {}
    for pair in sorted(process(keys, every), key=lambda pair: -pair.cost):
        if pair.phase or pair.after == tuple(after_work(pair.levels)):
            chosen[pair.place] = pair
    pairs = [chosen[place] for place in range(len(chosen))]
    chances = np.array([pair.chances for pair in pairs])
    costs = np.array([pair.cost for pair in pairs]) * keys.get("systems", 1)
    if factor := keys.get("discount_factor"):
        return np.linalg.solve(np.eye(len(pairs)) - factor * chances, costs)[0]
    limit = (chances + np.eye(len(pairs))) / 2
    for _ in range(45):
        limit = limit @ limit
        limit /= limit.sum(axis=1, keepdims=True)
    return limit[0] @ costs


def rule_as_function(keys, rule):
    def after_work(levels):
        limits = [rule[row["component"]] for row in keys["components"]]
        if all(level < (own.get("level") or math.inf) for level, own in zip(levels, limits, strict=True)):
            return levels
        after = []
        for row, level, own in zip(keys["components"], levels, limits, strict=True):
            to = choices(keys, row, level).get(own.get("action", "replace"), (level,))[0]
            is_worked = level >= (own.get("opportunity") or own.get("level") or math.inf)
            after.append((to if to < level else 0) if is_worked else level)
        return after

    return after_work


def random_keys(seed, most=3):
    """A small instance that draws on every key of a single system."""
    rng = np.random.default_rng(seed)
    names = [f"c{number}" for number in range(rng.integers(1, most + 1))]
    keys = {"components": [], "transitions": [], "actions": [], "level_costs": []}
    for name in names:
        levels = int(rng.integers(2, (8, 6, 5)[len(names) - 1]))
        row = {"component": name, "levels": levels, "cost": rng.uniform(1, 15)}
        if rng.random() < 0.7:
            row["failure_cost"] = rng.uniform(5, 50)
        kind = rng.choice(["gamma", "falling", "weibull", "listed", "certain", "any"])
        if kind in ("gamma", "falling"):
            row |= {"wear_shape": rng.uniform(1, 3), "wear_scale": rng.uniform(0.1, 0.2)}
            row |= {"limit": 1} if kind == "gamma" else {"new": 5, "limit": 4}
        elif kind == "weibull":
            row |= {"shape": rng.uniform(0.8, 4), "scale": rng.uniform(0.5, 1) * levels}
        else:
            chances = (
                rng.random((levels, levels)) * (rng.random((levels, levels)) < 0.6) + np.eye(levels, k=1) / 5
            )
            chances = {"listed": np.triu(chances), "certain": np.eye(levels, k=1), "any": chances}[kind]
            keys["transitions"] += [
                {
                    "component": name,
                    "from": int(level),
                    "to": int(to),
                    "probability": chances[level, to] / chances[level].sum(),
                }
                for level, to in np.argwhere(chances)
            ]
        keys["components"].append(row)
        if rng.random() < 0.4:
            repair = {"component": name, "action": "repair", "to": int(rng.integers(levels - 1))}
            keys["actions"].append(repair | {"cost": rng.uniform(0.5, 9)})
            keys["actions"].append(repair | {"from": levels - 1, "cost": rng.uniform(5, 40)})
        if rng.random() < 0.3:
            keys["actions"] += [
                {
                    "component": name,
                    "action": "ease",
                    "from": level,
                    "to": level - 1,
                    "cost": rng.uniform(-0.5, 4),
                }
                for level in range(1, levels - 1)
            ]
        if rng.random() < 0.5:
            keys["level_costs"] += [
                {"component": name, "level": level, "cost": rng.uniform(-1, 3) * (level + 1)}
                for level in range(levels)
            ]
    diagrams = [None, {"system": {"parallel": names}}, {"system": {"k": max(1, len(names) - 1), "of": names}}]
    if len(names) == 3:
        diagrams.append({"system": {"paths": [names[:2], names[1:]]}})
        diagrams.append({"system": {"series": [names[0], "pair"]}, "pair": {"parallel": names[1:]}})
    keys |= {
        "blocks": diagrams[rng.integers(len(diagrams))],
        "setup_cost": rng.choice([0, 5, 25]).item(),
        "downtime_cost": rng.choice([20, 300]).item(),
        "period": rng.choice([1, 0.5, 2]).item(),
        "inspection_cost": rng.choice([0, 4]).item(),
        "inspect_every": [1, 1, 2, 3, [1, 2, 3]][rng.integers(5)],
        "discount_factor": [None, None, 0.9, 0.999][rng.integers(4)],
        "systems": [1, 1, 3][rng.integers(3)],
    }
    return {key: value for key, value in keys.items() if value}


@pytest.fixture(scope="session")
def explicit():
    return SimpleNamespace(
        least_cost=least_cost, cost_of=cost_of, rule=rule_as_function, keys=random_keys, process=process
    )
