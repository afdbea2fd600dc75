"""Stock on hand, fill rates, NRTS, scrap and one store, in both problems of spares."""

import itertools
import math
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import fleetmend
from fleetmend import DepotSpares, InputError, Spares, evaluate, load, solve

HERE = Path(__file__).parent
MOST = 12
"""The most spares of a part that the enumeration tries."""


# spares


@pytest.mark.parametrize("method", ["enumerate", "marginal", "milp", "ga"])
def test_the_budget_goes_to_what_is_not_on_the_shelf(method):
    result = solve(load(HERE / "on-hand.toml"), method)
    assert result.decision["stock"] == {"starter": 3, "pump": 4, "valve": 4}
    assert (result.objective, result.measures["buy"]) == (approx(0.975586, abs=1e-6), {"pump": 4})
    today = evaluate(result.instance, {"stock": {"starter": 3, "valve": 4}})
    assert (today.measures["cost"], result.measures["today"]["availability"]) == (0, today.objective)
    assert "Buy 4 spares of pump for 10,000" in str(result) and not result.doubts


def small_fleet(seed):
    rng = np.random.default_rng(seed)
    parts = [
        {
            "part": name,
            "mtbf": rng.uniform(60, 200),
            "lead_time": rng.uniform(5, 25),
            "price": int(rng.integers(1, 6)),
        }
        | {"on_hand": int(rng.integers(0, 4))}
        for name in "ab"
    ]
    goal = {"budget": int(rng.integers(0, 9))} if seed % 2 else {"target": rng.uniform(0.9, 0.965)}
    return Spares(systems=3, repairers=1, exchange_rate=2, parts=parts, **goal)


@pytest.mark.parametrize("seed", range(12))
def test_spares_agrees_with_enumeration(seed):
    instance = small_fleet(seed)
    unowned = instance.replace(**{"parts.*.on_hand": 0}, budget=None, target=None)
    found = []
    for counts in itertools.product(*(range(part.on_hand, part.on_hand + 9) for part in instance.parts)):
        cost = sum(
            part.price * (count - part.on_hand) for part, count in zip(instance.parts, counts, strict=True)
        )
        if cost <= (instance.budget if instance.target is None else 14):
            available = evaluate(unowned, {"stock": dict(zip("ab", counts, strict=True))}, "exact").objective
            found.append(
                -available if instance.target is None else cost if available >= instance.target else math.inf
            )
    result = solve(instance, "enumerate")
    assert (result.status, result.objective) == ("optimal", approx(abs(min(found))))
    for method in ("marginal", "milp"):
        other = solve(instance, method)
        assert all(other.decision["stock"][part.part] >= part.on_hand for part in instance.parts)
        assert other.objective == approx(result.objective, rel=0.01, abs=instance.target and 2)


def test_the_frontier_of_spares_starts_from_today():
    points = fleetmend.frontier(load(HERE / "on-hand.toml").replace(systems=4)).points
    assert (points[0]["cost"], points[0]["decision"]["stock"]) == (0, {"starter": 3, "pump": 0, "valve": 4})
    best = solve(load(HERE / "on-hand.toml").replace(systems=4, budget=points[2]["cost"]))
    assert points[2]["availability"] == approx(best.objective)


def test_surplus_is_kept_and_named(tmp_path):
    instance = load(HERE / "on-hand.toml").replace(**{"parts.valve.on_hand": 500})
    result = solve(instance)
    assert result.decision["stock"]["valve"] == 500 and 485 < result.measures["surplus"]["valve"] < 495
    result.save(tmp_path / "stock.csv")
    assert "pump,4,4" in (tmp_path / "stock.csv").read_text()
    assert evaluate(instance, tmp_path / "stock.csv").objective == result.objective


# depot-spares


def outcomes(part, demands):
    """Every stock of a part with its backorders and unfilled removals, by the textbook distribution."""
    counts = np.arange(45)
    orders = [row["rate"] * (1 - row["local_share"]) for row in demands]
    by_base = {}
    for depot, (base, row) in itertools.product(range(MOST + 1), enumerate(demands)):
        waiting = np.bincount(
            np.maximum(counts - depot, 0), stats.poisson.pmf(counts, sum(orders) * part["depot_time"]), 45
        )
        owed = stats.binom.pmf(counts[:, None], counts, orders[base] / sum(orders)) @ waiting
        own = orders[base] * row["ship_time"] + row["rate"] * row["local_share"] * row["local_time"]
        pipeline = np.convolve(owed, stats.poisson.pmf(counts, own))[:45]
        for held in range(MOST + 1):
            by_base[depot, base, held] = (
                pipeline @ np.maximum(counts - held, 0),
                row["rate"] * pipeline[held:].sum(),
            )
    stocks = [stock for stock in itertools.product(range(MOST + 1), repeat=3) if sum(stock) <= MOST]
    figures = [np.add(by_base[depot, 0, north], by_base[depot, 1, south]) for depot, north, south in stocks]
    return np.array(stocks), *np.transpose(figures)


def small_network(seed):
    rng = np.random.default_rng(seed)
    parts = [
        {"part": name, "price": int(rng.integers(2, 9)), "depot_time": rng.uniform(1, 4)} for name in "ab"
    ]
    demands = []
    for name in "ab":
        rows = [
            {
                "rate": rng.uniform(0.1, 0.5),
                "local_share": rng.choice([0, 0.4]),
                "local_time": 2,
                "ship_time": rng.uniform(0.2, 4),
            }
            for _ in range(2)
        ]
        rows = rows if seed % 3 else rows[:1] * 2  # Like bases make stocks tie.
        demands += [row | {"part": name, "base": base} for row, base in zip(rows, "NS", strict=True)]
    today = rng.integers(0, 4, (2, 3)) * (rng.random((2, 3)) < 0.5) * (seed % 7 > 0)
    on_hand = [
        {"part": name, "site": site, "stock": int(today[row, column])}
        for (row, name), (column, site) in itertools.product(enumerate("ab"), enumerate(["depot", "N", "S"]))
    ]
    goals = [
        {"budget": int(rng.integers(0, 14))},
        {"max_backorders": rng.uniform(0.4, 2)},
        {"fill_rate": rng.uniform(0.2, 0.8)},
        {"part_fill_rate": rng.uniform(0.2, 0.75)},
        {"fill_rate": rng.uniform(0.5, 0.8), "part_fill_rate": rng.uniform(0.2, 0.5)},
    ]
    return {"parts": parts, "demands": demands, "on_hand": on_hand, **goals[seed % 5]}, today


def enumerated(keys, today):
    """For every pair of stocks that keeps what is owned: the objective, the moves, and each part's total."""
    columns = []
    for row, part in enumerate(keys["parts"]):
        demands = [each for each in keys["demands"] if each["part"] == part["part"]]
        stocks, backorders, unfilled = outcomes(part, demands)
        bought = stocks.sum(axis=1) - today[row].sum()
        fits = (bought >= 0) & (
            1 - unfilled / sum(each["rate"] for each in demands) >= keys.get("part_fill_rate", -1)
        )
        moves = np.maximum(today[row] - stocks, 0).sum(axis=1)
        columns.append(
            np.array([part["price"] * bought, backorders, unfilled, moves, bought * 100**row])[:, fits]
        )
    cost, backorders, unfilled, moves, totals = columns[0][:, :, None] + columns[1][:, None, :]
    fill_rate = 1 - unfilled / sum(each["rate"] for each in keys["demands"])
    fits = (cost <= keys.get("budget", math.inf)) & (backorders <= keys.get("max_backorders", math.inf))
    fits &= fill_rate >= keys.get("fill_rate", -1)
    return (backorders if "budget" in keys else cost)[fits], moves[fits], totals[fits]


@pytest.mark.parametrize("seed", range(45))
def test_depot_spares_agrees_with_enumeration_and_moves_the_fewest(seed):
    keys, today = small_network(seed)
    objectives, moves, totals = enumerated(keys, today)
    result = solve(DepotSpares(**keys), "exact")
    assert (result.status, result.objective) == ("optimal", approx(objectives.min()))

    stock = np.array([list(own.values()) for own in result.decision["stock"].values()])
    bought = stock.sum(axis=1) - today.sum(axis=1)
    equal = np.isclose(objectives, objectives.min(), rtol=1e-10) & (totals == bought @ [1, 100])
    assert np.maximum(today - stock, 0).sum() == moves[equal].min()

    after = dict(
        zip(
            "ab", (dict(zip(["depot", "N", "S", None], [*row, 0], strict=True)) for row in today), strict=True
        )
    )
    for move in result.measures.get("moves", ()):
        after[move["part"]][move["from"]] -= move["units"]
        after[move["part"]][move["to"]] += move["units"]
    if today.any():
        assert [list(own.values()) for own in after.values()] == np.column_stack([stock, -bought]).tolist()


@pytest.mark.parametrize("seed", range(1, 6))
@pytest.mark.parametrize("method", ["milp", "marginal", "ga"])
def test_every_method_knows_the_stock_and_the_fill_rate(method, seed):
    instance = DepotSpares(**small_network(seed)[0])
    result, best = solve(instance, method), solve(instance)
    assert evaluate(instance, result).status == "feasible" and "today" in result.measures
    if method == "marginal":
        assert result.bound - 1e-9 <= best.objective <= result.objective
    else:
        assert result.objective == approx(best.objective)


def test_a_fill_rate_that_marginal_analysis_misses():
    """The first spares of a long pipeline fill next to nothing, so its gains rise before they fall."""
    parts = [
        {"part": "slow", "price": 1, "depot_time": 8, "rate": 1},
        {"part": "quick", "price": 7, "depot_time": 0.5, "rate": 1},
    ]
    instance = DepotSpares(parts=parts, fill_rate=0.32)
    costs = [
        slow + 7 * quick
        for slow, quick in itertools.product(range(20), range(3))
        if (stats.poisson.cdf(slow - 1, 8) + stats.poisson.cdf(quick - 1, 0.5)) / 2 >= 0.32
    ]
    assert solve(instance).objective == min(costs) < solve(instance, "marginal").objective


@pytest.mark.parametrize("seed", [1, 2, 5])
def test_each_point_of_a_frontier_is_the_optimum_for_its_level(seed):
    instance = DepotSpares(**small_network(seed)[0])
    curve = fleetmend.frontier(instance)
    assert curve.status == "optimal" and curve.points[0]["cost"] == 0
    for point in curve.points[1:8]:
        level = "fill_rate" if instance.has_fill_goal else "backorders"
        assert evaluate(instance, point).measures[level] == approx(point[level])
        goal = (
            {"fill_rate": point[level] - 1e-9} if instance.has_fill_goal else {"max_backorders": point[level]}
        )
        assert solve(instance.replace(budget=None, **goal)).objective == point["cost"]


@pytest.mark.parametrize("demands", [None, "one-store.csv"])
def test_one_store_from_one_table(demands):
    result = solve(load(HERE / "one-store.toml").replace(demands=demands, parts="one-store.csv"))
    assert result.decision["stock"] == {"seal": {"store": 15}, "pump": {"store": 1}, "valve": {"store": 6}}
    assert (result.status, result.objective) == ("optimal", approx(1.01603, abs=1e-5))
    assert "Hold 22 spares, at a cost of 3,000." in str(result) and not result.doubts
    assert "Not used" not in str(result)


def test_nrts():
    instance = load(HERE / "nrts.toml")
    result = solve(instance)
    assert (result.objective, result.warnings) == (approx(0.652586, abs=1e-6), [])
    mistaken = instance.replace(demands={"file": "nrts.csv", "columns": {"local_share": "NRTS"}})
    assert 'nrts = "NRTS"' in solve(mistaken).doubts[0]


def test_scrapped_units_lengthen_the_depots_time():
    instance = load(HERE / "nrts.toml")
    scrapping = instance.replace(**{"parts.pump.scrap_share": 0.25, "parts.pump.buy_time": 120})
    result = solve(scrapping)
    assert result.objective == approx(solve(instance.replace(**{"parts.pump.depot_time": 60})).objective)
    estimate = fleetmend.simulate(scrapping, result, samples=200_000).estimates["backorders"]
    assert estimate["low"] < result.objective < estimate["high"]


def test_a_stock_list_that_already_meets_the_goal(tmp_path):
    (tmp_path / "today.csv").write_text("Part,Location,Qty\npump,North,3\n")
    instance = load(HERE / "nrts.toml").replace(on_hand=tmp_path / "today.csv", budget=None, fill_rate=0.01)
    result = solve(instance)
    assert (result.status, result.objective, result.measures["moves"]) == ("optimal", 0, [])
    assert "Buy nothing" in str(result) and "Availability stays at" in str(result)


def test_one_sheet_has_the_stock_of_each_base(tmp_path):
    sheet = tmp_path / "sheet.csv"
    sheet.write_text(
        "Part,Price,depot_time,Base,Rate,OST,On hand\npump,9,30,N,0.1,5,4\npump,9,30,S,0.1,5,4\n"
    )
    result = solve(DepotSpares(parts=sheet, demands=sheet, max_backorders=1.2))
    assert result.decision["stock"]["pump"] == {"depot": 0, "N": 4, "S": 4}
    assert (result.objective, result.measures["moves"], result.doubts) == (0, [], [])


def test_a_stock_whose_sites_are_not_known_is_compared_at_its_best_split():
    instance = load(HERE / "nrts.toml")
    result = solve(instance.replace(budget=8000, **{"parts.pump.on_hand": 5}))
    assert result.objective == solve(instance).objective and result.measures["buy"] == {"pump": 2}
    assert result.measures["today"]["backorders"] == approx(solve(instance.replace(budget=20_000)).objective)
    assert "moves" not in result.measures


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"on_hand": [{"part": "pump", "site": "Nord", "stock": 1}]},
            "unknown site 'Nord'; did you mean 'North'",
        ),
        ({"on_hand": [{"part": "pomp", "site": "North", "stock": 1}]}, "unknown part 'pomp'"),
        ({"on_hand": [{"part": "pump", "site": "North", "stock": 1}] * 2}, "listed twice"),
        ({"on_hand": [{"part": "pump", "site": "North", "stock": 1}], "parts.pump.on_hand": 2}, "keep one"),
        ({"fill_rate": 0.9, "max_backorders": 1}, "give either this or a fill rate"),
        ({"parts.pump.scrap_share": 0.1}, "buy_time: is required"),
        ({"demands.North.local_share": 0.5}, "nrts: should be one minus local_share"),
        ({"demands": None}, "rate: is required without demands"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(InputError, match=message):
        load(HERE / "nrts.toml").replace(**changes)


@pytest.mark.parametrize("key", ["fill_rate", "part_fill_rate"])
def test_the_ends_of_a_fill_rate(key):
    instance = load(HERE / "nrts.toml").replace(budget=None)
    assert solve(instance.replace(**{key: 1})).status == "infeasible"
    assert solve(instance.replace(**{key: 0})).objective == 0
    assert solve(instance.replace(**{key: 0.9}, budget=1)).status == "infeasible"
    assert evaluate(instance.replace(**{key: 0.9}), {"stock": {}}).status == "infeasible"
