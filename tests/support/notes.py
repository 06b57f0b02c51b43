"""What stancp notices in a call."""

from stancp import notices


def noted(call, *args, **options):
    """The call's result, and its notes."""
    with notices.collecting(quiet=True) as notes:
        return call(*args, **options), notes
