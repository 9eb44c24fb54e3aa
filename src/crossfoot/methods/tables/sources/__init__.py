"""The sources of variance. Each gives the tables a column, and `se` is the root of the sum of them all."""

from crossfoot.methods.tables.sources.controls import ControlErrors
from crossfoot.methods.tables.sources.imputation import ImputedValues
from crossfoot.methods.tables.sources.measurement import Measurement
from crossfoot.methods.tables.sources.rounding import Rounding
from crossfoot.methods.tables.sources.sampling import Sampling
from crossfoot.methods.tables.sources.source import Source

SAMPLING, ROUNDING, MEASUREMENT = Sampling(), Rounding(), Measurement()
SOURCES: tuple[Source, ...] = (SAMPLING, ROUNDING, MEASUREMENT, ControlErrors(), ImputedValues())
