import oracles
import pandas as pd
import pytest

from cohem import InputError, open_plan, replay
from cohem.live.replay import COLUMNS


def sampled(scenario, days):
    return pd.DataFrame(oracles.sample_requests(scenario, days, seed=1), columns=COLUMNS)


@pytest.mark.parametrize("busy", ["queue", "drop"])
def test_replayed_days_keep_the_rules_and_cost_what_the_plan_says(planned, busy):
    scenario, run = planned[busy]
    plan, starts = open_plan(run), replay(run, sampled(scenario, 150))
    costs = oracles.daily_costs(scenario, starts, plan["supply_kw"].values, 150)
    assert costs.mean() == pytest.approx(
        float(plan["expected_cost"]), abs=3 * costs.std() / 150**0.5
    )
    assert starts["start_slot"].isna().any() == (busy == "drop")


@pytest.mark.parametrize("busy", ["queue", "drop"])
def test_live_days_keep_the_rules_and_cost_less(planned, busy):
    scenario, run = planned[busy]
    fixed, live = (
        oracles.daily_costs(
            scenario, replay(run, sampled(scenario, 30), live=live), scenario["supply_kw"], 30
        )
        for live in (False, True)
    )
    assert live.mean() < fixed.mean()


@pytest.mark.parametrize("live", [False, True])
def test_no_start_depends_on_a_later_request_or_on_the_order_of_rows(planned, live):
    scenario, run = planned["queue"]
    requests = sampled(scenario, 4)
    whole = replay(run, requests, live=live)
    early = replay(run, requests[requests["request_slot"] < 8][::-1], live=live).sort_index()
    pd.testing.assert_frame_equal(early[early["start_slot"] < 8], whole[whole["start_slot"] < 8])


def test_every_bad_line_is_named(planned, tmp_path):
    path = tmp_path / "requests.csv"
    path.write_text(
        f"{','.join(COLUMNS)}\n0,h0,a0,m0,3\n0,h9,a0,m0,3\n0,h0,a0,m0,16\n0,h0,oven,m0,x\n"
    )
    with pytest.raises(InputError) as refusal:
        replay(planned["queue"][1], path)
    assert [fault[:6] for fault in refusal.value.faults] == ["line 3", "line 4", "line 5", "line 5"]


def test_ids_come_back_as_given_from_the_run_folder_alone(cohem, scenario_file, tmp_path):
    ids = ["007", "=1+1", "NA", ' a, "b" ', "Ærø"]
    scenario = oracles.random_scenario(2, houses=5)
    for house, name in zip(scenario["houses"], ids, strict=True):
        house["id"] = name
    cohem("plan", scenario_file(scenario), "--direct", "--out", tmp_path / "run")
    (tmp_path / "scenario.json").unlink()
    (tmp_path / "run").rename(tmp_path / "moved")
    requests = pd.DataFrame([("01", name, "a0", "m0", "2") for name in ids], columns=COLUMNS)
    requests.to_csv(tmp_path / "in.csv", index=False, encoding="utf-8-sig", lineterminator="\r\n")
    cohem("replay", "moved", "--requests", "in.csv", "--out", "out.csv", cwd=tmp_path)
    starts = pd.read_csv(tmp_path / "out.csv", dtype=str, keep_default_na=False)
    assert list(starts) == [*COLUMNS, "start_slot", "profile"]
    pd.testing.assert_frame_equal(starts[COLUMNS], requests)
