"""Statements are Jinja macros in the .sql files beside this one.

Whatever a macro prints becomes a quoted literal, unless it is marked `| name` (an identifier), `| type`
or `| sql` (an expression that `expressions.Inspector` has passed). So users' text stays text.
"""

from functools import cache
from pathlib import Path
from typing import Any

import duckdb
from jinja2 import Environment, FileSystemLoader, StrictUndefined, pass_context
from markupsafe import Markup

from crossfoot.sql.names import FILE, ID, NUMBER, ROW, unread
from crossfoot.templating import CompiledTemplates

FOLDER = Path(__file__).parent
OFFLINE: dict[str, Any] = {"autoinstall_known_extensions": False, "autoload_known_extensions": False}


def _literal(value: object) -> Markup:
    match value:
        case Markup():
            return value
        case None:
            return Markup("NULL")
        case bool() | int():
            return Markup(str(value))
        case float():
            return Markup(f"'{value!r}'::DOUBLE")
        case list() | tuple():
            return Markup(f"[{', '.join(map(_literal, value))}]")
    return Markup("'" + str(value).replace("'", "''") + "'")


def _name(name: object) -> Markup:
    return Markup('"' + str(name).replace('"', '""') + '"')


def _type(name: str) -> Markup:
    """A single word is harmless, and asking DuckDB about it would start a second database."""
    return Markup(name if name.isalpha() else duckdb.sqltype(name))


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(FOLDER),
        autoescape=True,
        # Without a context, Jinja would print a constant as it stands, unquoted.
        finalize=pass_context(lambda _, value: _literal(value)),
        undefined=StrictUndefined,
        bytecode_cache=CompiledTemplates(__file__),
    )
    environment.globals.update(ID=_name(ID), FILE=_name(FILE), ROW=_name(ROW), NUMBER=_name(NUMBER), unread=unread)
    environment.filters["name"] = _name
    environment.filters["type"] = _type
    environment.filters["sql"] = lambda text: Markup(f"({text}\n)")
    return environment


def render(statement: str, /, **arguments: Any) -> Markup:
    """The text of "file.macro". It can be passed on to another macro as it is."""
    file, macro = statement.split(".")
    return Markup(getattr(_environment().get_template(f"{file}.sql").module, macro)(**arguments))


def anywhere_alike(connection: duckdb.DuckDBPyConnection) -> duckdb.DuckDBPyConnection:
    """DuckDB would take its time zone and its calendar from the machine, and its threads could reorder rows."""
    connection.execute("SET TimeZone = 'UTC'; SET Calendar = 'gregorian'")
    connection.execute(str(render("bookkeeping.optimise", shares=True)))
    return connection


def in_memory() -> duckdb.DuckDBPyConnection:
    return duckdb.connect(config=OFFLINE | {"temp_directory": ""})
