"""The second process gives the answers that this one would, whatever happens to it."""

import os
import pickle
import signal
import subprocess
import sys
import threading
import time

import pandas as pd
import psutil
import pytest

from crossfoot import sidecar
from crossfoot.schemas import judge


@pytest.fixture
def process():
    """The id of a sidecar that has loaded nothing."""
    sidecar.stop()
    sidecar.prepare(os.getpid)
    yield sidecar.call(os.getpid)
    sidecar.stop()


def test_great_expectations_gives_the_same_answers_without_the_libraries_that_it_is_spared():
    frame = pd.DataFrame({"a": [0, 0.5, None, 7], "b": list("xxyz")})
    shares = {"values": list("xyz"), "weights": [0.2, 0.4, 0.4]}
    asked = [
        ("expect_column_values_to_be_between", {"column": "a", "max_value": 1}),
        ("expect_column_kl_divergence_to_be_less_than", {"column": "b", "partition_object": shares, "threshold": 1}),
    ]
    there = judge.expectation_keys(), judge.validate("suite", frame, asked)
    assert [success for success, _ in there[1]] == [False, True]
    code = (
        "import pickle, sys, great_expectations; from crossfoot.schemas import judge; "
        "print((judge.expectation_keys(), judge.validate(*pickle.load(sys.stdin.buffer))))"
    )
    here = subprocess.run(
        [sys.executable, "-c", code], input=pickle.dumps(("suite", frame, asked)), capture_output=True
    )
    assert here.stdout.decode().strip() == str(there)


def test_an_error_there_is_raised_here(process):
    with pytest.raises(ValueError, match="invalid literal"):
        sidecar.call(int, "x")
    assert sidecar.call(print, "noise") is None
    assert sidecar.call(os.getpid) == process != os.getpid()


def test_the_work_is_done_here_if_it_has_died(process):
    os.kill(process, signal.SIGKILL)
    assert sidecar.call(os.getpid) == os.getpid()


def test_an_interrupted_call_does_not_answer_the_next(process):
    threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGUSR1)).start()
    usual = signal.signal(signal.SIGUSR1, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        sidecar.call(time.sleep, 60)
    signal.signal(signal.SIGUSR1, usual)
    assert sidecar.call(abs, -2) == 2
    assert not psutil.pid_exists(process)
