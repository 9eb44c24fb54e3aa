"""SAS, SPSS and Stata. A row is the record's number; declared and special missing values are missing."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from crossfoot.errors import DataError, SpecError
from crossfoot.readers.apart import apart
from crossfoot.readers.opened import UNGROUPED, Opened, Request, as_text, batch, refuse_wide, shortest

_FORMATS = {".sas7bdat": "sas7bdat", ".sav": "sav", ".zsav": "sav", ".por": "por", ".dta": "dta"}  # else xport
_PROGRAMS = {"sas7bdat": "SAS", "xport": "SAS transport", "sav": "SPSS", "por": "SPSS portable", "dta": "Stata"}
_CARD = 80  # bytes; a transport file is a whole number of them


def open_file(request: Request) -> Opened:
    form = _FORMATS.get(request.suffix, "xport")
    kind = f"a {_PROGRAMS[form]} file"
    if request.options.catalog and form not in ("sas7bdat", "xport"):
        raise SpecError(f"catalog does not apply to {request.name}, which is {kind}", remedy="Leave it out.")
    if form == "xport" and request.path.stat().st_size % _CARD:
        raise DataError(f"{request.name} is cut short", remedy="Copy or export it again.")
    advice = "If it is whole and has text in another encoding, set encoding."
    with_catalog = kind + " with its catalog" * bool(request.options.catalog)
    header, labels, value_labels, encoding, single = apart(_describe, request, form, kind=with_catalog, advice=advice)
    refuse_wide(request.name, len(header))

    def batches(chosen: Sequence[int]) -> Iterator[pa.Table]:
        yield apart(_columns, request, form, [header[place] for place in chosen], kind=kind, advice=advice)

    return Opened(
        header,
        batches,
        {"format": _PROGRAMS[form], **({"encoding": encoding} if encoding else {})},
        decimal=request.options.decimal or UNGROUPED,
        labels={place: label for place, label in enumerate(labels) if label},
        value_labels={place: value_labels[name] for place, name in enumerate(header) if value_labels.get(name)},
        single=single,
    )


def _read(request: Request, form: str, **options: Any) -> tuple[dict[str, Any], Any]:
    import pyreadstat

    if request.options.encoding and form != "por":
        options["encoding"] = request.options.encoding
    found: tuple[dict[str, Any], Any] = getattr(pyreadstat, f"read_{form}")(
        str(request.path), output_format="dict", **options
    )
    return found


def _describe(
    request: Request, form: str
) -> tuple[list[str], list[str | None], dict[str, dict[str, str]], str | None, list[int]]:
    about = _read(request, form, metadataonly=True)[1]
    by_column = about.variable_value_labels
    if request.options.catalog:
        import pyreadstat

        catalog = str(request.folder / request.options.catalog)
        formats = pyreadstat.read_sas7bcat(catalog, encoding=request.options.encoding, output_format="dict")[
            1
        ].value_labels
        names = about.original_variable_types | about.variable_to_label
        by_column = {
            column: formats.get(name) or formats.get((name or "").rstrip("0123456789."), {})
            for column, name in names.items()
        }
    value_labels = {
        column: {_code(code, request): label.strip() for code, label in labels.items() if label.strip()}
        for column, labels in by_column.items()
    }
    single = [place for place, name in enumerate(about.column_names) if about.readstat_variable_types[name] == "float"]
    return about.column_names, about.column_labels, value_labels, about.file_encoding, single


def _code(code: Any, request: Request) -> str:
    return str(as_text(pa.array([code]), request.options.decimal)[0].as_py()).strip()


def _columns(request: Request, form: str, names: list[str]) -> pa.Table:
    about = _read(request, form, metadataonly=True)[1]
    promised = about.number_rows
    try:
        columns = _read(request, form, usecols=names)[0]
    except OverflowError:  # a date outside the calendar: take the dates as the numbers that they are stored as
        columns = _read(request, form, usecols=names, disable_datetime_conversion=True)[0]
    count = len(columns[names[0]])
    if promised and promised != count:
        raise DataError(
            f"{request.name} should hold {promised:,} records, but holds {count:,}", remedy="Copy or export it again."
        )
    typed = (_as_typed(pa.array(columns.pop(name), from_pandas=True), about, name, form) for name in names)
    return batch(np.arange(1, count + 1), [as_text(values, request.options.decimal) for values in typed])


def _as_typed(values: pa.Array, about: Any, name: str, form: str) -> pa.Array:
    """Numbers as they were keyed in, where the file keeps them in fewer bytes than a double: 0.7, not 0.699999988."""
    if not pa.types.is_floating(values.type):
        return values
    if about.readstat_variable_types[name] == "float":
        return values.cast(pa.float32(), safe=False)
    if form in ("sas7bdat", "xport") and 2 < (width := about.variable_storage_width[name]) < 8:
        return pa.array(shortest(values.to_numpy(zero_copy_only=False), 8 * width - 12), from_pandas=True)
    return values
