"""The report's answers for a decision: how many cases, which places, and what is ruled out."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..errors import InputError
from ..inputs.space.points import distinct
from ..inputs.tables.names import find_names
from ..numerics.summaries import number
from ..plotting.style import in_unit
from ..plotting.zone import zone_map
from ..report.about import Answer
from . import within

if TYPE_CHECKING:
    from .sources import SourceFit

_ESTIMATE = ["median", "lower", "upper"]
_BANDS = {"0.9 or more": 0.9, "0.5 to 0.9": 0.5, "0.1 to 0.5": 0.1, "under 0.1": 0}
_MOST_SHAPES = 1000
_MOST_ROWS = 2000  # with a field, for more than one distance
_FEWEST = 5  # rows within a distance, so that an estimate is not of an individual


def answers(fit: SourceFit[Any], locations: bool) -> list[Answer]:
    """Without good evidence of an effect, what is ruled out comes first."""
    given_an_effect, limits = [_cases(fit), _places(fit, locations)], _effects_within(fit)
    return given_an_effect + limits if fit.support.found else limits + given_an_effect


def _condition(fit: SourceFit[Any]) -> str:
    return "" if fit.support.found else f"The data do not show {fit.finding}, so this is only a supposition. "


def _cases(fit: SourceFit[Any]) -> Answer:
    model, table = fit.model, fit.attributable_table()
    text = _condition(fit) + table.attrs["note"]
    if model.likelihood.continuous:
        shown = table[_ESTIMATE].set_axis([f"total excess of {model.design.outcome_name}"])
        return Answer("How much does it add in all?", text, shown)
    designs = {"": table}
    if model.family in ("bernoulli", "binomial") and not model.design.strata:
        designs = {", in a cohort or survey": table, ", in a case-control study": fit.attributable_table(True)}
        text = text.partition(" This takes the rows")[0] + (
            " Read the rows for your design. Those for a case-control study assume a rare disease."
        )
    rows = {}
    for design, found in designs.items():
        rows[f"cases{design}"] = found.loc["number", _ESTIMATE].map(number)
        rows[f"share{design}"] = found.loc["share", _ESTIMATE].map(lambda share: f"{100 * share:,.1f}%")
    return Answer("How many cases is that?", text, pd.DataFrame(rows).T)


def _places(fit: SourceFit[Any], locations: bool) -> Answer:
    model, inside = fit.model, fit.inside_table()
    chance = inside["probability"].to_numpy()
    text = _condition(fit) + inside.attrs["note"]
    band = np.sum(chance[:, None] < list(_BANDS.values()), axis=1)
    rows = [f"{count:,}" for count in np.bincount(band, minlength=len(_BANDS))]
    table = pd.DataFrame({"rows": rows}, pd.Index(_BANDS, name="probability"))
    if not locations:
        return Answer("Which places are inside?", text, table)

    about_rows, called = pd.DataFrame({"probability of being inside": chance}), _place_names(fit)
    if called is not None:
        about_rows.insert(0, "place", called)
        order = np.argsort(-chance, kind="stable")
        table["places"] = [_some(called[order][band[order] == k]) for k in range(len(_BANDS))]
    text += " The command stancp inside gives it for each row, or for new addresses."
    answer = Answer("Which places are inside?", text, table)
    if not _is_quick_to_draw(model):
        return answer
    try:
        figure = zone_map(fit, about_rows)
    except InputError:  # there are only distances, or geopandas is missing
        return answer
    caption = f"If there is an effect, the places that {fit.to_be_inside}.{fit.about_places(None, drawn=True)}"
    return replace(answer, figure=figure, caption=f"{caption} The command stancp zone writes them for a GIS.")


def _is_quick_to_draw(model: Any) -> bool:
    """A zone is joined from a shape for each source or, if the radius varies, for each location."""
    shapes = len(getattr(model, "sources", None) or ())
    if getattr(model, "radius_field", None):
        shapes += len(model.sites)
    return model.space is not None and shapes <= _MOST_SHAPES


def _place_names(fit: SourceFit[Any]) -> Any:
    """Each row's, if the data name their places."""
    model = fit.model
    place = distinct(model.space.points(model.data) if model.space else np.atleast_2d(model.effect.nearest()).T)[1]
    found = find_names(model.data, place, of_people=True)
    return np.array(found, dtype=object)[place] if found else None


def _some(called: Any, most: int = 20) -> str:
    listed = [name for name in dict.fromkeys(called) if name]
    return ", ".join(listed[:most]) + (f" and {len(listed) - most:,} more" if len(listed) > most else "")


def _effects_within(fit: SourceFit[Any]) -> list[Answer]:
    """At the verdict's distance, and at about half and twice that."""
    model, ratio, rows = fit.model, fit.model.likelihood.ratio, {}
    nearest, typical = np.sort(model.effect.nearest(), axis=None), fit.typical_distance
    is_costly = "field" in model.predictor_terms and len(model.y) > _MOST_ROWS
    for distance in [typical] if is_costly else [typical / 2, typical, 2 * typical]:
        with suppress(InputError):  # nobody is inside, or everybody
            if np.sum(nearest <= distance) >= _FEWEST:
                found = within.estimate(fit, distance, within.QUICK, 0.95)[_ESTIMATE]
                rows[f"{distance:,.10g}"] = np.exp(found.clip(upper=700)) if ratio else found
    if not rows:
        return []
    opening, each, _ = fit.averaged_within("each distance")
    measure = ratio or f"difference in {model.design.outcome_name}"
    change = ", for the change alone" if model.timing else ""
    text = (
        f"{opening}: the {measure}{each}{change}, against all who are farther away. This does not assume that there is "
        "an effect, and it understates one that extends farther. A value beyond the interval is unlikely, but a larger "
        "effect closer in is not ruled out. The model was fitted again at each distance, by a quick approximation."
    )
    table = pd.DataFrame(rows).T.rename(columns={"median": measure}).rename_axis(in_unit("within", model.distance_unit))
    return [
        Answer("How large is it within a given distance?" if fit.support.found else "What is ruled out?", text, table)
    ]
