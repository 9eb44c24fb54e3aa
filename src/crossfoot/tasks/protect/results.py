"""What `protect` decided, and why it is safe. Each release keeps this, so add fields only with defaults."""

from dataclasses import dataclass

from crossfoot.methods.arrays import BoolArray, FloatArray, IntArray
from crossfoot.methods.disclosure.sheets import Edition
from crossfoot.methods.disclosure.suppression import Pattern
from crossfoot.methods.disclosure.systems import System

REASONS = (
    "",
    "too few contributors",
    "dominated",
    "would narrow a total",
    "emptied",
    "hidden before",
    "cover",
    "follows another figure",
    "quantile",
)


@dataclass(frozen=True)
class Figures:
    """By row of one table. `reasons` are places in REASONS, with 0 for a figure that is shown.

    A shown figure whose standard error `is_vague` has the one in `errors`, or none if that is NaN.
    """

    reasons: IntArray
    is_given_away: BoolArray
    is_vague: BoolArray
    errors: FloatArray


@dataclass(frozen=True)
class Proof:
    """One measure's system and pattern. `revealing` has the statistics that give away each sheet of a table."""

    system: System
    pattern: Pattern
    tables: list[str]
    revealing: list[list[str]]


@dataclass(frozen=True)
class Protection:
    """`basis` is a digest of all that it was made from, but the earlier releases. The rest is by measure or table."""

    basis: str
    editions: dict[str, Edition]
    proofs: dict[str, Proof]
    figures: dict[str, Figures]
