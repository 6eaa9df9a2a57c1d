"""Each import of the toy package stands for a new process: its kernels are new, and find only what is on disk."""

import errno
import importlib
import os
import sys

import numba
import pytest

from reductions.runtime import kernel_cache

SOURCES = {
    "__init__.py": "",
    "sizes/__init__.py": "WIDTH = 3\n",
    "unrelated.py": "OTHER = 1\n",
    "helper.py": """
from reductions.runtime.jit import inline_kernel
from . import (  # a comment (with brackets)
    sizes,
)

@inline_kernel
def widen(x):
    return sizes.WIDTH * x
""",
    "top.py": """
from reductions.runtime.jit import kernel
from toy.helper import widen

@kernel
def area(x):
    return widen(x) * x
""",
}


@pytest.fixture
def toy(tmp_path, monkeypatch):
    (tmp_path / "toy" / "sizes").mkdir(parents=True)
    for name, text in SOURCES.items():
        (tmp_path / "toy" / name).write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    return tmp_path / "toy"


def area(x=2):
    """The answer, and whether its kernel came from the cache."""
    try:
        kernel = importlib.import_module("toy.top").area
        return kernel(x), bool(kernel.stats.cache_hits)
    finally:
        for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
            del sys.modules[name]


def test_only_an_edit_that_can_reach_a_kernel_compiles_it_again(toy):
    assert [area(), area(0.5)] == [(12, False), (0.75, False)]
    (toy / "unrelated.py").write_text("OTHER = 20\n")
    assert [area(), area(0.5)] == [(12, True), (0.75, True)]
    (toy / "sizes" / "__init__.py").write_text("WIDTH = 10\n")
    assert [area(), area()] == [(40, False), (40, True)]


@pytest.mark.parametrize(
    "damage",
    [lambda _: b"", lambda whole: whole[:-50], lambda whole: whole[:500] + bytes(500) + whole[1000:]],
    ids=["empty", "cut short", "zeros inside"],
)
def test_a_damaged_file_is_replaced(toy, damage):
    area()
    for path in toy.rglob("*.nbc"):
        path.write_bytes(damage(path.read_bytes()))
    assert [area(), area()] == [(12, False), (12, True)]


def test_an_upgrade_on_a_full_disk_leaves_no_old_kernel_in_use(toy, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    area()
    (toy / "sizes" / "__init__.py").write_text("WIDTH = 10\n")
    monkeypatch.setattr(os, "fsync", full)
    assert [area(), area()] == [(40, False), (40, False)]
    assert not list(toy.rglob("*.tmp"))


@pytest.mark.parametrize("has_home", [True, False])
def test_kernels_are_loaded_from_a_folder_that_cannot_be_written(toy, tmp_path, monkeypatch, has_home):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    area()
    built = set(toy.rglob("*"))
    can_write = kernel_cache._is_writable
    monkeypatch.setattr(kernel_cache, "_is_writable", lambda at: has_home and toy not in at.parents and can_write(at))
    assert area() == (12, True)
    if has_home:
        assert [area(0.5), area(0.5)] == [(0.75, False), (0.75, True)] and set(toy.rglob("*")) == built
