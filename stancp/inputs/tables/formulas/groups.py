"""The terms (1 | g) and strata(s) as they are written, and what to say of other ways to write them."""

from collections.abc import Iterator

from ....errors import InputError
from .grouping import Grouping
from .syntax import Node, Token, outside_brackets, parse, spell

ADVICE = "For a random intercept for each group, write (1 | g). For matched sets, write strata(s)."
FUNCTIONS = dict.fromkeys(["cluster", "frailty", "frailty.gaussian", "f", "re", "random", "Error"], ADVICE) | {
    "strata": "It must be added as a term of its own, as in 'y ~ x + strata(s)'."
}
_INTERCEPT = "1 |"  # the name of the call that stands for (1 | g), which no user can type

Columns = tuple[str, ...]


def is_background(node: Node) -> bool:
    return node.applies(_INTERCEPT, "strata")


def random_intercept(tokens: list[Token]) -> Node:
    """The term (1 | g) or (1 || g), from its tokens with their brackets. Refuses slopes."""
    inside = tokens[1:-1]
    bar = next(i for i in outside_brackets(inside) if inside[i].text == "|")
    left, right = inside[:bar], inside[bar + 1 :]
    if right and right[0].text == "|":
        right = right[1:]
    by = parse(right)
    if spell(left) == "1":
        return Node("call", _INTERCEPT, (by,), tokens=tuple(tokens))
    nearest = f"(1 | {spell(right)})"
    slopes = [spell(part.tokens) for part, added in summands(parse(left)) if added and part.kind != "constant"]
    if not slopes:
        raise InputError(f"{spell(tokens)} cannot be fitted. For a random intercept, write {nearest}.")
    common = " + ".join(slopes)
    raise InputError(
        f"{spell(tokens)} asks for random slopes, and stancp has only random intercepts. Write {common} + {nearest} "
        "for a slope that all groups share. A few large groups can each have their own, as in x * factor(g). For "
        "either of two conditions, write I(a | b)."
    )


def summands(node: Node, added: bool = True) -> Iterator[tuple[Node, bool]]:
    """The parts of a sum, and whether each is added with no minus sign before it."""
    if node.applies("+", "-"):
        if len(node.args) == 2:
            yield from summands(node.args[0], added)
        yield from summands(node.args[-1], added and node.applies("+"))
    else:
        yield node, added


def read(tree: Node, atoms: dict[str, Node]) -> tuple[list[Grouping], Grouping | None]:
    """The grouping terms and the strata of a formula's right side, in which `atoms` stand for the columns and calls."""
    groups: dict[frozenset[str], Grouping] = {}
    strata: list[str] = []
    for summand, added in summands(tree):
        found = [atoms[part.value] for part in summand.walk() if part.is_column]
        for term in filter(is_background, found):
            typed = spell(term.tokens)
            if not added or not summand.is_column:
                raise InputError(f"{typed} must be added as a term of its own, as in 'y ~ x + {typed}'.")
            if term.keywords or not term.args:
                raise InputError(
                    f"{typed} takes only the columns that label the sets, as in strata(s) or strata(a, b)."
                )
            for columns in (columns for part in term.args for columns in _expand(part, typed)):
                if term.applies("strata"):
                    strata += columns
                else:
                    groups.setdefault(frozenset(columns), Grouping(columns))
    return list(groups.values()), Grouping(strata) if strata else None


def _expand(node: Node, typed: str) -> list[Columns]:
    """The groupings that a, a:b or a/b stands for."""
    if node.is_column:
        return [(node.value,)]
    if node.applies("factor", "as.factor", "C") and len(node.args) == 1 and not node.keywords:
        return _expand(node.args[0], typed)
    if node.applies(":", "/"):
        outer, inner = (_expand(part, typed) for part in node.args)
        if node.applies("/"):
            return outer + [outer[-1] + columns for columns in inner]
        return [first + second for first in outer for second in inner]
    raise InputError(
        f"In {typed}, the groups must be a column, a combination such as a:b, or a nesting such as a/b. Put anything "
        "else in a column. For crossed groups, write (1 | a) + (1 | b)."
    )
