"""No failure of the program can be taken for an answer, or for bad input."""

import json
import os
import subprocess
import sys

import pytest

import fleetmend


@pytest.fixture
def failing(cli, instances, monkeypatch):
    """Runs a command in which the solve raises an error."""
    monkeypatch.delenv("FLEETMEND_TRACEBACK", raising=False)

    def run(error):
        def broken_solve(*arguments, **options):
            raise error

        monkeypatch.setattr(fleetmend, "solve", broken_solve)
        return cli("solve", instances / "egyptair.toml", "--json")

    return run


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (ZeroDivisionError("division by zero"), "ZeroDivisionError: division by zero"),
        (AssertionError(), "AssertionError"),
        (EOFError("Ran out of input"), "EOFError"),
        (ImportError("no module named highspy"), "highspy"),
        (ValueError("\x1b[2J" + "long " * 1000 + "\nlines" * 9), "ValueError"),
        (MemoryError(), "out of memory"),
    ],
)
def test_a_fault_exits_3_with_two_lines(failing, error, words):
    finished = failing(error)
    assert (finished.code, finished.out) == (3, "")
    cause, advice = finished.err.splitlines()
    assert words in cause
    assert len(cause) < 300
    assert cause.isprintable()
    assert "FLEETMEND_TRACEBACK=1" in advice


@pytest.mark.parametrize("error", [KeyError("x"), MemoryError()])
def test_the_traceback_is_shown_on_request(failing, monkeypatch, error):
    monkeypatch.setenv("FLEETMEND_TRACEBACK", "1")
    finished = failing(error)
    assert finished.code == 3
    assert "in broken_solve" in finished.err


def test_ctrl_c_is_no_fault(failing):
    assert failing(KeyboardInterrupt()).code == 130


def test_a_closed_pipe_is_not_infeasibility():
    command = [sys.executable, "-m", "fleetmend", "schema"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 141)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_disk_under_standard_output_is_named(instances):
    command = [sys.executable, "-m", "fleetmend", "solve", instances / "egyptair.toml", "--json"]
    with open("/dev/full", "w") as full:
        finished = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert finished.returncode == 2
    assert finished.stderr.startswith("error: standard output cannot be written")


def test_a_warning_into_a_closed_pipe_loses_no_file(tmp_path):
    log, saved = tmp_path / "log.csv", tmp_path / "fit.json"
    log.write_text("unit,age\na,100\na,250\nb,170\nb,400\n")
    command = [sys.executable, "-m", "fleetmend", "fit", log, "--out", saved]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as process:
        process.stdout.close()
    assert process.returncode == 0
    assert json.loads(saved.read_text())["warnings"]
