"""Options act, are checked and recorded, and never make a result claim more than it has proved."""

import json

import pytest

import fleetmend
from fleetmend import InputError, Result
from fleetmend.core.options import Option
from fleetmend.core.registry import get_problem, problem_names

HELP = {"started_by", "improved_by", "finished_by"}


@pytest.fixture(scope="module")
def plan():
    return fleetmend.generate("repair-plan", 12, 1)


@pytest.mark.parametrize("problem", problem_names())
def test_every_option_is_explained_and_accepts_its_default(problem):
    for method in get_problem(problem).methods:
        for option in method.options:
            assert option.about.endswith(".") and option.read(option.default) == option.default


def test_text_is_read_in_the_option_s_own_type():
    assert Option("n", 1).read("1e3") == 1000 and type(Option("n", 1).read("1e3")) is int
    assert Option("on", False).read("True") is True
    assert Option("rule", "1").read("2") == "2"


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("ga", {"populaton": 9}, "did you mean 'population'"),
        ("ga", {"population": 1}, "whole number from 2 to 100,000, not 1"),
        ("ga", {"population": 2.5}, "whole number"),
        ("ga", {"max_evaluations": True}, "whole number"),
        ("ga", {"max_evaluations": 10**400}, "whole number"),
        ("ga", {"plain": "maybe"}, "true or false"),
        ("ga", {"solver.threads": 1}, "calls no solver"),
        ("ga", ["plain"], "should be a dictionary"),
        ("exact", {"gap": "nan"}, "a number from 0 to 1"),
        ("enumerate", {"gap": 0.1}, "takes none"),
        ("milp", {"solver.presolv": "off"}, "HiGHS .* did you mean 'presolve'"),
        ("minlp", {"solver.limits/node": 3}, "SCIP .* did you mean 'limits/nodes'"),
    ],
)
def test_a_bad_option_is_named(plan, method, options, message):
    with pytest.raises(InputError, match=message):
        fleetmend.solve(plan, method, options=options)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("exact", {"gap": 0.5}),
        ("milp", {"gap": 0.5}),
        ("milp", {"solver.mip_rel_gap": 0.9, "plain": True}),
        ("milp", {"solver.objective_bound": 1, "plain": True}),
        ("minlp", {"gap": 0.9}),
    ],
)
def test_an_early_stop_claims_no_more_than_is_true(plan, method, options):
    best, result = fleetmend.solve(plan).objective, fleetmend.solve(plan, method, options=options)
    assert result.status != "infeasible" and (result.bound or 0) <= best * (1 + 1e-9)
    assert result.status != "optimal" or result.objective == pytest.approx(best, rel=1e-6)
    assert "gap" not in options or (result.gap <= options["gap"] and not result.warnings)


def test_a_gap_ends_policy_iteration_early(bundled):
    instance = bundled("rationed-overtime")
    result = fleetmend.solve(instance, options={"gap": 0.05})
    assert result.status == "feasible" and 1e-6 < result.gap <= 0.05
    assert result.bound <= fleetmend.solve(instance).objective < result.objective


@pytest.mark.parametrize("size", [4, 30, 300])
def test_the_plain_lp_is_optimal_only_when_its_own_policy_is(size):
    instance = fleetmend.generate("repair-rate", size)
    finished, alone = (fleetmend.solve(instance, "lp", options={"plain": on}) for on in (False, True))
    assert finished.measures["finished_by"] == "policy iteration" and not HELP & set(alone.measures)
    assert alone.status != "optimal" or alone.objective == pytest.approx(finished.objective, rel=1e-6)
    assert size > 4 or alone.status == "optimal"


def test_value_iteration_is_finished_unless_plain(bundled):
    instance = bundled("twelve-aircraft")
    finished = fleetmend.solve(instance, "value-iteration", options={"sweeps": 3})
    alone = fleetmend.solve(instance, "value-iteration", options={"sweeps": 3, "plain": True})
    assert (finished.status, finished.measures["finished_by"]) == ("optimal", "policy iteration")
    assert (alone.status, alone.measures["sweeps"]) == ("feasible", 3) and alone.bound < finished.objective


@pytest.mark.parametrize("budget", [1, 7, 130])
@pytest.mark.parametrize(
    ("problem", "size", "method", "plain"),
    [
        ("repair-plan", 12, "ga", False),
        ("repair-plan", 12, "ga", True),
        ("repair-plan", 12, "greedy", None),
        ("repair-rate", 12, "ga", False),
        ("repair-rate", 12, "ga", True),
        ("spares", 8, "ga", False),
        ("spares", 8, "marginal", False),
    ],
)
def test_a_budget_is_kept(problem, size, method, plain, budget):
    options = {"max_evaluations": budget} | ({"plain": True} if plain else {})
    result = fleetmend.solve(fleetmend.generate(problem, size), method, options=options)
    assert 1 <= result.measures["evaluations"] <= budget
    assert not plain or (result.measures["evaluations"] == budget and not HELP & set(result.measures))


@pytest.mark.parametrize(
    ("method", "change"),
    [
        ("ga", {"population": 10}),
        ("ga", {"generations": 3}),
        ("ga", {"patience": 1}),
        ("ga", {"crossover": 0}),
        ("ga", {"mutation": 0}),
        ("greedy", {"stride": 1}),
    ],
)
def test_an_option_changes_the_search(plan, method, change):
    base = {"plain": True, "population": 6, "generations": 25} if method == "ga" else {}
    usual, changed = (fleetmend.solve(plan, method, options=options) for options in (base, base | change))
    assert (usual.decision, usual.measures["evaluations"]) != (
        changed.decision,
        changed.measures["evaluations"],
    )


def test_a_frontier_takes_options(plan):
    curve = fleetmend.frontier(plan, "ga", options={"plain": True, "max_evaluations": 150})
    assert curve.points and curve.measures["evaluations"] == 150 and curve.options["plain"]


def test_options_are_saved_and_a_result_without_them_loads(plan, tmp_path):
    result = fleetmend.solve(plan, "milp", options={"solver.presolve": "off"})
    result.save(path := tmp_path / "result.json")
    assert Result.load(path).options == {"plain": False, "gap": 0, "solver.presolve": "off"}
    path.write_text(json.dumps({key: value for key, value in result.to_dict().items() if key != "options"}))
    assert Result.load(path).options == {}


@pytest.mark.parametrize(("method", "word"), [("milp", "HiGHS"), ("minlp", "SCIP")])
def test_a_solver_s_log_goes_to_standard_error(cli, instances, method, word):
    command = (
        "solve",
        instances / "three-engines.toml",
        "--method",
        method,
        "--option",
        "plain=true",
        "--json",
    )
    loud, quiet = cli(*command, "--verbose"), cli(*command)
    assert word in loud.err and word not in quiet.err
    assert loud.json["status"] == "optimal" and loud.json["options"]["plain"] is True


def test_the_list_of_methods(cli):
    listed = cli("methods", "repair-plan", "--json").json["repair-plan"]
    assert listed["exact"]["exact"] and listed["ga"]["options"]["crossover"]["default"] == 0.9
    assert "did you mean 'spares'" in cli("methods", "spare").err


@pytest.mark.parametrize(
    ("problem", "method"),
    [("depot-spares", "exact"), ("repair-plan", "greedy"), ("repair-rate", "auto"), ("contract", "lp")],
)
def test_a_method_with_no_helper_takes_plain(problem, method):
    instance = fleetmend.generate(problem, 4)
    alone = fleetmend.solve(instance, method, options={"plain": "true"})
    assert alone.options["plain"] is True and not HELP & set(alone.measures)
    assert alone.objective == fleetmend.solve(instance, method).objective


def test_a_method_that_needs_its_start_refuses_plain(bundled):
    with pytest.raises(InputError, match="needs a first stock"):
        fleetmend.solve(bundled("three-part-spares"), "enumerate", options={"plain": True})


def test_the_exact_fleet_plan_names_its_start():
    fleet = fleetmend.generate("fleet-plan", 3, 2)
    helped, alone = (fleetmend.solve(fleet, options={"plain": on}) for on in (False, True))
    assert helped.measures["started_by"] == "greedy" and "started_by" not in alone.measures


def test_marginal_analysis_counts_its_one_stock(bundled):
    assert fleetmend.solve(bundled("helicopter-depot"), "marginal").measures["evaluations"] == 1
