"""Arguments that have no effect beside the others that were given."""

from typing import Any

from ... import notices
from .. import edition


def warn(needs: str, **arguments: Any) -> None:
    """Warn of each argument that is not None. `needs` says with what it would have an effect."""
    if not edition.since(3):  # a saved fit's arguments are not quite those that were given
        return
    for name, value in arguments.items():
        if value is not None:
            notices.warn(f"{name}= is ignored, as it has an effect only {needs}. Change that, or leave {name}= out.")
