"""C() and its contrasts. formulaic's take a level's label, and R's the number of levels and a position."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd
from formulaic.transforms import TRANSFORMS

from ... import edition

_KINDS = ("treatment", "sum", "helmert", "poly", "diff")


@dataclass
class _Counted:
    """A call such as contr.treatment(3, base=2), which waits for the levels."""

    kind: str
    n: int
    options: dict[str, Any]

    def of(self, levels: list[Any]) -> Any:
        if self.n != len(levels):
            raise ValueError(
                f"contr.{self.kind}() takes the number of levels, which is {len(levels)}. To choose the reference "
                "level by its label, write Treatment(label)"
            )
        options = dict(self.options)
        if "base" in options:
            if options["base"] not in range(1, self.n + 1):
                raise ValueError(f"base= is a position among {self.n} levels. For a label, write Treatment(label)")
            options["base"] = levels[int(options["base"]) - 1]
        return getattr(TRANSFORMS["contr"], self.kind)(**options)


def _of_r(kind: str, *args: Any, **options: Any) -> Any:
    n = args[0] if args else options.get("n")
    if type(n) not in (int, float) or not edition.since(3):
        return getattr(TRANSFORMS["contr"], kind)(*args, **options)
    options.pop("n", None)
    if len(args) > 1:
        options["scores" if kind == "poly" else "base"] = args[1]
    return _Counted(kind, int(n or 0), options)


def categories(data: Any, contrasts: Any = None, *, _state: dict[str, Any], **options: Any) -> Any:
    """C(): a column as categories, to be coded by these contrasts."""
    if isinstance(contrasts, partial | _Counted):
        if "levels" not in _state:
            _state["levels"] = list(options.get("levels") or pd.Categorical(data).categories)
        if isinstance(contrasts, partial):  # named and not called, as in C(g, contr.treatment, base=2)
            counted: dict[str, Any] = {name: options.pop(name) for name in ("base", "scores") if name in options}
            contrasts = _Counted(contrasts.args[0], len(_state["levels"]), counted)
        contrasts = contrasts.of(_state["levels"])
    return TRANSFORMS["C"](data, contrasts, **options)


CONTRASTS = {kind.title(): TRANSFORMS[kind.title()] for kind in _KINDS} | {
    f"contr.{kind}": partial(_of_r, kind) for kind in _KINDS
}
