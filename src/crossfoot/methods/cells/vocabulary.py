"""The words that tables share. Light enough for the spec to import."""

from collections.abc import Collection, Mapping

from crossfoot.errors import SpecError

TOTAL = "Total"
MISSING = "Missing"
COVERAGE_INDICATORS = ("e_sample", "correct", "p_sample", "matched")


def ancestors(name: str, within: Mapping[str, str]) -> list[str]:
    """The classifiers that one lies within, nearest first."""
    found: list[str] = []
    while name in within:
        name = within[name]
        if name in found:
            raise SpecError(f"{name} lies within itself")
        found.append(name)
    return found


def unlike(name: str, taken: Collection[str]) -> str:
    """The name, with as many trailing underscores as it needs to be none of those."""
    while name in taken:
        name += "_"
    return name
