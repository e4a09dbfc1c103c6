import os
import subprocess
import sys
from pathlib import Path

import pytest

from cohem import InputError, open_plan
from cohem.store.folders import check_free, new_folder, write_file


def write_run(out, text, overwrite=False, interrupt=False):
    with new_folder(out, overwrite) as folder:
        (folder / "plan.zarr").write_text(text)
        if interrupt:
            raise KeyboardInterrupt


def test_a_run_is_replaced_only_when_asked_and_only_by_a_whole_one(tmp_path):
    out = tmp_path / "run"
    write_run(out, "first")
    with pytest.raises(InputError, match="--overwrite"):
        write_run(out, "second")
    with pytest.raises(KeyboardInterrupt):
        write_run(out, "second", overwrite=True, interrupt=True)
    assert (out / "plan.zarr").read_text() == "first"
    write_run(out, "third", overwrite=True)
    assert (out / "plan.zarr").read_text() == "third"
    assert list(tmp_path.iterdir()) == [out]


def test_a_folder_of_other_files_is_never_replaced(tmp_path):
    (tmp_path / "notes.txt").touch()
    with pytest.raises(InputError, match="other files"):
        write_run(tmp_path, "first", overwrite=True)
    assert (tmp_path / "notes.txt").exists()


@pytest.mark.parametrize("name", ["pipe", "pipe/run", "a" * 300, "/"])
def test_a_place_that_cannot_take_a_run_is_refused(tmp_path, name):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="--out"):
        check_free(tmp_path / name)


def test_a_file_is_written_through_a_link_or_a_pipe(tmp_path):
    link, pipe = tmp_path / "link", tmp_path / "pipe"
    link.symlink_to("target")
    write_file(link, "text")
    assert link.is_symlink() and (tmp_path / "target").read_text() == "text"
    os.mkfifo(pipe)
    with os.fdopen(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)) as reader:
        write_file(pipe, "text")
        assert reader.read() == "text" and pipe.is_fifo()


def test_all_of_a_result_is_on_the_disk_before_it_appears(tmp_path, monkeypatch):
    out, flushed = tmp_path / "run", {}
    monkeypatch.setattr(os, "fsync", lambda fd: flushed.update({os.fstat(fd).st_ino: out.exists()}))
    with new_folder(out) as folder:
        (folder / "plan.zarr/c").mkdir(parents=True)
        (folder / "plan.zarr/c/0").write_text("chunk")
    assert [flushed[path.stat().st_ino] for path in (out, *out.rglob("*"))] == [False] * 4
    assert flushed[tmp_path.stat().st_ino], "the rename itself is flushed afterwards"


@pytest.mark.parametrize("name", ["run", "plan.zarr"])
def test_a_rename_that_fails_leaves_the_earlier_result(tmp_path, monkeypatch, name):
    write_run(out := tmp_path / "run", "first")
    if name != "run":
        monkeypatch.setattr("cohem.store.folders._home_of_draft", lambda target: target)
    rename = Path.rename

    def fail_at_the_last(source, destination):
        if ".partial" in str(source) and destination.name == name:
            raise OSError
        return rename(source, destination)

    monkeypatch.setattr(Path, "rename", fail_at_the_last)
    with pytest.raises(OSError):
        write_run(out, "second", overwrite=True)
    assert list(tmp_path.rglob("*")) == [out, out / "plan.zarr"]
    assert (out / "plan.zarr").read_text() == "first"


def test_in_a_read_only_folder_a_writable_out_is_filled_and_a_new_one_refused_at_once(
    tmp_path, unprivileged
):
    def plan(out, *options):
        command = [*unprivileged, sys.executable, "-m", "cohem", "plan", "--direct", *options]
        return subprocess.run([*command, "--out", out], capture_output=True, text=True)

    (out := tmp_path / "out").mkdir()
    (out / "plan.zarr").write_text("an earlier result")
    (out / "bid.csv").touch()
    tmp_path.chmod(0o555)
    refused, done = plan(tmp_path / "new"), plan(out, "--houses", "3", "--overwrite")
    tmp_path.chmod(0o755)
    assert refused.returncode == 2 and refused.stderr.startswith("error: "), refused.stderr
    assert done.returncode == 0, done.stderr
    assert sorted(path.name for path in out.iterdir()) == ["plan.zarr", "report.html"]
    assert open_plan(out, by_house=True).sizes["house"] == 3
