import os

import pytest

from cohem import InputError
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
