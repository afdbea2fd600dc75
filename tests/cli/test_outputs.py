"""One output that fails costs no other, and a signal leaves no hidden file."""

import signal
import subprocess
import sys
from dataclasses import replace

import pytest

from fleetmend.core import registry
from fleetmend.files.output import atomic

SIGNALLED = """
import os, signal, sys
from fleetmend.cli import main

number = int(sys.argv.pop(1))
os.fsync = lambda descriptor: signal.raise_signal(number)
main()
"""


@pytest.fixture
def without_charts(monkeypatch):
    problem = replace(registry.get_problem("contract"), charts=lambda instance, result: [])
    monkeypatch.setitem(registry._problems, "contract", problem)


@pytest.mark.usefixtures("without_charts")
def test_nothing_to_draw_is_a_warning(cli, instances, tmp_path):
    files = ["--plot", tmp_path / "a.png", "--report", tmp_path / "a.html", "--out", tmp_path / "a.json"]
    finished = cli("solve", instances / "drone-engine-contract.toml", *files)
    assert finished.code == 0 and "a.png was not drawn" in finished.err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.html", "a.json"]


@pytest.mark.usefixtures("without_charts")
@pytest.mark.parametrize(("blocked", "written"), [("a.json", "a.html"), ("a.html", "a.json")])
def test_a_file_that_cannot_be_written_costs_no_other(cli, instances, tmp_path, blocked, written):
    (tmp_path / "file").touch()
    paths = {blocked: tmp_path / "file" / blocked, written: tmp_path / written}
    files = ["--out", paths["a.json"], "--report", paths["a.html"]]
    finished = cli("solve", instances / "drone-engine-contract.toml", *files)
    assert finished.code == 2 and f"{blocked}: cannot be written" in finished.err
    assert paths[written].stat().st_size


@pytest.mark.skipif(sys.platform == "win32", reason="Windows ends a process without a signal")
@pytest.mark.parametrize(
    ("name", "command"),
    [("SIGTERM", "export {} old.lp"), ("SIGHUP", "generate contract --out old.json")],
)
def test_a_signal_during_a_write_leaves_the_folder_as_it_was(instances, tmp_path, name, command):
    arguments = [word.format(instances / "egyptair.toml") for word in command.split()]
    old = tmp_path / arguments[-1]
    old.write_text("as it was")
    number = getattr(signal, name)
    script = f"import signal; signal.signal({number:d}, signal.SIG_DFL)" + SIGNALLED
    ended = subprocess.run([sys.executable, "-c", script, f"{number:d}", *arguments], cwd=tmp_path)
    assert ended.returncode == -number
    assert list(tmp_path.iterdir()) == [old] and old.read_text() == "as it was"


@pytest.mark.parametrize("handler", [signal.SIG_DFL, signal.SIG_IGN, print])
def test_a_write_leaves_the_handler_that_it_found(tmp_path, handler):
    before = signal.signal(signal.SIGTERM, handler)
    try:
        with atomic(tmp_path / "a.txt") as temporary:
            temporary.touch()
            assert (signal.getsignal(signal.SIGTERM) is handler) == (handler is not signal.SIG_DFL)
        assert signal.getsignal(signal.SIGTERM) is handler
    finally:
        signal.signal(signal.SIGTERM, before)
