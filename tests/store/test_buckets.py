"""Scenarios, results and sweeps on a real S3 server."""

import json
import socket
import uuid
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import portfolios
import pytest
import s3fs
import xarray as xr
from object_store import s3_server
from portfolios import DAY

from cohem import (
    Dispatcher,
    InputError,
    backtest,
    export_policy,
    generate,
    open_plan,
    plan,
    replay,
    sweep,
)
from cohem.store import buckets
from cohem.store.datasets import read_dataset
from cohem.store.folders import check_free, new_folder

pytestmark = pytest.mark.xdist_group("s3")
QUICK = {"max_rollouts": 8, "shard_houses": 3}


@pytest.fixture(scope="module")
def s3(tmp_path_factory):
    with (
        s3_server(tmp_path_factory.mktemp("s3")) as settings,
        pytest.MonkeyPatch.context() as patch,
    ):
        for name, value in settings.items():
            patch.setenv(name, value)
        yield s3fs.S3FileSystem(use_listings_cache=False, skip_instance_cache=True)


@pytest.fixture
def bucket(s3, tmp_path, monkeypatch):
    s3.mkdir(name := f"test-{uuid.uuid4().hex}")
    monkeypatch.chdir(tmp_path)
    yield f"s3://{name}"
    assert not list(tmp_path.glob("s3*")), "an address was taken for a local folder"


def held(s3, folder):
    prefix = folder.removeprefix("s3://") + "/"
    return {name.removeprefix(prefix): s3.cat_file(name) for name in s3.find(folder)}


def write_run(out, text, overwrite=False, interrupt=False):
    with new_folder(out, overwrite) as folder:
        for name in ("plan.zarr/zarr.json", f"plan.zarr/{text}/c/0", "report.html"):
            (folder / name).write_text(text)
        if interrupt:
            raise KeyboardInterrupt


def run_of(text, folder="run"):
    names = ("plan.zarr/zarr.json", f"plan.zarr/{text}/c/0", "report.html")
    return {f"{folder}/{name}": text.encode() for name in names}


def test_a_plan_from_a_bucket_into_a_bucket_is_the_local_one(bucket, s3):
    name = "street.json"
    for home in (".", bucket):
        generate(f"{home}/{name}", 5)
        plan(f"{home}/{name}", out=f"{home}/run", **QUICK)
    there = f"{bucket}/run"
    xr.testing.assert_equal(open_plan(there), open_plan("run"))
    assert export_policy(there, "h4") == export_policy("run", "h4")
    assert b"<html" in s3.cat_file(f"{there}/report.html")
    assert {path.split("/")[1] for path in s3.find(bucket)} == {name, "run"}
    Dispatcher(there, "jobs.sqlite").close()
    Dispatcher(there, "jobs.sqlite").close()  # a state is refused with a plan that is new to it

    s3.rm_file(f"{there}/plan.zarr/expected_load_kw/c/0")
    with pytest.raises(InputError, match=f"^{there}/plan.zarr: part of expected_load_kw"):
        open_plan(there)


@pytest.mark.newest_install
def test_the_commands_take_addresses_and_dask_workers_save_there(bucket, s3, cohem, prefect_api):
    generate(f"{bucket}/fleet.zarr", 5)
    options = ["--set", "max_rollouts=8", "--set", "shard_houses=3", "--workers", 1]
    done = cohem(
        *("plan", f"{bucket}/fleet.zarr", "--out", f"{bucket}/runs/a", *options),
        env={"PREFECT_API_URL": prefect_api},
    )
    assert f"Results are in {bucket}/runs/a;" in done.stdout
    assert all(line.endswith("...") for line in done.stderr.splitlines())
    with xr.open_zarr(f"{bucket}/runs/a/plan.zarr", consolidated=False) as stored:
        assert stored["expected_cost"] == plan(f"{bucket}/fleet.zarr", **QUICK)["expected_cost"]

    appliance = export_policy(f"{bucket}/runs/a", "h0")["appliances"][0]
    request = f"0,h0,{appliance['name']},{appliance['modes'][0]['name']},40"
    s3.pipe_file(f"{bucket}/in.csv", f"day,house,appliance,mode,request_slot\n{request}\n".encode())
    cohem("replay", f"{bucket}/runs/a", "--requests", f"{bucket}/in.csv", "--out", f"{bucket}/out")
    with s3.open(f"{bucket}/out") as stream:
        starts = pd.read_csv(stream)["start_slot"].tolist()
    assert starts == replay(f"{bucket}/runs/a", f"{bucket}/in.csv")["start_slot"].tolist()


def test_a_sweep_in_a_bucket_does_only_what_is_missing(bucket, s3):
    generate(f"{bucket}/fleet.zarr", 4)
    grid, done = {"input": f"{bucket}/fleet.zarr", "max_rollouts": 8}, []
    sweep(grid | {"seed": [0]}, f"{bucket}/seeds")
    result = sweep(grid | {"seed": [0, 1]}, f"{bucket}/seeds", show=done.append)
    assert [point.label for point in done] == ["seed=1"]
    assert (result["status"] == "done").all()
    assert len(s3.cat_file(f"{bucket}/seeds/sweep.csv").splitlines()) == 3
    assert json.loads(s3.cat_file(f"{bucket}/seeds/points/index.json"))["saved"]
    with pytest.raises(InputError, match="overwrite"):
        sweep(grid | {"seed": [2]}, f"{bucket}/seeds")


def test_a_backtest_ends_in_the_bucket_with_its_days(bucket, s3, tmp_path):
    results = backtest(portfolios.write(tmp_path), DAY, DAY, f"{bucket}/test")
    assert read_dataset(Path(f"{bucket}/test/backtest.zarr"), "backtest").equals(results)
    assert s3.exists(f"{bucket}/test/days/{DAY}/bid/bid.csv")
    assert not list(tmp_path.glob("*unfinished*"))


def test_a_result_is_replaced_only_when_asked_and_only_by_a_whole_one(bucket, s3):
    s3.pipe_file(f"{bucket}/run-notes", b"a neighbour")
    neighbour = held(s3, bucket)
    write_run(out := f"{bucket}/run", "first")
    with pytest.raises(InputError, match="--overwrite"):
        write_run(out, "second")
    with pytest.raises(KeyboardInterrupt):
        write_run(out, "second", overwrite=True, interrupt=True)
    assert held(s3, bucket) == run_of("first") | neighbour
    write_run(out, "third", overwrite=True)
    assert held(s3, bucket) == run_of("third") | neighbour


def test_other_objects_are_never_replaced(bucket, s3):
    s3.pipe_file(f"{bucket}/mine/notes.txt", b"")
    for out, said in [
        ("/mine", "other files"),
        ("/mine/notes.txt", "a file"),
        ("", "whole bucket"),
    ]:
        with pytest.raises(InputError, match=said):
            write_run(bucket + out, "first", overwrite=True)
    assert list(held(s3, bucket)) == ["mine/notes.txt"]


def test_a_writer_that_stops_midway_leaves_no_result_and_loses_none(bucket, s3, monkeypatch):
    write_run(out := f"{bucket}/run", "first")
    copy = s3fs.S3FileSystem._cp_file

    async def copy_all_but_one(self, source, destination, **options):
        if destination.endswith("report.html"):
            raise ConnectionError
        await copy(self, source, destination, **options)

    with monkeypatch.context() as patch, pytest.raises(OSError, match="whole result is at") as stop:
        patch.setattr(s3fs.S3FileSystem, "_cp_file", copy_all_but_one)
        write_run(out, "second", overwrite=True)
    assert not s3.exists(f"{out}/plan.zarr/zarr.json")
    assert list(held(s3, stop.value.strerror.split()[-1]).values()) == [b"second"] * 3

    monkeypatch.setattr(buckets, "LOCK_SECONDS", 0)
    write_run(out, "third")
    assert {f"run/{name}": data for name, data in held(s3, out).items()} == run_of("third")


@pytest.mark.every_install
def test_writers_at_the_same_time_do_not_mix(bucket, s3):
    with ThreadPoolExecutor() as pool:
        list(pool.map(lambda text: write_run(f"{bucket}/run", text, overwrite=True), "abc"))
    assert held(s3, bucket) in [run_of(text) for text in "abc"]


def test_a_wrong_bucket_or_kind_of_address_is_named(bucket):
    for out, said in [
        ("s3://no-such-bucket/run", "there is no bucket no-such-bucket"),
        ("s3://", "name a bucket"),
        ("gs://bucket/run", "no address of this kind"),
    ]:
        with pytest.raises(InputError, match=said):
            check_free(out)
    with pytest.raises(InputError, match=f"^{bucket}/none.json: no such file"):
        plan(f"{bucket}/none.json")


def test_wrong_settings_are_refused_before_any_work(bucket, cohem):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        nobody = f"http://127.0.0.1:{deaf.getsockname()[1]}"
        for settings, said in [
            ({"AWS_SECRET_ACCESS_KEY": "wrong"}, "check AWS_ACCESS_KEY_ID"),
            ({"AWS_ACCESS_KEY_ID": "", "AWS_SECRET_ACCESS_KEY": ""}, "check AWS_ACCESS_KEY_ID"),
            ({"AWS_ENDPOINT_URL": nobody, "AWS_MAX_ATTEMPTS": "1"}, "check AWS_ENDPOINT_URL"),
        ]:
            done = cohem("plan", "--out", f"{bucket}/run", status=2, env=settings)
            assert done.stderr.startswith(f"error: {bucket}/run: ") and said in done.stderr


def test_a_command_that_needs_a_disk_says_so(cohem, tmp_path):
    done = cohem("init", "s3://bucket/portfolio", status=2, cwd=tmp_path)
    assert "s3://bucket/portfolio: `cohem init` takes no address" in done.stderr
    assert list(tmp_path.iterdir()) == []
