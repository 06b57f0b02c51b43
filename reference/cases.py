"""The reference cases: their models, and the answers that a fit should agree with.

The data are not part of the project. They are read from STANCP_CASES, or from `shared/cases` beside the checkout.
"""

import os
from pathlib import Path
from typing import Any

import pandas as pd

import stancp

FOLDER = Path(os.environ.get("STANCP_CASES") or Path(__file__).resolve().parents[2] / "shared" / "cases")
EAST_NORTH = {"coords": ("east", "north")}


def table(name: str) -> pd.DataFrame:
    return pd.read_csv(FOLDER / f"{name}.csv")


def model(case: str, data: pd.DataFrame | None = None, **changes: Any) -> Any:
    """A case's model, under the published priors that its reference answers use."""
    data = table(case) if data is None else data
    kind, formula, arguments = _recipe(case, data)
    return getattr(stancp, kind)(formula, data, **{"default_priors": "published"} | arguments | changes)


def _recipe(case: str, data: pd.DataFrame) -> tuple[str, str, dict[str, Any]]:
    if case == "chorley":
        where = {"coords": ("x", "y"), "source": (354.5, 413.6), "spatial": False}
        return "Spillover", "larynx ~ 1", where | {"priors": {"effect": stancp.Normal(0, 2.5)}}
    if case == "snow":
        where = EAST_NORTH | {"source": (-15222.8, 6712604.6), "spatial": False}
        return (
            "Spillover",
            "deaths ~ 1",
            where | {"family": "poisson", "priors": {"effect": stancp.Normal(0, 1)}},
        )
    if case == "spillover_sim":
        return (
            "Spillover",
            "y ~ x1",
            EAST_NORTH | {"source": (0.3, 0.4), "kernel": "gaussian", "distance_scale": 1},
        )
    if case == "directional_sim":
        return "Directional", "y ~ 1", {"distance": "distance", "angle": "angle", "kernel": "exponential"}
    if case == "pm25_co":
        formula = "log_PM25 ~ " + " + ".join(name for name in data if name.endswith("_stand"))
        where = {"distance": "dist_to_ps_scaled", "angle": "angle_degrees"}
        return "Directional", formula, where | {"kernel": "exponential"}
    if case.startswith("buffer_"):
        own = {"buffer_negbin": {"family": "negative_binomial"}, "buffer_spatial": {"radius_formula": "~ w1"}}
        return (
            "Buffers",
            "y ~ x1",
            EAST_NORTH | {"sources": table("buffer_sources"), "radius": (0, 20)} | own.get(case, {}),
        )
    priors = {"priors": {"concentration": stancp.Gamma(10, 10)}}
    if case == "grid_sim":
        return "Boundaries", "y ~ x1", priors | {"area": "area", "neighbors": table("grid_edges")}
    if case == "ohio_wells":
        formula = "wells ~ " + " + ".join(f"x{i}" for i in range(1, 8))
        return (
            "Boundaries",
            formula,
            priors | {"area": "county", "neighbors": table("ohio_edges"), "offset": "log_offset"},
        )
    return "SpaceTime", "y ~ 1", EAST_NORTH | {"time": "time"}


def errors(case: str, fit: Any) -> pd.Series:
    """How far each posterior mean is from the reference, in reference sds. Within 0.2 counts as agreement."""
    reference = table("reference").query("case == @case").set_index("parameter")
    return (fit.summary()["mean"].loc[reference.index].astype(float) - reference["mean"]) / reference["sd"]
