"""formulaic's splines, polynomials and scalings, with R's arguments."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from formulaic.materializers.types import FactorValues
from formulaic.transforms import TRANSFORMS

from ... import edition
from ..limits import MAX_TERMS

NAMES = ("bs", "cc", "center", "cr", "cs", "poly", "scale", "standardize")
_MOST_DEGREE = 50  # of a B-spline, whose work grows with its square


def transform(name: str, quantity: Callable[[Any], Any]) -> Callable[..., Any]:
    """The function of that name, for a column that `quantity` checks."""

    def call(x: Any, *args: Any, _state: dict[str, Any], **options: Any) -> Any:
        x = quantity(x)
        if name == "bs" and "intercept" in options:
            options["include_intercept"] = options.pop("intercept")
        if "Boundary_knots" in options:
            options["lower_bound"], options["upper_bound"] = _two_ends(options.pop("Boundary_knots"))
        given = dict(inspect.signature(TRANSFORMS[name]).bind(x, *args, **options).arguments)
        _check_size(name, given)
        if edition.since(3):
            if given.get("knots") is not None:
                given["knots"] = sorted(np.ravel(given["knots"]).tolist())
            if name == "bs":
                _check_ends(x, given, _state)
        columns = TRANSFORMS[name](x, **dict(list(given.items())[1:]), _state=_state)
        if name in ("cc", "cr", "cs") and given.get("constraints") is None and edition.since(3):
            # These columns sum to 1, so like a factor's they must lose one beside an intercept.
            return FactorValues(columns, spans_intercept=len(columns) > 1, drop_field=1)
        return columns

    return call


def _two_ends(ends: Any) -> list[float]:
    if np.shape(ends) != (2,):
        raise ValueError("Boundary.knots takes two numbers, as in Boundary.knots=c(0, 10)")
    return sorted(ends)


def _check_size(name: str, given: dict[str, Any]) -> None:
    most = MAX_TERMS if edition.since(3) else 1000
    if name == "bs" and given.get("degree", 3) > _MOST_DEGREE and edition.since(3):
        raise ValueError(f"its degree is above {_MOST_DEGREE}. The usual degree is 3")
    if max(given.get("df") or 0, given.get("degree") or 0, np.size(given.get("knots", []))) > most:
        raise ValueError(f"it asks for more than {most} columns. Ask for fewer")


def _check_ends(x: Any, given: dict[str, Any], state: dict[str, Any]) -> None:
    """A B-spline's inner knots, and unless it may extrapolate its values, must lie between its boundary knots."""
    ends = {name: value for name, value in (given | state).items() if value is not None}
    low, high = ends.get("lower_bound", np.nanmin(x)), ends.get("upper_bound", np.nanmax(x))
    checked = {"the knot": given.get("knots") or []}
    if given.get("extrapolation", "raise") == "raise":
        checked["the value"] = x
    for what, values in checked.items():
        outside = np.extract(np.less(values, low) | np.greater(values, high), values)
        if len(outside):
            raise ValueError(
                f"{what} {outside[0]:g} is outside the spline's range of {low:g} to {high:g}. Leave it out, or fit "
                "with a wider range, given as Boundary.knots=c(low, high)"
            )
