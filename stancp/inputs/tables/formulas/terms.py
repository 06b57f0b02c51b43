"""The two sides of a formula, taken apart into an outcome, trials, terms, offsets, groups and strata."""

import re
from dataclasses import dataclass
from typing import Any

import formulaic
from formulaic.parser.types import Factor, Term

from .... import notices
from ....errors import InputError
from ... import edition
from . import groups
from .algebra import as_in_r
from .grouping import Grouping
from .syntax import COMPARISONS, Node, Token, outside_brackets, parse, spell, tokenize

_MOST_PRODUCTS = 100_000


@dataclass(frozen=True)
class RightSide:
    terms: Any  # formulaic's
    factors: dict[str, Node]  # the expression behind each of their factors
    offsets: list[Node]
    groups: list[Grouping]
    strata: Grouping | None


def sides(text: str) -> tuple[list[Token], list[Token]]:
    tokens = tokenize(text)
    tilde = next((i for i in list(outside_brackets(tokens)) if tokens[i].text == "~"), -1)
    return tokens[: max(tilde, 0)], tokens[tilde + 1 :]


def response(tokens: list[Token]) -> tuple[Node, Node | None]:
    """The outcome, and its trials if the formula gives them."""
    node = _term(tokens)
    if node.applies("cbind"):
        counts = (*node.args, *dict(node.keywords).values())
        if len(counts) != 2:
            raise SyntaxError("cbind() takes the successes and the failures, as in cbind(k, n - k)")
        successes, failures = counts
        if failures.applies("-") and failures.args[1:] == (successes,):
            return successes, failures.args[0]
        return successes, parse([*successes.tokens, *tokenize(" + ("), *failures.tokens, *tokenize(")")])
    if node.applies("|") and node.args[1].applies("trials"):
        return node.args[0], _only_argument(node.args[1])
    if node.applies("|") and (node.args[1].is_column or node.args[1].kind == "constant"):
        k, n = (spell(part.tokens) for part in node.args)
        raise InputError(f"For successes out of trials, write {k} | trials({n}). For either one, write I({k} | {n}).")
    return node, None


def predictors(tokens: list[Token]) -> RightSide:
    """With strata, the terms always have an intercept, so that factors are coded by contrasts."""
    algebra, atoms = _mask(tokens or tokenize("1"))
    tree = parse(tokenize(algebra))
    _check(tree, atoms)
    grouped, strata = groups.read(tree, atoms)
    terms = [Term([Factor("1", eval_method="literal")])] if strata else []
    used: dict[str, Node] = {}
    offsets: dict[str, Node] = {}
    expanded: Any = formulaic.Formula(as_in_r(tree) if edition.since(3) else algebra)
    for term in expanded:
        in_term = {factor.expr: atoms[factor.expr] for factor in term.factors if factor.expr in atoms}
        if any(map(groups.is_background, in_term.values())) or (strata and not in_term):
            continue
        if len(term.factors) == 1 and any(node.applies("offset") for node in in_term.values()):
            offsets |= in_term
            continue
        used |= in_term
        named = (Factor(in_term[f.expr].label, eval_method="lookup") if f.expr in in_term else f for f in term.factors)
        terms.append(Term(named))
    for key, node in atoms.items():
        if node.applies("offset") and (key in used or key not in offsets):
            raise InputError(f"{node.label} must be added as a term of its own, as in 'y ~ x + {node.label}'.")
    factors = {node.label: node for node in used.values()}
    if len(factors) < len(used):
        raise InputError("A column in the formula is named like another of its terms. Rename the column.")
    added = [_only_argument(node) for node in offsets.values()]
    return RightSide(formulaic.Formula(terms), factors, added, grouped, strata)


def _only_argument(call: Node) -> Node:
    if len(call.args) != 1 or call.keywords:
        raise SyntaxError(f"{call.value}() takes one argument")
    return call.args[0]


def _term(tokens: list[Token]) -> Node:
    """An expression. Alone, any word is a column, even TRUE or 1e3."""
    if len(tokens) == 1 and tokens[0].kind in ("name", "number") and not re.fullmatch(r"[\d.]+", tokens[0].text):
        return Node("name", tokens[0].text, tokens=tuple(tokens))
    return parse(tokens)


def _mask(tokens: list[Token]) -> tuple[str, dict[str, Node]]:
    """The text with a plain name in place of each column and call, and what those names stand for."""
    pieces: list[str] = []
    keys: dict[tuple[bool, str], str] = {}
    atoms: dict[str, Node] = {}
    at = 0
    while at < len(tokens):
        token, length = tokens[at], _atom_length(tokens[at:])
        if length:
            atom = tokens[at : at + length]
            node = groups.random_intercept(atom) if _is_random_effect(atom) else _term(atom)
            key = keys.setdefault((node.is_column, node.label), f"v{len(keys)}")
            atoms[key] = node
        pieces.append(key if length else {"[": "(", "]": ")"}.get(token.text, token.text))
        at += length or 1
    return " ".join(pieces), atoms


def _atom_length(tokens: list[Token]) -> int:
    """How many tokens make the column, call or condition that starts here, or 0 if none does."""
    first = tokens[0]
    if first.text == ".":
        raise InputError("A formula cannot use . for all other columns. List the predictors, as in 'y ~ age + sex'.")
    if first.text == "|":
        raise InputError(f"A | needs brackets. For either of two conditions, write I(a | b). {groups.ADVICE}")
    if first.text in (*COMPARISONS, "&", "!"):
        raise SyntaxError(f"{first.text} belongs inside I(), as in I(age > 50)")
    if first.kind == "name" and tokens[1:] and tokens[1].text == "(":
        return next(outside_brackets(tokens[1:])) + 2
    if first.text in ("(", "{"):
        group = tokens[: next(outside_brackets(tokens)) + 1]
        signs = {group[i + 1].text for i in outside_brackets(group[1:-1])}
        if first.text == "{" or signs & {*COMPARISONS, "&", "!", "|"}:
            return len(group)
    return int(first.kind in ("name", "quoted", "number") and not re.fullmatch(r"[\d.]+", first.text))


def _is_random_effect(atom: list[Token]) -> bool:
    """Whether these are brackets round a | that is not part of a condition."""
    if atom[0].text != "(":
        return False
    signs = [atom[i + 1].text for i in outside_brackets(atom[1:-1])]
    return signs[:2] == ["1", "|"] or ("|" in signs and not {*COMPARISONS, "&", "!"}.intersection(signs))


def _check(node: Node, atoms: dict[str, Node]) -> int:
    """Warns of signs that look like arithmetic and are not. Returns a bound on the work of expanding the terms."""
    if node.kind != "operator":
        return 1
    sizes = [_check(part, atoms) for part in node.args]
    last, power = node.args[-1], node.applies("^", "**")
    number = last.value if last.kind == "constant" and not isinstance(last.value, str) else None
    alone = len({part.value for part in node.walk() if part.is_column}) == 1
    if number is not None and (alone if power else node.applies("*", "/") or node.applies("-") and number > 1):
        typed = re.sub(r"\bv\d+\b", lambda key: spell(atoms[key[0]].tokens), spell(node.tokens))
        typed = re.sub(r"(?<=\() | (?=\))| (?=\^)|(?<=\^) ", "", typed)
        advice = f"In a formula, {node.value} combines terms and does no arithmetic"
        remedy = f"For the arithmetic, write I({typed.replace('^', '**')})."
        if node.applies("*", "/") and number != 1 or number % 1:
            raise InputError(f"{advice}. {remedy}")
        notices.warn(f"{advice}, so {typed} is fitted without its {number}. {remedy}")
    size = sum(sizes)
    if power:
        size = max(sizes[0], 2) ** min(int(number or 1), 64)
    elif node.applies("*", ":", "/", "%in%"):
        size = sizes[0] * sizes[1] + size * node.applies("*", "/")
    if size > _MOST_PRODUCTS:
        raise InputError("The formula expands to too many terms. Use fewer interactions.")
    return size
