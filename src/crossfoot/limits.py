"""Sizes past which a run is refused before it can exhaust the machine. See docs/limits.md."""

LINE_BYTES = 2_000_000
COLUMNS = 20_000
LEVELS = 100_000
TABLE_CELLS = 2_000_000
CONTROLS = 200_000
CROSSING_CONTROLS = 10_000
CLASSIFIERS = 8
REPLICATE_WEIGHTS = 600_000_000
