"""From text to a tree. Python's parser reads it, and only the syntax listed here is taken."""

import ast
import math
import re
import reprlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from riskbo._checks import suggestion

MOST_CHARACTERS, MOST_DEPTH = 4000, 100

_ARGUMENTS = {"min": (2, math.inf), "max": (2, math.inf), "where": (3, 3)} | dict.fromkeys(
    ["abs", "sqrt", "exp", "log", "log10", "sin", "cos", "tanh", "normal_cdf"], (1, 1)
)
_ARITHMETIC = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.FloorDiv: "//",
    ast.Mod: "%",
    ast.Pow: "**",
}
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
_KEYWORDS = frozenset(["and", "or", "not", "in", "if", "else", "True", "False", "None"])
_WORD = re.compile(r"""`[^`]+`|'[^']*'|"[^"]*"|(?<![\w.])[^\W\d]\w*|(?:\s|#.*)+""")
_STAND_IN = re.compile(r"(?<![\w.])_(\d+)")
_TRUTHS = ("order", "in", "and", "or", "not", "truth")


@dataclass(frozen=True)
class Node:
    kind: str  # an operator, a function, "name", "number", "truth", "option", "order" or "in"
    text: str  # as it was written
    operands: tuple["Node", ...] = ()
    detail: Any = None  # a leaf's name or value; the signs between the operands of an "order"

    @property
    def is_truth(self) -> bool:
        return self.kind in _TRUTHS

    def walk(self) -> Iterator["Node"]:
        yield self
        for operand in self.operands:
            yield from operand.walk()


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
            case ast.BinOp(left=left, op=sign, right=right) if type(sign) in _ARITHMETIC:
                return made(_ARITHMETIC[type(sign)], left, right)
            case ast.BoolOp(op=joint, values=parts):
                return made("and" if isinstance(joint, ast.And) else "or", *parts)
            case ast.IfExp(test=test, body=if_true, orelse=if_false):
                return made("where", test, if_true, if_false)
            case ast.Call(func=ast.Name() as function, args=arguments, keywords=[]):
                return made(_checked_call(self._source(function), len(arguments)), *arguments)
            case ast.Compare(ops=signs) if all(type(sign) in _ORDERINGS for sign in signs):
                between = tuple(_ORDERINGS[type(sign)] for sign in signs)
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


def _checked_call(function: str, count: int) -> str:
    if function not in _ARGUMENTS:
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
