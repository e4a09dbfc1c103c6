import json

from cohem.readers.auction_result import read_auction_results


def test_a_list_of_results_gives_every_day(tmp_path):
    def result(day, mw):
        times = {"deliveryStart": f"{day}T00:00:00Z", "deliveryEnd": f"{day}T01:00:00Z"}
        area = {"areaCode": "DK1", "netVolumes": [times | {"netVolume": mw}]}
        return {"portfolioNetVolumes": [{"portfolio": "ours", "areaNetVolumes": [area]}]}

    path = tmp_path / "results.json"
    path.write_text(json.dumps([result("2025-01-15", 1.5), result("2025-01-16", -2)]))
    assert read_auction_results([path], None, None).table.load_kw.tolist() == [1500, -2000]
