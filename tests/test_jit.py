"""The kernel cache, as a package of someone else's would use it."""

import importlib
import logging
import os
import shutil
import sys
import time
from collections import namedtuple

import pytest

from cohem import jit

pytestmark = pytest.mark.every_install
FILES = {
    "__init__": "",
    "rates": "RATE = 2",
    "inner": """
from cohem.jit import kernel
from .rates import (  # (a comment)
    RATE as FACTOR,
)

@kernel
def scaled(x):
    return FACTOR * x
""",
    "outer": """
from cohem.jit import kernel
from addon import inner

@kernel
def total(x):
    return inner.scaled(x) + 1

@kernel
def low(limits):
    return limits.low
""",
    "unrelated": "",
}


Limits = namedtuple("Limits", ["low", "high"])


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(jit.config, "CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache/cohem"


@pytest.fixture
def run(tmp_path, cache, monkeypatch, caplog):
    """Import the package afresh from a site, and give a kernel's result and the count compiled."""
    (package := tmp_path / "site-packages/addon").mkdir(parents=True)
    for name, text in FILES.items():
        (package / f"{name}.py").write_text(text)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    caplog.set_level(logging.INFO, "cohem.jit")

    def call(site=package.parent, before_call=None, name="total", argument=10):
        monkeypatch.syspath_prepend(site)
        caplog.clear()
        try:
            module = importlib.import_module("addon.outer")
            if before_call:
                before_call()
            return getattr(module, name)(argument), len(caplog.records)
        finally:
            for loaded in [loaded for loaded in sys.modules if loaded.startswith("addon")]:
                del sys.modules[loaded]

    call.package = package
    return call


def test_a_kernel_is_compiled_again_only_when_source_that_it_imports_changes(run, tmp_path):
    assert run() == (21, 2)
    assert run() == (21, 0)
    (run.package / "unrelated.py").write_text("RATE = 5")
    shutil.copytree(run.package, tmp_path / "elsewhere/addon", copy_function=shutil.copy)
    assert run(tmp_path / "elsewhere") == (21, 0)
    (run.package / "rates.py").write_text("RATE = 30")
    assert run() == (301, 2)


def test_an_upgrade_under_a_running_process_does_not_pass_old_code_for_new(run):
    assert run(before_call=lambda: (run.package / "rates.py").write_text("RATE = 30")) == (21, 2)
    assert run() == (301, 2)


def test_a_tuple_whose_fields_have_moved_is_another_argument(run):
    assert run(name="low", argument=Limits(low=1, high=2))[0] == 1
    moved = namedtuple("Limits", ["high", "low"])
    assert run(name="low", argument=moved(low=1, high=2))[0] == 1


def test_a_damaged_entry_is_compiled_again(run, cache):
    run()
    for entry in cache.iterdir():
        entry.write_bytes(entry.read_bytes()[:-100])
    assert run() == (21, 2)
    assert run() == (21, 0)


def test_entries_that_were_not_used_for_a_month_are_removed(run, cache):
    cache.mkdir(parents=True)
    for name, days in [("old.kernel", 31), ("recent.kernel", 29), ("notes.txt", 99)]:
        (cache / name).touch()
        os.utime(cache / name, (time.time() - days * 86400,) * 2)
    run()
    assert {path.name for path in cache.glob("[orn]*")} == {"recent.kernel", "notes.txt"}


def test_without_a_home_folder_a_private_temporary_one_serves(run, tmp_path, monkeypatch):
    monkeypatch.setattr(jit.config, "CACHE_DIR", "")
    monkeypatch.setattr(jit.tempfile, "tempdir", str(tmp_path))
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.setenv("HOME", os.devnull)
    assert [run(), run()] == [(21, 2), (21, 0)]
    (folder,) = tmp_path.glob("cohem-kernels-*")
    folder.chmod(0o777)
    assert run() == (21, 2), "code that others could have written is not run"
