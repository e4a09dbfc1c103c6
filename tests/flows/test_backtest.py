import portfolios
from portfolios import DAY

import cohem as library


def test_the_flow_gives_the_numbers_of_a_direct_run(cohem, prefect_api, tmp_path):
    path, flow, direct = portfolios.write(tmp_path), tmp_path / "flow", tmp_path / "direct"
    period = ["--from", DAY, "--to", DAY, "--workers", 1]
    done = cohem("backtest", path, *period, "--out", flow, env={"PREFECT_API_URL": prefect_api})
    assert "Over 1 day, coordination saved" in done.stdout
    library.backtest(path, DAY, DAY, direct)
    for name in ("bids.csv", "starts.csv", "days.csv"):
        assert (flow / name).read_bytes() == (direct / name).read_bytes()
