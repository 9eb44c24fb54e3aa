"""From raw text to a typed table."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import takewhile
from typing import TypeAlias

import duckdb
import pyarrow as pa

from crossfoot import limits
from crossfoot.engine.view import View
from crossfoot.errors import DataError
from crossfoot.methods.cells.vocabulary import ancestors
from crossfoot.schemas.variables import Variable
from crossfoot.sql.names import ID, NUMBER, unread
from crossfoot.sql.statements import render
from crossfoot.sql.warehouse import Warehouse
from crossfoot.tasks.ingest import ingested, raw_table
from crossfoot.tasks.validate import RECORDS
from crossfoot.tasks.validate.fields import Field, id_columns_of
from crossfoot.tasks.validate.levels import YES_OR_NO, Levels, cleaned, loosely
from crossfoot.tasks.validate.side_files.corrections import Fixes

EXPRESSION_ERRORS = (duckdb.ConversionException, duckdb.InvalidInputException, duckdb.OutOfRangeException)
_FEW = 2_000  # levels
_LONG = 200_000  # records
_Types: TypeAlias = Mapping[str, str | list[str]]  # of each column, or the few texts that it holds
_CHOSEN, _FLAG = "#chosen", "#flag"
HOUSEHOLDS = "#households"  # their typed table, while the census's is being made


def distinct_texts(view: View, source: str, column: str, name: str) -> list[str]:
    texts = [
        text for (text,) in view.warehouse.rows("typing.distinct", source=source, column=column, most=limits.LEVELS + 1)
    ]
    if len(texts) > limits.LEVELS:
        raise DataError(
            f"{name} has more than {limits.LEVELS:,} levels, which is the limit",
            remedy="Is it an id or a number? An id or a cluster need not be declared under [variables].",
        )
    return texts


def build_table(
    view: View,
    role: str,
    table: str,
    fields: Sequence[Field],
    derived: Mapping[str, Variable],
    fixes: Fixes,
    *,
    census: tuple[Sequence[str], Sequence[str]] | None = None,
    known: Mapping[str, Mapping[str, str]] | None = None,
    of_households: Sequence[str] = (),
) -> None:
    """Create the typed table.

    For a reinterview, `census` gives the columns to take from the census and the ids dropped from it,
    and `known` the census's levels of each field. For the census, `of_households` has the columns to take from those,
    and a column says which records meet its `where`.
    """
    warehouse, about = view.warehouse, view.read(ingested(role))
    spec, id_columns = view.spec, id_columns_of(view.spec, role)
    household = id_columns_of(spec, "households") if role == "census" else []
    found: dict[str, set[str | None]] = {
        name: set(one.declared_levels or ()) for name, one in derived.items() if one.from_
    }
    with _corrected(warehouse, raw_table(role).key, fixes) as source:
        for item in fields:
            item.is_single = item.column in about.single
            if (item.variable.is_text or item.variable.type == "boolean") and not item.is_key:
                levels = Levels(item.variable.levels or (known or {}).get(item.name, {}))
                texts = distinct_texts(view, source, item.column, item.name)
                _recode(item, texts, about.value_labels[item.column], levels)
                if item.variable.is_text:
                    found[item.name] = {*levels.labels, *(item.recoded.get(text, text) for text in texts)}
        recodings = {
            f"#codes:{item.name}": pa.table(
                {"#text": list(item.recoded), "#code": pa.array(item.recoded.values(), pa.string())}
            )
            for item in fields
            if item.recoded
        }
        keys = {"id_columns": id_columns, "household": household, "plain": set(about.plain) - set(fixes.columns)}
        source = render("typing.read", source=source, fields=fields, marks=about.marks, **keys)
        if household:
            source = render("households.beside", source=source, table=HOUSEHOLDS, columns=of_households)
        if census:
            coded = warehouse.coded(RECORDS.key, census[0])
            source = render("typing.with_census", source=source, others=census[0], dropped=census[1], coded=coded)
            for child in (item.name for item in fields):
                for parent in takewhile(lambda name: name in census[0], ancestors(child, view.spec.within)):
                    source = render("typing.follow", source=source, child=child, parent=parent)
        for name, variable in derived.items():
            source = render("typing.derive", source=source, column=name, variable=variable)
        if role == "census" and (household or spec.census.where):
            used = spec.columns.roots(spec.columns.used_by(spec.census.where))
            doubts = [
                unread(item.name)
                for item in fields
                if item.name in used and item.sets_aside and item.variable.invalid == "error"
            ]
            source = render("households.marked", source=source, where=spec.census.where, doubts=doubts)
        with warehouse.borrowing(recodings):
            try:
                types = {name: kind for name, kind, *_ in warehouse.rows("bookkeeping.columns_of", source=source)}
                types |= _few(found) if table == RECORDS.key else {}
                is_joined = bool(fixes.values or fixes.dropped or recodings or household or census)
                is_wordy = any(item.variable.symbol or item.variable.type == "date" for item in fields)
                warehouse.run("bookkeeping.optimise", shares=is_wordy)
                create = partial(_create_in_order, view, role, table, is_joined=is_joined)
                if about.records <= _LONG or fixes.only:
                    create(source, types)
                else:
                    strict = [
                        unread(item.name) for item in fields if item.sets_aside and item.variable.invalid == "error"
                    ]
                    _create_sparing(warehouse, table, create, source, types, strict)
                warehouse.run("bookkeeping.optimise", shares=True)
            except EXPRESSION_ERRORS as error:
                names = [name for name, variable in derived.items() if variable.expression]
                raise uncomputable([*names, *filter(None, [spec.census.where])], error) from None


@contextmanager
def _corrected(warehouse: Warehouse, table: str, fixes: Fixes) -> Iterator[str]:
    """A statement for the raw records as corrected. If `only` a few are wanted, they are looked for once."""
    with warehouse.borrowing({"#fixes": fixes.table()}):
        if not fixes.only:
            yield render("typing.corrected", table=table, fixes=fixes)
            return
        with warehouse.borrowing({_CHOSEN: warehouse.arrow("typing.corrected", table=table, fixes=fixes)}):
            yield render("typing.whole", table=_CHOSEN)


def _create_sparing(
    warehouse: Warehouse,
    table: str,
    create: Callable[[str, _Types], None],
    source: str,
    types: _Types,
    blank: Sequence[str],
) -> None:
    """Without some columns that should be `blank`, unless they turn out not to be."""
    if blank:
        others = {name: kind for name, kind in types.items() if name not in blank}
        create(render("typing.flagged", source=source, columns=blank), others | {_FLAG: "BOOLEAN"})
        if not warehouse.rows("typing.any_flagged", table=table):
            warehouse.run("bookkeeping.drop_columns", table=table, columns=[_FLAG])
            return
    create(source, types)


def _create_in_order(view: View, role: str, table: str, source: str, types: _Types, *, is_joined: bool) -> None:
    """A file that starts in order is likely to need no sorting, unless a join upsets it. The result decides."""
    warehouse, id_columns = view.warehouse, id_columns_of(view.spec, role)
    order, create = ID if id_columns else NUMBER, partial(warehouse.run, "typing.create", table=table, source=source)
    if not is_joined and not (
        id_columns and warehouse.rows("typing.starts_unsorted", table=raw_table(role).key, id_columns=id_columns)
    ):
        create(types=types, order=None)
        if not warehouse.rows("typing.unsorted", table=table, order=order):
            return
    create(types=types, order=order)


def _few(found: Mapping[str, set[str | None]]) -> dict[str, list[str]]:
    """The codes of the categories that are worth storing as numbers, which is much quicker than as text."""
    codes = {name: [code for code in own if code is not None] for name, own in found.items()}
    return {name: own for name, own in codes.items() if 0 < len(own) <= _FEW and "\0" not in "".join(own)}


def uncomputable(names: Sequence[str], error: Exception) -> Exception:
    if not names:
        return error
    return DataError(
        f"An expression cannot be worked out for some records of the data: look at {', '.join(names)}",
        remedy="A category is text, so compare it with 'text'. Guard a division with nullif(x, 0), "
        "and a cast with try_cast.",
    )


def _recode(item: Field, texts: Sequence[str], file_labels: Mapping[str, str], levels: Levels) -> None:
    variable = item.variable
    read = {"boolean": _truth, "multiple": _choices}.get(variable.type or "", _code)
    codes = {text: read(cleaned(text), file_labels, levels, variable) for text in texts}
    item.recoded = {text: code for text, code in codes.items() if text != code}
    if variable.is_text and item.sets_aside:
        separator = variable.joiner if variable.type == "multiple" else "\0"
        item.refused = [
            text for text, code in codes.items() if code and not set(code.split(separator)) <= set(levels.labels)
        ]


def _truth(text: str, file_labels: Mapping[str, str], levels: Levels, variable: Variable) -> str | None:
    """A value's label goes before its code, since files code yes and no in every way."""
    label = file_labels.get(text, "")
    if levels.is_missing(text, variable.missing) or label in variable.missing:
        return None
    return YES_OR_NO.get(loosely(label)) or YES_OR_NO.get(loosely(text), text)


def _choices(text: str, file_labels: Mapping[str, str], levels: Levels, variable: Variable) -> str | None:
    """Each code once, in the order of the levels."""
    if levels.is_missing(text, variable.missing):
        return None
    parts = [text] if levels.code(text) else list(filter(None, map(cleaned, text.split(variable.joiner))))
    chosen = {levels.code(part) or levels.code(file_labels.get(part)) for part in parts}
    return text if None in chosen else variable.joiner.join(code for code in levels.labels if code in chosen) or None


def _code(text: str, file_labels: Mapping[str, str], levels: Levels, variable: Variable) -> str | None:
    label = file_labels.get(text)
    if levels.is_missing(text, variable.missing) or levels.is_missing(label, variable.missing):
        return None
    return levels.code(text) or levels.code(label) or text
