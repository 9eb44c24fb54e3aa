"""The settings of imputation, and the faults in them that need no data to see. Light enough for the spec to import."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

from crossfoot.errors import SpecError, listing
from crossfoot.terms import Term

Method: TypeAlias = Literal["nearest", "random", "ratio", "mean"]


@dataclass(frozen=True)
class Block:
    """Some variables, and how their gaps are filled. The keys are those of the spec's `[[imputation]]`."""

    variables: Sequence[str]
    method: Method = "nearest"
    classes: Sequence[str] = ()
    match: Sequence[str] = ()
    scale: str | None = None
    min_donors: int = 10

    @property
    def is_modelled(self) -> bool:
        return self.method in ("ratio", "mean")

    @property
    def helpers(self) -> list[str]:
        """The variables by which it finds donors."""
        return list(dict.fromkeys([*self.classes, *self.match, *([self.scale] if self.scale else [])]))


@dataclass(frozen=True)
class Thousands:
    """Amounts that were asked for in thousands, and that a respondent may have given in units."""

    variables: Sequence[str]
    reference: str | None = None


def refuse_unfit(blocks: Sequence[Block], thousands: Sequence[Thousands], categories: Collection[str]) -> None:
    for block in blocks:
        faults = {
            "name each variable once.": any(len(set(names)) < len(names) for names in (block.variables, block.match)),
            f"method is one of {listing(get_args(Method))}.": block.method not in get_args(Method),
            'match goes with method = "nearest".': block.match and block.method != "nearest",
            'method = "ratio" needs a scale, and "mean" takes none.': block.is_modelled
            and (block.method == "ratio") != bool(block.scale),
            f"a {block.method} is for numbers. Give the categories a block of their own.": block.is_modelled
            and any(name in categories for name in block.variables),
            "scale must be a number, and is for numbers.": block.scale
            and (block.scale in categories or all(name in categories for name in block.variables)),
        }
        for fault in (fault for fault, is_made in faults.items() if is_made):
            raise SpecError(f"imputation of {listing(block.variables)}: {fault}")
    imputed = {name for block in blocks for name in block.variables}
    for group in thousands:
        if not set(group.variables) <= imputed - set(categories) or group.reference in (*categories, *group.variables):
            raise SpecError(
                f"thousands of {listing(group.variables)}: each must be a number that is imputed, and the reference "
                "another number.",
                remedy="Only the variables of [[imputation]] are ever changed.",
            )


def refuse_meant_blanks(rules: Mapping[str, Term], imputed: Collection[str]) -> None:
    """Every gap in an imputed variable is filled, so a rule that allows for one would come to mean something else."""

    def tests(term: Term, is_wanted: bool) -> Iterator[tuple[str, bool]]:
        """Each variable as it is used, and whether it is there asked to be missing."""
        if term.kind in ("is null", "is not null"):
            yield from ((name, True) for name in term.variables if is_wanted == (term.kind == "is null"))
        elif term.kind == "variable":
            yield term.text, False
        else:
            for place, part in enumerate(term.parts):
                yield from tests(part, is_wanted != (term.kind == "not" or (term.kind == "if" and not place)))

    for name, rule in rules.items():
        found = set(tests(rule, True))
        for variable in (one for one in imputed if (one, True) in found and (one, False) not in found):
            raise SpecError(
                f"The rule {name} lets {variable} be blank, but every blank in an imputed variable is filled",
                remedy="Code a question that does not apply as 0, or as a level of its own, and test for that.",
            )
