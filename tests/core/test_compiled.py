"""Compiled code runs whatever the state of its cache."""

import importlib.util
import sys
from pathlib import Path

import numba
import pytest

import fleetmend

SOURCE = """
from fleetmend.core.compiled import compiled

@compiled({signature!r})
def double(x):
    return 2 * x

@compiled()
def quadruple(x):
    return double(double(x))
"""


@pytest.fixture(params=[None, "int64(int64)"], ids=["lazy", "eager"])
def load(request, tmp_path, monkeypatch):
    """Import a module of kernels afresh, as a new process would. Its cache is in ``tmp_path``."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    path = tmp_path / "kernels.py"
    path.write_text(SOURCE.format(signature=request.param))

    def load():
        spec = importlib.util.spec_from_file_location("kernels", path)
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "kernels", module)
        spec.loader.exec_module(module)
        return module

    return load


def comes_from_cache(module):
    assert module.double(21) == 42
    return bool(module.double.stats.cache_hits)


def test_a_working_cache_is_used(load):
    assert [comes_from_cache(load()), comes_from_cache(load())] == [False, True]


def test_no_folder_for_a_cache(load, tmp_path, monkeypatch):
    # A file in a folder's place stops the administrator too, which permissions do not.
    for name in ("cache", "__pycache__", "home"):
        (tmp_path / name).touch()
    for variable in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(variable, str(tmp_path / "home"))
    module = load()
    assert module.quadruple(3) == 12
    assert module.double.signatures
    assert not list(tmp_path.rglob("*.nbi"))


def test_a_cache_that_cannot_be_written(load, tmp_path, monkeypatch):
    def full(*paths):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.replace", full)
    assert not comes_from_cache(load())
    assert not list(tmp_path.rglob("*.nbi"))


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_is_mended(load, tmp_path, suffix):
    comes_from_cache(load())
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(path.read_bytes()[:40])
    assert [comes_from_cache(load()), comes_from_cache(load())] == [False, True]


def test_no_kernel_uses_numbas_cache_directly():
    sources = Path(fleetmend.__file__).parent.rglob("*.py")
    assert [path.name for path in sources if "cache=True" in path.read_text("utf-8")] == ["compiled.py"]
