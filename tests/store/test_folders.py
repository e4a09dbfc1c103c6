import pytest

from cohem import InputError
from cohem.store.folders import new_folder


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
