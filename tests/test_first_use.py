"""What a new user does first. `.ci/installs` runs this on the newest and the lowest versions."""

import importlib
import json
import pkgutil

import pytest

import cohem as library

pytestmark = pytest.mark.every_install


def test_every_module_can_be_imported():
    names = [found.name for found in pkgutil.walk_packages(library.__path__, "cohem.")]
    assert "cohem.cli.plan" in names
    for name in names:
        if not name.endswith("__main__"):
            importlib.import_module(name)


def test_a_portfolio_is_planned_dispatched_and_exported(cohem, tmp_path):
    cohem("init", "--example", cwd=tmp_path)
    options = ["--date", "2025-03-20", "--set", "max_rollouts=8", "--direct", "--out", "run"]
    assert "Mean delay" in cohem("plan", "portfolio.toml", *options, cwd=tmp_path).stdout
    plan = library.open_plan(tmp_path / "run")
    assert plan.lower_bound <= plan.expected_cost < plan.unscheduled_cost
    assert plan.mean_delay_minutes.dtype == float

    house = library.open_plan(tmp_path / "run", by_house=True).house.item(0)
    policy = cohem("export", "run", "--house", house, cwd=tmp_path).stdout
    assert json.loads(policy)["house"] == house

    request = {"type": "request", "id": "r1", "house": house, "appliance": "ev"}
    request |= {"energy_kwh": 7, "power_kw": 7, "time": "2025-03-20T17:00:00Z"}
    events = [
        request | {"deadline": "2025-03-20T20:00:00Z"},
        {"type": "advance", "time": "2025-03-20T19:00:00Z"},
    ]
    lines = "".join(json.dumps(event) + "\n" for event in events)
    answers = cohem("dispatch", "run", input=lines, cwd=tmp_path).stdout.splitlines()
    kinds = [json.loads(answer)["type"] for answer in answers]
    assert kinds.count("start") == 1 and "error" not in kinds, answers
    assert not any(json.loads(answer).get("fallback") for answer in answers), answers
