"""From text to a tree. Python's parser reads it, and only the syntax listed here is taken."""

import ast
import math
import re
import reprlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

from riskbo._checks import suggestion

MOST_CHARACTERS, MOST_DEPTH = 4000, 100
_MOST_LISTED = 20  # options

_ARGUMENTS = {"min": (2, math.inf), "max": (2, math.inf), "where": (3, 3)} | dict.fromkeys(
    ["abs", "sqrt", "exp", "log", "log10", "sin", "cos", "tanh", "normal_cdf"], (1, 1)
)
_SIGNS = {ast.Add: 1, ast.Sub: -1}
_ARITHMETIC = {ast.Mult: "*", ast.Div: "/", ast.FloorDiv: "//", ast.Mod: "%", ast.Pow: "**"}
_ORDERINGS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}
_REMEDIES = {
    ast.BitXor: "write a power with **",
    ast.BitAnd: "write 'and' for &",
    ast.BitOr: "write 'or' for |",
    ast.Invert: "write 'not' for ~",
    ast.Attribute: "call a function by its bare name, and put a name with a dot in `backticks`",
    ast.Subscript: "put a name with brackets in `backticks`",
    ast.Tuple: "write decimals with a point, and numbers without commas",
}
# Each is looked for once quoted text and comments are masked. Python would misread the first two.
_SLIPS = {
    r"[\w.`]``|``\w": "a quoted name runs into what is beside it; write * between factors",
    r"%(?!\s*[\w(.`])|(?<![\w.])[\d.]+%\s": "% gives the remainder of a division, as in 'n % 2'; "
    "write a percentage as a fraction, such as 0.05",
    r"^\s*=": "it starts with =; leave that out",
    r"<>": "<> is not allowed; write != for 'is not equal to'",
    r"(?i)(^|[-+*/(,<>=])\s*if\s*\(": "there is no function IF; write where(condition, a, b)",
    r"(?i)(^|[-+*/(,<>=])\s*(and|or)\s*\(": "AND and OR are no functions; write 'a and b'",
}
# How to write what a spreadsheet calls by these names.
_SPELLINGS = {"NOT": "not a", "SUM": "a + b", "POWER": "a ** b", "LN": "log(x)", "LOG": "log10(x)"}
_MASKED = re.compile(r"""`[^`]+`|'[^']*'|"[^"]*"|(#.*)""")
_KEYWORDS = frozenset(["and", "or", "not", "in", "if", "else", "True", "False", "None"])
_WORD = re.compile(r"""`[^`]+`|'[^']*'|"[^"]*"|(?<![\w.])[^\W\d]\w*|(?:\s|#.*)+""")
_STAND_IN = re.compile(r"(?<![\w.])_(\d+)")
_TRUTHS = ("order", "in", "and", "or", "not", "truth")


@dataclass(frozen=True)
class Node:
    """One operation, with its operands.

    Its `kind` is an operator, a function, "sum", "order" (a chain of <, <=, > and >=), "in" (which
    also stands for ==), or one of the leaves: "name", "number", "truth" and "option".
    """

    kind: str
    text: str  # as it was written
    operands: tuple["Node", ...] = ()
    detail: Any = None  # a leaf's name or value; the signs of a "sum" or an "order"

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The names that it reads, in order."""
        own = [self.detail] if self.kind == "name" else []
        return tuple(dict.fromkeys([*own, *(n for part in self.operands for n in part.names)]))

    @property
    def is_truth(self) -> bool:
        return self.kind in _TRUTHS

    def walk(self) -> Iterator["Node"]:
        yield self
        for operand in self.operands:
            yield from operand.walk()


def slip_in(text: str) -> str | None:
    """Describe a slip of typing, or a spreadsheet's spelling, if the text has one."""
    masked = _MASKED.sub(lambda found: " " if found[1] else "``", text[:MOST_CHARACTERS])
    return next((slip for pattern, slip in _SLIPS.items() if re.search(pattern, masked)), None)


@lru_cache(1024)
def parsed(text: str) -> Node:
    if len(text) > MOST_CHARACTERS:
        raise ValueError(
            f"it has {len(text):,} characters, over the limit of {MOST_CHARACTERS:,}; split it "
            "into several formulas"
        )
    return _Parser(text).tree()


class _Parser:
    """Names and quoted text are hidden from Python, which would refuse `yield` and respell `µ`."""

    def __init__(self, text: str) -> None:
        self._words: list[str] = []
        self._hidden = _WORD.sub(self._hide, text).strip()

    def tree(self) -> Node:
        try:
            return self._node(ast.parse(self._hidden, mode="eval").body, 0)
        except (RecursionError, MemoryError):
            raise _too_deep() from None
        except SyntaxError as error:
            raise ValueError(
                f"its syntax is wrong ({error.msg.partition('. ')[0]}); write it as in Python, "
                "with * between factors, == for equality, and `backticks` round a name with "
                "spaces or signs"
            ) from None

    def _hide(self, match: re.Match[str]) -> str:
        word = match[0]
        if word[0].isspace() or word[0] == "#":
            return " "
        if word in _KEYWORDS:
            return word
        self._words.append(word)
        return f"_{len(self._words) - 1}"

    def _source(self, node: ast.expr) -> str:
        hidden = self._hidden.encode()[node.col_offset : node.end_col_offset].decode()
        return _STAND_IN.sub(lambda match: self._words[int(match[1])], hidden)

    def _node(self, node: ast.expr, depth: int) -> Node:
        if depth > MOST_DEPTH:
            raise _too_deep()
        text = self._source(node)

        def made(kind: str, *operands: ast.expr, detail: Any = None) -> Node:
            return Node(kind, text, tuple(self._node(o, depth + 1) for o in operands), detail)

        match node:
            case ast.Name(id=name) if _STAND_IN.fullmatch(name):
                kind = "option" if text[0] in "'\"" else "name"
                return made(kind, detail=text[1:-1] if text[0] in "'\"`" else text)
            case ast.Constant(value=None):
                return made("option")
            case ast.Constant(value=bool() as truth):
                return made("truth", detail=float(truth))
            case ast.Constant(value=int() | float() as number) if number < 1e308:
                return made("number", detail=float(number))
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                return made("negative" if isinstance(sign, ast.USub) else "positive", operand)
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return made("not", operand)
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                signs, terms = zip(*_terms(node), strict=True)
                return made("sum", *terms, detail=signs)
            case ast.BinOp(left=left, op=sign, right=right) if type(sign) in _ARITHMETIC:
                return made(_ARITHMETIC[type(sign)], left, right)
            case ast.BoolOp(op=joint, values=parts):
                return made("and" if isinstance(joint, ast.And) else "or", *parts)
            case ast.IfExp(test=test, body=if_true, orelse=if_false):
                return made("where", test, if_true, if_false)
            case ast.Call(func=ast.Name() as function, args=arguments, keywords=[]):
                return made(_checked_call(self._source(function), len(arguments)), *arguments)
            case ast.Compare(ops=tests) if all(type(test) in _ORDERINGS for test in tests):
                between = tuple(_ORDERINGS[type(test)] for test in tests)
                return made("order", node.left, *node.comparators, detail=between)
            case ast.Compare(ops=[ast.Eq() | ast.NotEq() as test], comparators=[right]):
                equal = made("in", node.left, right)
                return equal if isinstance(test, ast.Eq) else Node("not", text, (equal,))
            case ast.Compare(
                ops=[ast.In() | ast.NotIn() as test],
                comparators=[ast.Tuple(elts=options) | ast.List(elts=options)],
            ) if options:
                among = made("in", node.left, *options)
                return among if isinstance(test, ast.In) else Node("not", text, (among,))
        raise ValueError(f"{reprlib.repr(text)} is not allowed; {_remedy(node)}")


def _terms(node: ast.expr) -> list[tuple[int, ast.expr]]:
    """The terms of a chain of + and -, each with its sign."""
    terms = []
    while isinstance(node, ast.BinOp) and type(node.op) in _SIGNS:
        terms.append((_SIGNS[type(node.op)], node.right))
        node = node.left
    return [(1, node), *reversed(terms)]


def _checked_call(function: str, count: int) -> str:
    if function not in _ARGUMENTS:
        if spelling := _SPELLINGS.get(function.upper()):
            raise ValueError(f"there is no function {function!r}; write {spelling}")
        raise ValueError(
            f"there is no function {function!r}{suggestion(function, _ARGUMENTS)}; the functions "
            f"are {', '.join(sorted(_ARGUMENTS))}"
        )
    least, most = _ARGUMENTS[function]
    if not least <= count <= most:
        wanted = f"{least} or more" if most > least else least
        raise ValueError(f"{function} is given {count} arguments, and takes {wanted}")
    return function


def _remedy(node: ast.expr) -> str:
    if isinstance(node, ast.Compare):
        return "join a test by ==, != or in to another with 'and', and give 'in' a list of options"
    part = node.func if isinstance(node, ast.Call) else getattr(node, "op", node)
    return _REMEDIES.get(
        type(part), "use only numbers, names, arithmetic, comparisons, and, or, not and functions"
    )


def _too_deep() -> ValueError:
    return ValueError(
        f"it nests over {MOST_DEPTH} operations within each other; split it into several formulas"
    )


def as_number(option: Any) -> float:
    return float(option) if isinstance(option, int | float) else math.nan


def fault_in(node: Node, options: Mapping[str, Sequence[Any]]) -> str | None:
    """Describe the first misuse of an option or a truth in a tree, if it has one."""
    if node.kind == "option":
        return (
            f"the option {node.text} is used as a number; test a name against it with == or in, "
            "or put a name in `backticks`"
        )
    known = options.get(node.detail) if node.kind == "name" else None
    if known and all(math.isnan(as_number(option)) for option in known):
        return (
            f"{node.detail!r} is used as a number, and its values are not numbers; test it, as "
            f"in {node.text} == {known[0]!r}"
        )
    conditions = {"and": node.operands, "or": node.operands, "not": node.operands}
    for part in conditions.get(node.kind, node.operands[: node.kind == "where"]):
        if not part.is_truth and part.kind not in ("name", "where"):
            return f"{part.text} is used as true or false; compare it with something"
    numbers = node.operands
    if node.kind == "in":
        first, *others = node.operands
        for other in others:
            if fault := _mismatch(first, other, options) or _mismatch(other, first, options):
                return fault
        numbers = tuple(part for part in numbers if part.kind not in ("name", "option"))
    return next(filter(None, (fault_in(part, options) for part in numbers)), None)


def _mismatch(tested: Node, against: Node, options: Mapping[str, Sequence[Any]]) -> str | None:
    if tested.kind != "name" or tested.detail not in options:
        if against.kind == "option":
            return (
                f"{tested.text} is tested against the option {against.text}, and is not a "
                f"variable or column that has options{suggestion(tested.text, options)}"
            )
        return None
    known = options[tested.detail]
    if against.kind in ("option", "number", "truth") and against.detail not in known:
        near = suggestion(str(against.detail), map(str, known))
        return (
            f"{tested.detail!r} has no option {against.text}{near}; its options are "
            f"{list(known[:_MOST_LISTED])}"
        )
    if against.kind == "name" and against.detail not in options and against.detail in known:
        return f"the option {against.detail} is taken for a name; put it in quotes"
    return None
