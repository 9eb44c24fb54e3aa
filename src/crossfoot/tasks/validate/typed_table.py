"""From raw text to a typed table."""

from collections.abc import Mapping, Sequence
from itertools import takewhile

import duckdb
import pyarrow as pa

from crossfoot import limits
from crossfoot.engine.view import View
from crossfoot.errors import DataError
from crossfoot.methods.cells.vocabulary import ancestors
from crossfoot.readers.opened import folded
from crossfoot.schemas.sections import Variable
from crossfoot.sql.statements import render
from crossfoot.tasks.ingest import ingested, raw_table
from crossfoot.tasks.validate.fields import Field
from crossfoot.tasks.validate.levels import Levels, cleaned
from crossfoot.tasks.validate.side_files.corrections import Fixes

EXPRESSION_ERRORS = (duckdb.ConversionException, duckdb.InvalidInputException, duckdb.OutOfRangeException)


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
) -> None:
    """Create the typed table.

    For a reinterview, `census` gives the columns to take from the census and the ids dropped from it,
    and `known` the census's levels of each field.
    """
    warehouse, about = view.warehouse, view.read(ingested(role))
    id_columns = [folded(column) for column in view.spec.census.id]
    source = render("typing.corrected", table=raw_table(role).key, id_columns=id_columns, fixes=fixes)
    with warehouse.borrowing({"#fixes": fixes.table()}):
        for item in fields:
            item.is_single = item.column in about.single
            if not item.variable.is_numeric and not item.is_key:
                levels = Levels(item.variable.levels or (known or {}).get(item.name, {}))
                labels = about.value_labels[item.column]
                texts = distinct_texts(view, source, item.column, item.name)
                codes = {text: _code(cleaned(text), labels, levels, item.variable) for text in texts}
                item.recoded = {text: code for text, code in codes.items() if text != code}
        recodings = {
            f"#codes:{item.name}": pa.table(
                {"#text": list(item.recoded), "#code": pa.array(item.recoded.values(), pa.string())}
            )
            for item in fields
            if item.recoded
        }
        source = render("typing.read", source=source, id_columns=id_columns, fields=fields, marks=about.marks)
        if census:
            source = render("typing.with_census", source=source, others=census[0], dropped=census[1])
            for child in (item.name for item in fields):
                for parent in takewhile(lambda name: name in census[0], ancestors(child, view.spec.within)):
                    source = render("typing.follow", source=source, child=child, parent=parent)
        for name, variable in derived.items():
            source = render("typing.derive", source=source, column=name, variable=variable)
        with warehouse.borrowing(recodings):
            try:
                warehouse.run("typing.create", table=table, source=source, has_id=bool(id_columns))
            except EXPRESSION_ERRORS as error:
                raise uncomputable([name for name, variable in derived.items() if variable.expression], error) from None


def uncomputable(names: Sequence[str], error: Exception) -> Exception:
    if not names:
        return error
    return DataError(
        f"An expression cannot be worked out for some records of the data: look at {', '.join(names)}",
        remedy="A category is text, so compare it with 'text'. Guard a division with nullif(x, 0), "
        "and a cast with try_cast.",
    )


def _code(text: str, file_labels: Mapping[str, str], levels: Levels, variable: Variable) -> str | None:
    label = file_labels.get(text)
    if levels.is_missing(text, variable.missing) or levels.is_missing(label, variable.missing):
        return None
    return levels.code(text) or levels.code(label) or text
