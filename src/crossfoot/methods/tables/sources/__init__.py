"""The sources of variance. Each gives the tables a column, and `se` is the root of the sum of them all."""

from crossfoot.methods.tables.sources.measurement import Measurement
from crossfoot.methods.tables.sources.rounding import Rounding
from crossfoot.methods.tables.sources.sampling import Sampling
from crossfoot.methods.tables.sources.source import Source

SAMPLING, ROUNDING = Sampling(), Rounding()
SOURCES: tuple[Source, ...] = (SAMPLING, ROUNDING, Measurement())
