"""The operators between a formula's terms, respelled so that formulaic expands them as R would."""

from .syntax import Node, spell


def as_in_r(root: Node) -> str:
    """The terms with R's grouping in brackets, and the intercept settled once, at the front.

    In R, the last 0 or 1 that is added or taken away decides the intercept, even from within brackets, and it takes
    no part in any product.
    """
    intercepts = [True]

    def write(node: Node, added: bool, summand: bool) -> str:
        if summand and node.kind == "constant" and node.value in (0, 1):
            intercepts.append(bool(node.value) == added)
            return ""
        if node.kind != "operator":
            return spell(node.tokens)
        sign, summand = node.value, node.applies("+", "-")
        left = write(node.args[0], added, summand) if len(node.args) == 2 else ""
        right = write(node.args[-1], added != (sign == "-"), summand)
        if not left and node.applies("-", "^", "**"):
            return ""
        if not left or not right:
            return left or right
        if node.args[-1].kind == "operator":
            right = f"({right})"
        return f"{left} {sign} {right}" if summand else f"({left}) {sign} {right}"

    terms = write(root, True, True)
    return f"{int(intercepts[-1])} + ({terms})" if terms else str(int(intercepts[-1]))
