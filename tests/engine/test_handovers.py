"""The engine on stages of the test's own, since it knows none of the product's."""

import sys
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pytest

from crossfoot import CrossfootError
from crossfoot.engine.handovers import Declared, Document, Table
from crossfoot.engine.report import Report
from crossfoot.engine.runner import Run
from crossfoot.engine.stage import Reads, Stage
from crossfoot.engine.view import once_a_run
from crossfoot.schemas.spec import load_spec


class Numbers(Table):
    value = Declared("value", np.float64)


NUMBERS, SIZES = Numbers("numbers", "first"), Document("sizes", "first", list[int])


@pytest.fixture
def run(farms, monkeypatch):
    def run_stages(**stages):
        pipeline = []
        for name, (handovers, work) in stages.items():
            module = SimpleNamespace(run=lambda context, work=work: Report(str(work(context))))
            monkeypatch.setitem(sys.modules, f"work_{name}", module)
            pipeline.append(Stage(name, "", f"work_{name}", lambda _, reads=handovers: Reads(handovers=reads)))
        with Run(pipeline, load_spec(farms.spec), None) as going:
            return [(going.upstream(stage), going.execute(stage).report.summary) for stage in going.stages]

    return run_stages


def write_both(context):
    context.write_table(NUMBERS, [pa.table({"value": [1.5, 2.5]})])
    context.write_document(SIZES, [3])


@once_a_run
def total(view):
    return view.array(NUMBERS.value).sum()


def test_a_stage_reads_what_it_declared_and_follows_from_its_writer(run):
    second = (NUMBERS, SIZES), lambda context: total(context.view) + context.view.read(SIZES)[0]
    assert run(first=((), write_both), second=second, third=((), lambda _: 0))[1:] == [(["first"], "7.0"), ([], "0")]


@pytest.mark.parametrize(
    ("stages", "words"),
    [
        ({"first": ((), lambda c: c.write_table(NUMBERS, [pa.table({"value": ["1"]})]))}, "is VARCHAR, not DOUBLE"),
        ({"first": ((), lambda c: c.write_document(SIZES, ["three"]))}, "Expected `int`"),
        ({"second": ((), write_both)}, "is first's to write"),
        ({"second": ((NUMBERS,), lambda c: c.view.read(SIZES))}, "sizes was read but not declared"),
        (
            {"second": ((NUMBERS,), lambda c: total(c.view)), "third": ((SIZES,), lambda c: total(c.view))},
            "numbers.value was read but not declared",
        ),
    ],
    ids=["a column's type", "a document's type", "another's table", "an undeclared read", "through the cache"],
)
def test_a_stage_that_breaks_its_declaration_fails(run, farms, stages, words):
    with pytest.raises(CrossfootError, match="our bug"):
        run(**{"first": ((), write_both)} | stages)
    assert words in (farms.folder / "warehouse/crash.txt").read_text()
