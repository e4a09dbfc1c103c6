"""Cases whose values were computed independently, and an outside check of the stored plans."""

import json
import os
import shlex
import subprocess
import sys

import numpy as np
import pytest

import cohem

CASES = ["modes-queue", "modes-drop", "street-blocks", "street-drop", "street-tight", "street-bid"]


def audit(shared, case, run, *options):
    command = [
        sys.executable,
        shared / "tools/audit.py",
        shared / f"cases/{case}.json",
        run,
        *options,
    ]
    environment = os.environ | {"COHEM": shlex.join([sys.executable, "-m", "cohem"])}
    return json.loads(subprocess.check_output(command, env=environment))


@pytest.mark.parametrize("case", CASES)
def test_a_case_gives_its_reference_values(case, shared, tmp_path):
    wanted = json.loads((shared / "cases/expected.json").read_text())[case]
    plan = cohem.plan(shared / f"cases/{case}.json", out=tmp_path)
    np.testing.assert_allclose(
        plan["unscheduled_load_kw"], wanted["unscheduled_load_kw"], atol=1e-5
    )
    if "selfish_bill" in wanted:
        bill = (plan["selfish_load_kw"] * plan["tariff_per_kwh"]).sum() * plan.slot_minutes / 60
        np.testing.assert_allclose([bill, plan["total_bill"]], wanted["selfish_bill"], atol=1e-5)
    assert plan["lower_bound"] <= wanted["relaxed_optimum"][1]
    assert case == "street-tight" or plan["lower_bound"] >= 0.95 * wanted["relaxed_optimum"][1]

    found = audit(shared, case, tmp_path)
    assert found["broken"] == {}
    if case.startswith("street"):
        assert found["cost"] <= 1.01 * wanted["audit_steered"]
        assert plan["expected_cost"] == pytest.approx(found["cost"], rel=0.02)
    if case == "street-tight":
        live = audit(shared, case, tmp_path, "--live", "--days", "20")
        assert live["broken"] == {} and live["cost"] <= 420
