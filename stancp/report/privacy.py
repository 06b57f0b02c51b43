"""Takes positions and rows' values out of sentences."""

import re
from collections.abc import Iterable, Mapping

HIDDEN = "[hidden]"
_NUMBER = r"-?\d(?:[\d,]*\d)?(?:\.\d+)?(?:e[-+]?\d+)?"
_QUOTED = r"""(?<!\w)(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
_PAIR = rf"(?<![\w=])[(\[]{_NUMBER},? +{_NUMBER}[)\]]"
_ROW = rf"\b(?:line|row|feature) (?:\d+|{_QUOTED}|\([^)]*\))"
_LABELS = r"(?<=index=)\[.*?\](?=\))"
_COUNT = r"^(?:Dropped )?\d+(?: of \d+)? |(?<=') \(\d+\)"


class Censor:
    """Leaves text as it is if `locations` may be shown."""

    def __init__(
        self,
        locations: bool,
        columns: Iterable[object],
        revealing: Iterable[float],
        aliases: Mapping[str, str] | None = None,
    ) -> None:
        self._aliases = aliases or {}
        self._locations, self._columns = locations, {repr(name) for name in columns}
        self._revealing = {format(value, style) for value in revealing if value for style in (".4g", "g")}

    def sentence(self, text: str) -> str:
        """Without pairs of coordinates, names of rows or places, or the revealing numbers."""
        if self._locations:
            return text
        for phrase, alias in self._aliases.items():
            text = text.replace(phrase, alias)
        return self.numbers(re.sub(f"{_LABELS}|{_PAIR}|{_ROW}", HIDDEN, text))

    def numbers(self, text: str) -> str:
        if self._locations:
            return text
        return re.sub(rf"(?<![\w.]){_NUMBER}", lambda found: HIDDEN if found[0] in self._revealing else found[0], text)

    def note(self, text: str) -> str:
        """A note also loses quoted labels and, if it is about some row or place, every number but counts."""
        if self._locations:
            return text
        pattern = rf"(?P<count>{_COUNT})|{_PAIR}|{_ROW}|{_QUOTED}"
        if re.search(f"{_PAIR}|{_ROW}", text):
            pattern += r"|\S*\d\S*(?<![.,:;])"
        return self.numbers(re.sub(pattern, lambda m: m[0] if m["count"] or m[0] in self._columns else HIDDEN, text))
