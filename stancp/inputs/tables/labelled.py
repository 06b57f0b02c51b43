"""Columns of codes with value labels, as Stata, SPSS and R's haven keep them."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import Any

import pandas as pd

from .columns import id_keys

_MISSING_CODE = re.compile(r"-\d+|9+[5-9]|[789]|7{2,}|8{2,}")
_MISSING_LABEL = re.compile(r"miss|refus|know|\b(not?|dk|n/?a)\b", re.IGNORECASE)


@dataclass
class Labelled:
    values: pd.Series
    labels: dict[Any, str]


def apply_labels(column: Labelled) -> tuple[pd.Series, dict[str, str]]:
    """Categories if each value has a label. Otherwise the values, and those that look like codes for missing."""
    values = column.values.replace("", None).infer_objects()
    held = sorted(values.dropna().unique())
    labels = {key: column.labels[code] for key, code in zip(id_keys(held), held, strict=True) if code in column.labels}
    if len(labels) < len(held) or not held:
        return values, {k: v for k, v in labels.items() if _MISSING_CODE.fullmatch(k) or _MISSING_LABEL.search(v)}
    uses = Counter(labels.values())
    names = [label if label and uses[label] == 1 else f"{label} ({key})".strip() for key, label in labels.items()]
    # The order of 0 and 1 is meant, so that 1 stays the event of an outcome.
    levels = pd.CategoricalDtype(names, ordered=list(labels) == ["0", "1"])
    return pd.Series(pd.Categorical.from_codes(pd.Index(held).get_indexer(values), dtype=levels)), {}


def codes_for_missing(labels: dict[Any, str]) -> list[Any]:
    """The codes whose labels say that there is no answer."""
    return [code for code, label in labels.items() if _MISSING_LABEL.search(label)]
