"""Expressions in R's or Python's spelling, parsed with R's precedence."""

import ast
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

_LETTER = r"(?:[\w.]|[^\x00-\x7f\s“”‘’−])"
_TOKEN = re.compile(
    rf"""\s*(?:(?P<text>"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|(?P<quoted>`[^`]+`)
    |(?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?L?(?!{_LETTER}))
    |(?P<name>(?:\w+::)?{_LETTER}+)|(?P<sign>%in%|%%|%/%|\*\*|//|[<>=!]=|\S))""",
    re.VERBOSE,
)
COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
BRACKETS = {"(": ")", "[": "]", "{": "}"}
_BINDING = {
    "|": 1, "&": 2, **dict.fromkeys(COMPARISONS, 4), "+": 5, "-": 5, "*": 6, "/": 6, "//": 6, "%": 6,
    "%in%": 7, "%%": 7, "%/%": 7, ":": 8, "^": 10, "**": 10,
}  # fmt: skip
_PREFIX = {"!": 3, "-": 9, "+": 9, "~": 9}
_CONSTANTS = {"TRUE": True, "FALSE": False, "True": True, "False": False, "None": None, "NULL": None}
_ONLY_IN_R = re.compile(r"(?<!\) )\^|\^(?! \()")  # (a) ^ (b) is also Python's "one but not both"
_DEEPEST = 100


@dataclass(frozen=True)
class Token:
    kind: str
    text: str
    spaced: bool = False  # whether a space comes before it


@dataclass(frozen=True)
class Node:
    """A column ("name" or "quoted"), a "constant", a "list", a "call" or an "operator"."""

    kind: str
    value: Any
    args: tuple["Node", ...] = ()
    keywords: tuple[tuple[str, "Node"], ...] = ()
    tokens: tuple[Token, ...] = field(default=(), compare=False)

    @property
    def is_column(self) -> bool:
        return self.kind in ("name", "quoted")

    def applies(self, *names: str) -> bool:
        """Whether this is one of the named functions or operators."""
        return self.kind in ("call", "operator") and self.value in names

    def walk(self) -> Iterator["Node"]:
        yield self
        for child in (*self.args, *dict(self.keywords).values()):
            yield from child.walk()

    @property
    def label(self) -> str:
        """The name of a term: in Python's spacing where Python can read it, and otherwise as typed."""
        if self.is_column:
            return str(self.value)
        tokens = self.tokens[1:-1] if (self.tokens[0].text, self.tokens[-1].text) == ("{", "}") else self.tokens
        masked = [f"_{i}_" if token.kind in ("name", "quoted") else token.text for i, token in enumerate(tokens)]
        if not _ONLY_IN_R.search(" ".join(token.text for token in tokens if token.kind != "text")):
            try:
                tree = ast.parse(" ".join(masked), mode="eval")
            except SyntaxError:
                return spell(tokens)
            for node in ast.walk(tree):
                for slot in {"id", "arg"} & set(node._fields):
                    setattr(node, slot, tokens[int(getattr(node, slot).strip("_"))].text)
            return ast.unparse(tree)
        return spell(tokens)


def tokenize(text: str) -> list[Token]:
    return [Token(str(m.lastgroup), m[0].strip(), m[0][0].isspace()) for m in _TOKEN.finditer(text)]


def spell(tokens: list[Token] | tuple[Token, ...]) -> str:
    return "".join(" " * token.spaced + token.text for token in tokens).strip()


def outside_brackets(tokens: list[Token]) -> Iterator[int]:
    """The positions of the tokens that no brackets enclose, with each outermost closing bracket."""
    depth = 0
    for position, token in enumerate(tokens):
        depth += (token.text in BRACKETS) - (token.text in BRACKETS.values())
        if depth == 0:
            yield position
    if depth:
        raise SyntaxError("its brackets do not match")


def parse(tokens: list[Token]) -> Node:
    parser = _Parser(tokens)
    node = parser.expression()
    parser.expect("")
    return node


class _Parser:
    def __init__(self, tokens: list[Token]) -> None:
        self.tokens, self.at, self.depth = [*tokens, Token("end", ""), Token("end", "")], 0, 0

    def take(self, text: str) -> bool:
        found = self.tokens[self.at].text == text
        self.at += found
        return found

    def expect(self, text: str) -> None:
        if not self.take(text):
            raise self.unexpected()

    def unexpected(self) -> SyntaxError:
        text = self.tokens[self.at].text
        return SyntaxError(f"{text!r} is out of place" if text else "it ends too soon")

    def expression(self, binding: int = 0) -> Node:
        start, compared = self.at, False
        self.depth += 1
        if self.depth > _DEEPEST:
            raise SyntaxError("it is nested too deeply")
        node = self.operand()
        while True:
            node = replace(node, tokens=tuple(self.tokens[start : self.at]))
            sign = self.tokens[self.at].text
            if _BINDING.get(sign, 0) <= binding:
                self.depth -= 1
                return node
            if compared and sign in COMPARISONS:
                raise SyntaxError("comparisons are joined with &, as in 1 < x & x < 5")
            compared = sign in COMPARISONS
            self.at += 1
            node = Node("operator", sign, (node, self.expression(_BINDING[sign] - (sign in ("^", "**")))))

    def operand(self) -> Node:
        token = self.tokens[self.at]
        if token.kind in ("sign", "end") and token.text not in (*_PREFIX, *BRACKETS):
            raise self.unexpected()
        self.at += 1
        if token.text in _PREFIX:
            return Node("operator", token.text, (self.expression(_PREFIX[token.text]),))
        if token.text in BRACKETS:
            items, keywords = self.arguments(BRACKETS[token.text])
            if keywords:
                raise SyntaxError("a comparison needs ==, not =")
            grouped = token.text != "[" and len(items) == 1 and self.tokens[self.at - 2].text != ","
            return items[0] if grouped else Node("list", None, items)
        if token.kind == "text":
            return Node("constant", ast.literal_eval(token.text))
        if token.kind == "number":
            digits = token.text.removesuffix("L").replace("_", "")
            return Node("constant", int(digits) if digits.isdigit() and len(digits) < 16 else float(digits))
        if token.kind == "name" and self.take("("):
            name = re.sub(r"^(np\.|(base|stats|splines|dplyr|survival)::)", "", token.text)
            items, keywords = self.arguments(")")
            return Node("list", "c", items) if name == "c" and not keywords else Node("call", name, items, keywords)
        if token.text in _CONSTANTS:
            return Node("constant", _CONSTANTS[token.text])
        return Node(token.kind, token.text.strip("`"))

    def arguments(self, closing: str) -> tuple[tuple[Node, ...], tuple[tuple[str, Node], ...]]:
        items, keywords = [], {}
        while not self.take(closing):
            name = self.tokens[self.at]
            if name.kind == "name" and self.tokens[self.at + 1].text == "=" and name.text not in keywords:
                self.at += 2
                keywords[name.text] = self.expression()
            else:
                items.append(self.expression())
            if self.tokens[self.at].text != closing:
                self.expect(",")
        return tuple(items), tuple(keywords.items())
