import pandas as pd
import pyarrow as pa
import pytest

import fleetmend


@pytest.mark.parametrize("name", fleetmend.examples())
def test_each_table_of_an_instance_goes_to_a_frame_and_back(name, bundled):
    instance = bundled(name)
    keys = instance.to_dict()
    for table in keys.keys() & instance.table_fields():
        frame = instance.to_frame(table)
        assert len(frame) == len(keys[table])
        for given in (frame, frame.set_index(frame.columns[0])):
            assert instance.replace(**{table: given}).to_dict()[table] == keys[table]


def test_a_table_must_be_named_unless_it_is_the_only_one(bundled):
    assert list(bundled("three-part-spares").to_frame()["part"]) == ["generator", "pump", "computer"]
    with pytest.raises(fleetmend.InputError, match="name one of the tables 'parts', 'demands'"):
        bundled("helicopter-depot").to_frame()
    with pytest.raises(fleetmend.InputError, match="did you mean 'parts'"):
        bundled("helicopter-depot").to_frame("part")
    with pytest.raises(fleetmend.InputError, match="has no table"):
        bundled("drone-engine-contract").to_frame()


def test_a_plans_frame_has_its_costs_and_reliabilities(bundled):
    engines = bundled("three-engines")
    frame = fleetmend.solve(engines).to_frame()
    pd.testing.assert_frame_equal(
        frame, frame[["component", "action"]].merge(engines.to_frame())[list(frame)]
    )

    result = fleetmend.solve(bundled("fuel-crossfeed"))
    frame = result.to_frame()
    assert frame["cost"].sum() == result.measures["cost"]
    assert frame["mass"].sum() == pytest.approx(result.measures["resources"]["mass"])
    offered = bundled("fuel-crossfeed").to_frame().set_index(["component", "candidate"])["reliability"]
    for component, rows in frame.groupby("component"):
        fails = ((1 - offered[component][rows["candidate"]].to_numpy()) ** rows["copies"]).prod()
        assert list(rows["reliability"]) == pytest.approx([1 - fails] * len(rows))


def test_a_fleets_frame_adds_up_to_its_measures(bundled):
    result = fleetmend.solve(bundled("night-shift"))
    frame = result.to_frame()
    assert frame["cost"].sum() == result.measures["costs"]["actions"]
    hours = {crew: own["hours"] for crew, own in result.measures["crews"].items()}
    assert dict(frame.groupby("crew")["hours"].sum()) == pytest.approx(hours)
    parts = frame.pivot(index="system", columns="component", values="reliability")
    systems = parts["engine"] * parts["alternator"] * (1 - (1 - parts["pump-1"]) * (1 - parts["pump-2"]))
    assert dict(frame.groupby("system")["system_reliability"].max()) == pytest.approx(dict(systems))


def test_an_index_counts_as_columns(bundled):
    depot = bundled("helicopter-depot")
    best = fleetmend.solve(depot)
    frame = best.to_frame()
    for given in (
        frame.set_index(["part", "site"]),
        frame.set_index("part", drop=False),
        frame.set_index("part").rename_axis(None),
        frame.sample(frac=1, random_state=0),
        pa.Table.from_pandas(frame),
    ):
        assert fleetmend.evaluate(depot, given).decision == best.decision
    with pytest.raises(fleetmend.InputError, match=r"decision: row 0, column stock: .*-1"):
        fleetmend.evaluate(depot, frame.assign(stock=-1))


@pytest.mark.parametrize("copies", [1, 40])
def test_a_logs_index_counts_too(copies, instances):
    log = pd.read_csv(instances / "generator-log.csv")
    log = pd.concat([log.assign(unit=log["unit"].astype(str) + f"/{copy}") for copy in range(copies)])
    rival = log.rename(columns={"unit": "serial"}).reset_index(drop=True).rename_axis("asset")
    for given in (
        log.set_index("unit"),
        rival,
    ):  # A column is preferred to an index that could play its part.
        assert fleetmend.fit(given).parameters == fleetmend.fit(log).parameters
