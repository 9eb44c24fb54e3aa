"""The columns that a spec uses, declared or only named, and the check that every name fits its use."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from graphlib import CycleError, TopologicalSorter
from typing import TYPE_CHECKING

from crossfoot import limits
from crossfoot.errors import SpecError, listing, suggestion
from crossfoot.methods.cells.vocabulary import ancestors
from crossfoot.methods.tables.columns import refuse_bad_classifiers
from crossfoot.methods.tables.statistics import parse_statistic
from crossfoot.schemas.editing import refuse_unfit_editing
from crossfoot.schemas.households import refuse_mixed_units, refuse_stray_units
from crossfoot.schemas.pieces import HOUSEHOLD, stand_ins
from crossfoot.schemas.variables import Variable
from crossfoot.sql.expressions import Expression, Inspector
from crossfoot.terms import Term

if TYPE_CHECKING:
    from crossfoot.schemas.spec import Spec

_UNIT = Variable(type="category", levels={"household": "household"})


@dataclass(frozen=True)
class Columns:
    """`variables` has each after those that it uses. `keys` only group records, so have no list of levels.

    Those that the user did not name are `ours`. The `made` ones are neither read nor derived: they join the households.
    """

    variables: dict[str, Variable]
    keys: frozenset[str]
    expressions: dict[str, Expression]
    made: frozenset[str] = frozenset()
    ours: frozenset[str] = frozenset()

    @property
    def read(self) -> list[str]:
        return [name for name, variable in self.variables.items() if not variable.is_derived and name not in self.made]

    @property
    def categories(self) -> list[str]:
        return [name for name, variable in self.variables.items() if variable.is_text and name not in self.keys]

    def used_by(self, condition: str | None) -> tuple[str, ...]:
        """The variables in one of the spec's conditions, if there is one."""
        return self.expressions[condition].columns if condition else ()

    def uses(self, name: str) -> tuple[str, ...]:
        variable = self.variables[name]
        if variable.expression:
            return self.expressions[variable.expression].columns
        return (variable.from_,) if variable.from_ else ()

    def with_sources(self, names: Iterable[str]) -> list[str]:
        """These variables and all that they follow from, each after those that it uses."""
        wanted = set(names)
        for name in reversed(self.variables):
            wanted.update(self.uses(name) if name in wanted else ())
        return [name for name in self.variables if name in wanted]

    def roots(self, names: Iterable[str]) -> set[str]:
        """The variables read from the file, from which these follow."""
        return {
            root
            for name in names
            for root in (self.roots(self.uses(name)) if self.variables[name].is_derived else [name])
        }


@contextmanager
def _at(place: str) -> Iterator[None]:
    try:
        yield
    except SpecError as error:
        raise error.within(place) from None


def resolve_columns(spec: "Spec") -> Columns:
    variables, keys = _with_implied(spec)
    made = {HOUSEHOLD: Variable(type="category"), spec.unit_column: _UNIT} if spec.households else {}
    _refuse_clashes(spec, {name: variable for name, variable in variables.items() if name not in made})
    classifiers = {name for table in spec.tables for name in table.by}
    ours = {
        own: category
        for name, variable in spec.variables.items()
        if variable.type == "boolean" or name in classifiers
        for own, category in stand_ins(name, variable).items()
    }
    if taken := set(ours) & set(variables):
        raise SpecError(f'variables: take the space off the end of "{min(taken)}"')
    variables |= made | ours
    texts = {f"variables.{name}": variable.expression for name, variable in variables.items() if variable.expression}
    conditions = {f'rules["{rule.name}"]': rule.check for rule in spec.rules}
    conditions |= {f'tables["{table.name}"].where': table.where for table in spec.tables if table.where}
    others = {"census.where": spec.census.where}
    if asked := spec.nonresponse:
        others |= {"nonresponse.responded": asked.responded, "nonresponse.eligible": asked.eligible}
    others |= {"nonresponse": spec.respondents}
    conditions |= {place: text for place, text in others.items() if text}
    for table in spec.tables:  # a misspelt classifier is refused by name, before it is part of a filter
        with _at(f'tables["{table.name}"]'):
            refuse_bad_classifiers(table.by, table.parsed, spec.within)
            for name in (name for name in table.by if name not in variables):
                raise _unknown(spec, name)
    refuse_stray_units(spec)
    conditions |= {f'tables["{piece.name}"]': piece.where for piece in spec.pieces if piece.where}
    expressions, booleans = {}, [name for name, variable in variables.items() if variable.type == "boolean"]
    if texts or conditions:
        with Inspector({name: variable.sql_type for name, variable in variables.items()}, booleans) as inspector:
            for place, text in (texts | conditions).items():
                with _at(place):
                    expressions[text] = inspector.inspect(text, is_condition=place in conditions)
                    _refuse_whole_answers(expressions[text], variables)
    columns = Columns(variables, frozenset(keys), expressions, frozenset(made), frozenset({*made, *ours}))
    _check_uses(spec, columns)
    try:
        order = list(TopologicalSorter({name: columns.uses(name) for name in variables}).static_order())
    except CycleError as error:
        raise SpecError(f"variables: {' uses '.join(reversed(error.args[1]))}, which goes in a circle") from None
    refuse_unfit_editing(spec, columns)
    read = [name for name in variables if not variables[name].is_derived]
    refuse_mixed_units(spec, columns)
    return replace(columns, variables={name: variables[name] for name in [*read, *order]})


def _unknown(spec: "Spec", name: str) -> SpecError:
    hint = suggestion(name, spec.variables)
    return SpecError(f'"{name}" is not a variable.{hint}', remedy="" if hint else "Declare it under [variables].")


def _refuse_whole_answers(expression: Expression, variables: dict[str, Variable]) -> None:
    """Testing a select-all answer for one code would miss everyone who chose another as well."""
    for name, code in expression.comparisons:
        if variables[name].type == "multiple":
            raise SpecError(
                f"{name} can hold several codes, so it cannot be compared with one.",
                remedy=f"Write list_contains(string_split({name}, '{variables[name].joiner}'), '{code}').",
            )
        if variables[name].type == "boolean":
            raise SpecError(f"{name} is 1 or 0, not text.", remedy=f"Write {name}, or NOT {name}.")
    _refuse_wrong_splits(expression.term, variables)


def _refuse_wrong_splits(term: Term, variables: dict[str, Variable], sought: Sequence[Term] = ()) -> None:
    """A select-all answer is split at its own separator, and searched for its codes."""
    name = term.parts[0].text if term.text.endswith("split") and term.parts and term.parts[0].kind == "variable" else ""
    if name and (variable := variables[name]).type == "multiple":
        codes, is_split = variable.levels or {}, term.parts[1:] == (Term("text", variable.joiner),)
        if not is_split or any(part.kind == "text" and part.text not in codes for part in sought):
            raise SpecError(
                f"{name} holds the codes {listing(list(codes))}, with '{variable.joiner}' between them.",
                remedy=f"Write list_contains(string_split({name}, '{variable.joiner}'), '{next(iter(codes))}').",
            )
    for part in term.parts:
        _refuse_wrong_splits(part, variables, term.parts if term.kind == "other" else ())


def _with_implied(spec: "Spec") -> tuple[dict[str, Variable], set[str]]:
    """Add the columns that other sections name, with what their role demands of them."""
    design, reinterview, variables = spec.design, spec.reinterview, dict(spec.variables)
    sizes = [*([design.weight] if design.weight else []), *design.population_size]
    groups = [*design.strata, *(spec.nonresponse.classes if spec.nonresponse else ())]
    groups += reinterview.strata if reinterview else []
    units = [*design.clusters, *design.same_weight, *(spec.disclosure.contributor if spec.disclosure else ())]
    units += reinterview.clusters if reinterview else []
    optional = [name for analysis in spec.analyses for name in analysis.groups]
    optional += [reinterview.enumerator] if reinterview and reinterview.enumerator else []

    for name in [*sizes, *(name for analysis in spec.analyses for name in analysis.numeric)]:
        if not variables.setdefault(name, Variable(type="number")).is_numeric:
            raise SpecError(f'{name} is used as a number, so its type must be "number" or "integer"')
    for name in sizes:
        variables[name] = variables[name].model_copy(update={"min": max(variables[name].min or 0.0, 0.0)})
    post_strata = spec.coverage.post_strata if spec.coverage else []
    keys = {*units, *optional} - {*variables, *groups, *post_strata}
    for name in [*groups, *units, *optional, *post_strata]:
        variables.setdefault(name, Variable(type="category"))
    required = [*sizes, *groups, *units]
    if spec.nonresponse:  # only respondents need a contributor, or a place in the reinterview's design
        required = [*sizes, *design.strata, *design.clusters, *design.same_weight, *spec.nonresponse.classes]
    for name in required:
        variables[name] = variables[name].model_copy(update={"required": True})
    return variables, keys


def _refuse_clashes(spec: "Spec", variables: dict[str, Variable]) -> None:
    for name in variables:
        if name.startswith("#") or not name.strip():
            raise SpecError(
                "variables: a name cannot be blank or start with #", remedy=f'Choose another, with column = "{name}".'
            )
    named = {
        "variables": list(variables),
        "tables": [table.name for table in spec.tables],
        "rules": [rule.name for rule in spec.rules],
        "analyses": [analysis.name for analysis in spec.analyses],
        "expectations": [expectation.name for expectation in spec.expectations],
    }
    for section, names in named.items():
        counts = Counter(name.casefold() for name in names)
        if twice := [name for name in names if counts[name.casefold()] > 1]:
            raise SpecError(f"{section}: {' and '.join(twice[:2])} are one name, as letter case does not count")


def _check_uses(spec: "Spec", columns: Columns) -> None:
    def need(name: str, *, numeric: bool | None) -> None:
        if name not in columns.variables or name in columns.keys:
            raise _unknown(spec, name)
        if numeric is not None and not (
            columns.variables[name].is_numeric if numeric else columns.variables[name].is_text
        ):
            classes = f'{name}_class = {{ from = "{name}", breaks = [10, 100] }}'
            remedy = "" if numeric else f'Give it type = "category", or make classes of it, as in {classes}.'
            raise SpecError(f"{name} must be {'an integer or a number' if numeric else 'a category'}.", remedy=remedy)

    for name, variable in spec.variables.items():
        with _at(f"variables.{name}"):
            if variable.from_:
                need(variable.from_, numeric=True)
            if variable.within:
                need(variable.within, numeric=False)
                ancestors(name, spec.within)
    for table in spec.tables:
        with _at(f'tables["{table.name}"]'):
            table.refuse_unfit_units()
            for name in (name for piece in spec.pieces_of(table) for name in piece.by):
                need(name, numeric=False)
            if len(spec.pieces_of(table)) > limits.PIECES:
                raise SpecError(f"its select-all answers have over {limits.PIECES} levels, or combinations of levels.")
            for name in (name for statistic in table.parsed for name in statistic.variables):
                need(name, numeric=True)
    with _at("imputation"):
        for block in spec.imputation:
            for name in (*block.variables, *block.block.helpers):
                is_class = name in block.classes and f"{name} " not in columns.ours
                need(name, numeric=False if is_class else True if name == block.scale else None)
    with _at("editing"):
        for group in spec.editing.thousands:
            for name in (*group.variables, *filter(None, [group.reference])):
                need(name, numeric=True)
    with _at("coverage"):
        for name in spec.coverage.post_strata if spec.coverage else ():
            refuse_bad_classifiers([name], [parse_statistic("count")], {})
            need(name, numeric=False)
    with _at("reinterview"):
        if spec.reinterview and not spec.census.id:
            raise SpecError("it is matched by id, so [census] needs one.")
        for name in spec.reinterview.variables if spec.reinterview else ():
            need(name, numeric=None)
            if columns.variables[name].is_derived:
                raise SpecError(
                    f"{name} is derived.", remedy="List the variables that it comes from; it is derived again."
                )
