"""The stages in order. The flow, `plan` and `--no-prefect` all follow from this list."""

from crossfoot.tasks import (
    analyse,
    audit,
    calibrate,
    impute,
    ingest,
    measure,
    protect,
    publish,
    round,
    tabulate,
    validate,
)

STAGES = tuple(
    stage.STAGE
    for stage in (ingest, validate, impute, calibrate, round, measure, tabulate, analyse, protect, audit, publish)
)
