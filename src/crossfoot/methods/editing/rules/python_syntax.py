"""A rule written as a Python expression, for the library, which has no SQL."""

import ast

from crossfoot.errors import SpecError
from crossfoot.terms import Term

_KINDS: dict[type[ast.AST], str] = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.USub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.Eq: "=",
    ast.NotEq: "<>",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.And: "and",
    ast.Or: "or",
    ast.Not: "not",
}


def parsed(text: str) -> Term:
    """The text is only read, never run."""
    try:
        if (term := _term(ast.parse(text.strip(), mode="eval").body)).kind in ("variable", "number", "text", *"+-*/"):
            raise SyntaxError
    except (SyntaxError, KeyError):
        raise SpecError(
            f"{text} is not a rule",
            remedy="Use names, numbers, 'text', + - * /, abs, comparisons such as ==, in, and, or, not, if and else.",
        ) from None
    return term


def _term(node: ast.expr) -> Term:
    match node:
        case ast.Name(name):
            return Term("variable", name)
        case ast.Constant(bool() as truth):
            return Term("truth", str(truth).lower())
        case ast.Constant(str() | int() | float() as value):
            return Term("text" if isinstance(value, str) else "number", str(value))
        case ast.BinOp(left, sign, right):
            return Term(_KINDS[type(sign)], parts=(_term(left), _term(right)))
        case ast.UnaryOp(sign, operand):
            return Term(_KINDS[type(sign)], parts=(_term(operand),))
        case ast.BoolOp(sign, values):
            return Term(_KINDS[type(sign)], parts=tuple(map(_term, values)))
        case ast.IfExp(test, then, otherwise):
            return Term("if", parts=(_term(test), _term(then), _term(otherwise)))
        case ast.Call(ast.Name("abs"), [value], []):
            return Term("other", "abs", (_term(value),))
        case ast.Compare(left, [ast.In() | ast.NotIn() as sign], [ast.List(options) | ast.Tuple(options)]) if options:
            among = Term("or", parts=tuple(Term("=", parts=(_term(left), _term(option))) for option in options))
            return among if isinstance(sign, ast.In) else Term("not", parts=(among,))
        case ast.Compare(left, signs, others):
            sides = list(map(_term, [left, *others]))
            tests = [Term(_KINDS[type(sign)], parts=(sides[at], sides[at + 1])) for at, sign in enumerate(signs)]
            return tests[0] if len(tests) == 1 else Term("and", parts=tuple(tests))
    raise SyntaxError
