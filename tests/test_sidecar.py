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


def test_great_expectations_gives_the_same_answers_without_the_libraries_and_the_work_that_it_is_spared():
    frame = pd.DataFrame({"a": [0, 0.5, None, 7], "b": list("xxyz"), "c": [0, 1, 2, 3]})
    shares = {"values": list("xyz"), "weights": [0.2, 0.4, 0.4]}
    pair = {"column_A": "a", "column_B": "c"}
    asked = [
        ("expect_column_values_to_be_between", {"column": "a", "max_value": 1}),
        ("expect_column_kl_divergence_to_be_less_than", {"column": "b", "partition_object": shares, "threshold": 1}),
        ("expect_column_values_to_be_between", {"column": "a", "max_value": 1, "mostly": 0.6}),
        ("expect_column_values_to_be_between", {"column": "c", "min_value": 0, "strict_min": True}),
        ("expect_column_pair_values_to_be_equal", pair | {"ignore_row_if": "neither"}),
        ("expect_column_pair_values_a_to_be_greater_than_b", pair | {"or_equal": True}),
        ("expect_column_values_to_be_in_set", {"column": "b", "value_set": list("xyz")}),
        ("expect_table_row_count_to_equal", {"value": 5}),
    ]
    # Every argument of every type, with its default and its limits.
    schemas = (
        "{name: kind.schema_json(sort_keys=True) "
        "for name, kind in __import__('crossfoot.schemas.judge').schemas.judge._types().items()}"
    )
    there = judge.validate("suite", frame, asked), sidecar.call(eval, schemas)
    assert [success for success, _ in there[0]] == [False, True, True, False, False, False, True, False]
    code = (
        "import pickle, sys, great_expectations; from crossfoot.schemas import judge, judge_shortcuts; "
        "judge_shortcuts.load = dict; "
        f"pickle.dump((judge.validate(*pickle.load(sys.stdin.buffer)), {schemas}), sys.stdout.buffer)"
    )
    here = subprocess.run(
        [sys.executable, "-c", code], input=pickle.dumps(("suite", frame, asked)), capture_output=True, check=True
    )
    assert pickle.loads(here.stdout) == there


def test_a_deferred_module_loads_when_it_is_used():
    code = (
        "import sys, numpy; from crossfoot.deferring import defer; defer('numpy.testing'); import scipy.sparse; "
        "assert 'numpy.testing._private' not in sys.modules; numpy.testing.assert_equal(1, 2)"
    )
    assert "Items are not equal" in subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr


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
