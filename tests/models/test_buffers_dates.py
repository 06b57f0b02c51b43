"""Buffers' sources with dates, against exposures that are counted row by row and source by source."""

import json
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from support.data import XY, scatter, sources
from support.fits import short_fit

import stancp
from stancp.cli import main
from stancp.report import methods

DATED = XY | {"active": ("opened", "closed"), "window": ("conceived", "born")}


def day(offsets):
    return pd.Timestamp("2010-01-01") + pd.to_timedelta(offsets, "D")


def wells():
    rng = np.random.default_rng(2)
    opened = rng.integers(0, 20, 12) * 90
    closed = np.where(np.arange(12) % 3 == 0, np.nan, opened + rng.integers(0, 6, 12) * 90)
    return sources().assign(opened=day(opened), closed=day(closed), output=rng.uniform(1, 3, 12))


def births(places=15, seed=0):
    """Their times are on the wells' grid, so that some periods only touch."""
    conceived = np.random.default_rng(seed).integers(0, 20, 60) * 90
    return scatter(rows=60, places=places, seed=seed).assign(conceived=day(conceived), born=day(conceived + 270))


def brute_force(data, radius, exposure="count", weights=None, distance=None):
    distance = cdist(data[["x", "y"]], sources()) if distance is None else distance
    radius, found, all_wells = np.broadcast_to(radius, len(data)), np.zeros(len(data)), list(wells().itertuples())
    for i, birth in enumerate(data.itertuples()):
        for k, well in enumerate(all_wells):
            missed = well.opened > birth.born or (pd.notna(well.closed) and well.closed < birth.conceived)
            if not missed and (u := distance[i, k] / radius[i]) <= 1:
                found[i] += (1 - 1.5 * u + 0.5 * u**3 if exposure == "spherical" else 1) * (
                    well.output if weights else 1
                )
    return np.minimum(found, 1) if exposure == "presence" else found


def model_of(data=None, formula="out ~ 1", **options):
    given = DATED | {"sources": wells(), "radius": (0, 0.5)} | options
    return stancp.Buffers(formula, births() if data is None else data, **given)


def exposure_of(model, radius, table=None):
    draws = {
        "lp__": np.zeros(1),
        "beta": np.zeros((1, 1)),
        "effect": np.ones((1, 1)),
        "radius": np.full((1, 1), radius),
    }
    return model.predictor(draws, table)[0]


@pytest.mark.parametrize("radius", [0.3, (0, 0.5)])
@pytest.mark.parametrize(
    ("exposure", "weights"), [("count", None), ("count", "output"), ("presence", None), ("spherical", "output")]
)
def test_exposures_in_the_data_in_new_rows_and_in_simulation(exposure, weights, radius):
    model, new = model_of(radius=radius, exposure=exposure, weights=weights), births(seed=3)
    expected = brute_force(births(), 0.3, exposure, weights)
    assert exposure_of(model, 0.3) == pytest.approx(expected)
    assert exposure_of(model, 0.3, new) == pytest.approx(brute_force(new, 0.3, exposure, weights))
    simulated = model.simulate({"radius": 0.3} if model.kind == "single" else {}, seed=1)
    assert simulated.true_exposure.to_numpy() == pytest.approx(expected)


def test_the_program_gets_only_the_active_pairs():
    data = model_of(formula="out ~ (1 | place)", weights="output", spatial=True).stan_data()
    home = np.repeat(np.arange(data["M"]), data["reach"])
    total = np.bincount(home, np.multiply(data["pair_weight"], np.less_equal(data["pair_distance"], 0.3)), data["M"])
    assert total[np.subtract(data["location"], 1)] == pytest.approx(brute_force(births(), 0.3, weights=True))
    assert data["U"] == 15 and data["M"] == len(births().drop_duplicates(["place", "born"]))


def test_shapes_and_a_matrix_of_distances():
    shapely = pytest.importorskip("shapely")
    data, lines = births(), [shapely.LineString([(x, y), (x + 0.1, y)]) for x, y in sources().to_numpy()]
    distance = shapely.distance(shapely.points(data[["x", "y"]])[:, None], lines)
    expected = brute_force(data, 0.3, distance=distance)
    roads = wells()[["opened", "closed"]].assign(wkt=[line.wkt for line in lines])
    assert exposure_of(model_of(sources=roads), 0.3) == pytest.approx(expected)
    matrix = {"location": "place", "distances": distance[:15], "active": wells()[["opened", "closed"]]}
    model = model_of(sources=None, coords=None, lonlat=None, **matrix)
    assert exposure_of(model, 0.3) == pytest.approx(expected)
    assert exposure_of(model, 0.3, data[::-1]) == pytest.approx(expected[::-1])


@pytest.mark.parametrize(
    ("spell", "date_format"),
    [
        (lambda times: times.dt.strftime("%Y-%m-%d").fillna("NA"), None),
        (lambda times: times.dt.strftime("%d/%m/%Y").fillna(""), None),
        (lambda times: times.dt.strftime("%Y%m%d").astype(float), None),
        (lambda times: times.dt.strftime("%G%V").astype(float), "iso_week"),
        (lambda times: (times - day(0)).dt.days, None),
    ],
)
def test_spellings_of_time(spell, date_format):
    data = births().assign(conceived=spell(births().conceived), born=spell(births().born))
    spelled = wells().assign(opened=spell(wells().opened), closed=spell(wells().closed))
    model, expected = model_of(data, sources=spelled, date_format=date_format), brute_force(births(), 0.3)
    assert exposure_of(model, 0.3) == pytest.approx(expected)
    assert exposure_of(stancp.Buffers(**model.arguments), 0.3) == pytest.approx(expected)
    assert [exposure_of(model, 0.3, data[row : row + 1])[0] for row in range(8)] == pytest.approx(expected[:8])


def test_sources_that_never_close_or_last_a_day_or_reopen():
    data, near = births(), cdist(births()[["x", "y"]], sources()) <= 0.3
    begun = wells().opened.to_numpy() <= data.born.to_numpy()[:, None]
    assert exposure_of(model_of(sources=wells().assign(closed=None)), 0.3) == pytest.approx((near & begun).sum(axis=1))
    during = begun & (wells().opened.to_numpy() >= data.conceived.to_numpy()[:, None])
    brief = stancp.Buffers(**model_of(active=("opened", "opened")).arguments)
    assert exposure_of(brief, 0.3) == pytest.approx((near & during).sum(axis=1))
    with warnings.catch_warnings(action="error"):
        model_of(sources=pd.concat([wells(), wells()[1:2].assign(opened=day(5000), closed=day(5001))]))
    with pytest.warns(stancp.InputWarning, match="repeat the place"):
        model_of(sources=pd.concat([wells(), wells()[1:2]]))


def test_a_spatial_radius_belongs_to_a_place():
    with pytest.raises(stancp.InputError, match="row 0 and row 15 share a location.*location="):
        model_of(radius_formula="~ 1")
    model = model_of(births().assign(child=range(60)), radius_formula="~ 1", location="child")
    simulated = model.simulate(seed=1)
    assert simulated.true_exposure.to_numpy() == pytest.approx(brute_force(births(), simulated.true_radius))

    data, radius = births(places=60), np.linspace(0.1, 0.5, 60)
    later = data.assign(conceived=data.born, born=data.born + pd.Timedelta(days=270))
    new = pd.concat([later[::-1], data], ignore_index=True)
    draws = {"lp__": np.zeros(1), "beta": np.zeros((1, 1)), "effect": np.ones((1, 1)), "radius": radius[None]}
    found = model_of(data, radius_formula="~ 1").predictor(draws, new)[0]
    assert found == pytest.approx(brute_force(new, np.r_[radius[::-1], radius]))


def changed(table, name, row, value):
    table = table.astype({name: object})
    table.loc[row, name] = value
    return table


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sources": changed(wells(), "closed", 4, day(-9))}, r"On row 4, 'closed' \(2009-12-23\) is before 'opened'"),
        ({"sources": changed(wells(), "closed", 4, "soon")}, "'closed' has 'soon' on row 4"),
        ({"sources": changed(wells(), "opened", 4, None)}, "'opened' is empty on row 4"),
        ({"data": changed(births(), "born", 7, "2011-02-30")}, "'born' has '2011-02-30' on row 7"),
        ({"data": changed(births(), "born", 7, None)}, "'born' has a missing value on row 7.*dropna"),
        ({"window": ("born", "conceived")}, "On row 0.*60 of the 60 rows"),
        ({"window": None}, "Give both"),
        ({"window": "born"}, r"window=\(start, end\)"),
        ({"active": "opened"}, r"active=\(start, end\)"),
        ({"active": wells()}, "12 rows and 5 columns"),
        ({"sources": sources().to_numpy()}, "not a table"),
        ({"sources": wells().assign(opened=2010, closed=2012)}, "window= were read as dates"),
        ({"sources": wells().assign(opened=day(9000), closed=None)}, "active from 2034-08-23 on"),
    ],
)
def test_bad_dates_are_named(options, message):
    with pytest.raises(stancp.InputError, match=message):
        model_of(**options)


@pytest.mark.long
def test_a_fit_from_files_is_saved_exported_and_written_up(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    births().to_csv("births.csv", index=False, date_format="%d/%m/%Y")
    wells().to_csv("wells.csv", index=False)
    flags = (
        "--formula out~1 --coords x y --sources wells.csv --radius 0.3 --active opened closed --window conceived born"
    )
    assert main(["export", "buffers", "births.csv", *flags.split(), "-o", "bare"]) == 0
    data, expected = json.loads((tmp_path / "bare/data.json").read_text()), brute_force(births(), 0.3)
    assert np.array(data["reach"])[np.subtract(data["location"], 1)] == pytest.approx(expected)

    model = pickle.loads(pickle.dumps(model_of("births.csv", sources="wells.csv", radius=0.3)))
    fit = stancp.load(short_fit(model, chains=1, cores=1).save("fit"))
    rows = fit.model.data.merge(fit.exposures(), on=["x", "y", "conceived", "born"], how="left")
    assert rows["mean"].to_numpy() == pytest.approx(expected)
    assert fit.fitted("births.csv")["mean"].to_numpy() == pytest.approx(fit.fitted()["mean"].to_numpy())
    assert "active at some time" in fit.report("report.html").read_text(encoding="utf-8")
    names = {"folder": "fit"}
    exec(methods.call(fit, False).partition("fit = ")[0], names)
    assert exposure_of(names["model"], 0.3) == pytest.approx(expected)
