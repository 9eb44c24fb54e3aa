"""The spec's SQL: each piece must be an expression over one record's variables, and nothing more."""

import json
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

import duckdb

from crossfoot.errors import SpecError, suggestion
from crossfoot.sql.statements import OFFLINE, render
from crossfoot.terms import NULL, Term

_PARTS = {
    "BETWEEN",
    "CASE",
    "CAST",
    "COLLATE",
    "COLUMN_REF",
    "COMPARISON",
    "CONJUNCTION",
    "CONSTANT",
    "FUNCTION",
    "OPERATOR",
    "TYPE",
}
_OF_THE_SESSION = re.compile(
    r"(current_|get_current|txid|duckdb_|json_(de)?serialize).*|now|today|age|getvariable|getenv|version|unnest|unlist|in_search_path|transaction_timestamp"
)
_EQUALITY = re.compile("COMPARE_(EQUAL|NOTEQUAL|IN|NOT_IN|DISTINCT_FROM|NOT_DISTINCT_FROM)")
_PURE_MACROS = {
    "nullif",
    "if",
    "fdiv",
    "split_part",
    "date_add",
    "days_in_month",
    "list_sum",
    "list_min",
    "list_max",
    "list_avg",
    "list_count",
}


_OPERATORS = {
    "COMPARE_EQUAL": "=",
    "COMPARE_NOTEQUAL": "<>",
    "COMPARE_LESSTHAN": "<",
    "COMPARE_LESSTHANOREQUALTO": "<=",
    "COMPARE_GREATERTHAN": ">",
    "COMPARE_GREATERTHANOREQUALTO": ">=",
    "CONJUNCTION_AND": "and",
    "CONJUNCTION_OR": "or",
    "OPERATOR_NOT": "not",
    "OPERATOR_IS_NULL": "is null",
    "OPERATOR_IS_NOT_NULL": "is not null",
}
_LITERALS = {"INTEGER": "number", "NUMERIC": "number", "STRING": "text", "BOOLEAN": "truth"}


@dataclass(frozen=True)
class Expression:
    """The variables that an expression uses, and the (variable, text) pairs that it tests for equality."""

    columns: tuple[str, ...]
    comparisons: tuple[tuple[str, str], ...]
    term: Term


class Inspector:
    """Checks expressions against an empty table, in a database that can reach nothing."""

    def __init__(self, types: Mapping[str, str], booleans: Collection[str] = ()) -> None:
        self._booleans = booleans
        self._types, self._names = types, {name.casefold(): name for name in types}
        self._connection = duckdb.connect(config=OFFLINE | {"enable_external_access": False})
        self._pure: set[str] = set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._connection.close()

    def inspect(self, text: str, *, is_condition: bool) -> Expression:
        nodes = list(_nodes(self._parse(text)))
        for node in nodes:
            if node["class"] not in _PARTS:
                raise SpecError(f"{text} may use only one record's own variables, not a {node['class'].lower()}.")
            if node["class"] == "FUNCTION" and not self._is_pure(node["function_name"].lower()):
                raise SpecError(f"{node['function_name']}() is not a function of one record's values alone.")
        columns = tuple(dict.fromkeys(self._variable(node) for node in nodes if node["class"] == "COLUMN_REF"))
        try:
            kind = self._rows("expressions.describe", expression=text, types=self._types)[0][1]
        except duckdb.Error as error:
            raise SpecError(f"{text} does not fit its variables' types: {str(error).splitlines()[0]}") from None
        if is_condition and kind != "BOOLEAN" and not (len(nodes) == 1 and set(columns) & set(self._booleans)):
            raise SpecError(f"{text} must be a condition, such as acres > 0.")
        return Expression(
            columns, tuple(pair for node in nodes for pair in self._comparisons(node)), self._term(nodes[0])
        )

    def _term(self, node: Mapping[str, Any]) -> Term:
        kind = node["type"]
        if kind == "COLUMN_REF":
            return Term("variable", self._variable(node))
        if kind == "VALUE_CONSTANT":
            literal = node["literal"]
            if literal["kind"].startswith("NULL"):
                return NULL
            return Term(_LITERALS.get(literal["kind"], "other"), literal["text"])
        if kind == "CASE_EXPR":
            term = self._term(node["else_expr"])
            for case in reversed(node["case_checks"]):
                term = Term("if", parts=(self._term(case["when_expr"]), self._term(case["then_expr"]), term))
            return term
        children = node.get("children") or [argument["expression"] for argument in node.get("arguments", ())]
        children = children or [node[key] for key in ("left", "right", "input", "lower", "upper") if key in node]
        parts = tuple(map(self._term, children))
        if kind == "COMPARE_BETWEEN":
            return Term("and", parts=(Term(">=", parts=parts[:2]), Term("<=", parts=parts[::2])))
        if kind == "COMPARE_IN":
            return Term("or", parts=tuple(Term("=", parts=(parts[0], part)) for part in parts[1:]))
        if kind == "FUNCTION" and node["function_name"].lower() in ("+", "-", "*", "/", "if"):
            return Term(node["function_name"].lower(), parts=parts)
        if kind in _OPERATORS:
            return Term(_OPERATORS[kind], parts=parts)
        return Term("other", node.get("function_name", kind.removeprefix("OPERATOR_")).lower(), parts)

    def _rows(self, statement: str, **arguments: Any) -> list[tuple[Any, ...]]:
        return self._connection.execute(str(render(statement, **arguments))).fetchall()

    def _parse(self, text: str) -> Any:
        # Parsed both bare and in brackets, it can neither end the statement nor close a bracket of ours.
        for form in (text, f"({text}\n)"):
            tree = json.loads(self._rows("expressions.parse", query=f"SELECT {form}")[0][0])
            if tree["error"]:
                raise SpecError(f"{text} is not one SQL expression: {tree['error_message'].splitlines()[0]}")
            if len(tree["statements"]) != 1 or len(tree["statements"][0]["node"].get("select_list", ())) != 1:
                raise SpecError(f"{text} is not one SQL expression.")
        return tree["statements"][0]["node"]["select_list"][0]

    def _is_pure(self, function: str) -> bool:
        self._pure = self._pure or _PURE_MACROS | {name for (name,) in self._rows("expressions.pure_functions")}
        return function in self._pure and not _OF_THE_SESSION.fullmatch(function)

    def _variable(self, node: Mapping[str, Any]) -> str:
        name = ".".join(node["column_names"])
        if len(node["column_names"]) > 1 or name.casefold() not in self._names:
            raise SpecError(
                f'"{name}" is not a variable.{suggestion(name, self._types)}',
                remedy="Declare it under [variables]. Text goes in 'single quotes', "
                'and an awkward name in "double" ones.',
            )
        return self._names[name.casefold()]

    def _comparisons(self, node: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
        if _EQUALITY.fullmatch(node["type"]):
            sides = node.get("children") or [node["left"], node["right"]]
            for name in (self._variable(side) for side in sides if side["class"] == "COLUMN_REF"):
                constants = (side["literal"] for side in sides if side["class"] == "CONSTANT")
                yield from ((name, constant["text"]) for constant in constants if constant["kind"] == "STRING")


def _nodes(tree: Any) -> Iterator[Mapping[str, Any]]:
    if isinstance(tree, dict) and "class" in tree:
        yield tree
    for child in tree.values() if isinstance(tree, dict) else tree if isinstance(tree, list) else ():
        yield from _nodes(child)
