"""Input that is valid, but probably not what was meant."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from support.data import XY, lattice, panel, scatter, sources
from support.needs import needs_cases
from support.notes import noted

import stancp
from reference import cases
from stancp.cli.flags import EXAMPLES
from stancp.inputs import edition
from stancp.inputs.guards import far_values
from stancp.report.privacy import Censor

pytestmark = pytest.mark.filterwarnings("error::stancp.InputWarning")
CENTRE = {"source": (0.5, 0.5)}


def spillover(data, formula="out ~ x1", **options):
    return stancp.Spillover(formula, data, **XY | CENTRE | {"spatial": False, "family": "gaussian"} | options)


def directional(data, formula="out ~ x1", **options):
    return stancp.Directional(formula, data, **XY | CENTRE | options)


def polar(data, **options):
    return stancp.Directional("out ~ x1", data, distance="d", angle="a", **options)


def buffers(data, formula="out ~ x1", **options):
    return stancp.Buffers(formula, data, **XY | {"sources": sources(), "radius": (0, 0.5)} | options)


def boundaries(data, formula="out ~ x1", **options):
    return stancp.Boundaries(formula, data, area="area", neighbors=lattice(side=6)[1], family="gaussian", **options)


def spacetime(data, formula="out ~ x1", **options):
    return stancp.SpaceTime(formula, data, **XY, time="t", **options)


def table_for(build):
    if build is boundaries:
        return lattice("gaussian", side=6)[0]
    return panel(8, 9).sort_index() if build is spacetime else scatter(rows=100)


def said(build, *args, **options):
    """The one warning that building a model gives."""
    with pytest.warns(stancp.InputWarning) as heard:
        model = build(*args, **options)
    (text,) = [str(warning.message) for warning in heard]
    assert text in model.notes
    return text


# Far values


@pytest.mark.parametrize(
    ("build", "column", "options"),
    [
        *[
            (build, name, {})
            for build in (spillover, directional, buffers, boundaries, spacetime)
            for name in ("out", "x1")
        ],
        *[(build, "x", {}) for build in (spillover, directional, buffers, spacetime)],
        (spillover, "shift", {"offset": "shift"}),
        (spillover, "shift", {"formula": "out ~ offset(2 * shift)"}),
        (buffers, "w", {"effect_formula": "~ w"}),
        (buffers, "w", {"radius_formula": "~ w"}),
        (polar, "d", {}),
        (polar, "a", {}),
        (spacetime, "t", {}),
    ],
)
def test_a_code_is_named_and_kept_and_its_remedy_works(build, column, options):
    data = table_for(build)
    data.loc[[3, 17], column] = 9999
    text = said(build, data, **options)
    assert text.startswith(f"Column {column!r} has 9999 on row 3, row 17,") and "dropna=True" in text
    assert not re.search(r"\d", Censor(False, data.columns, []).note(text).replace(repr(column), ""))
    assert len(noted(build, data, **options)[0].y) == len(data)
    assert said(build, data.replace(9999, np.nan), dropna=True, **options).startswith("Dropped 2 ")


COLUMNS = {
    "normal": lambda rng, n: rng.normal(20, 4, n),
    "lognormal": lambda rng, n: rng.lognormal(0, 1, n),
    "incomes": lambda rng, n: rng.lognormal(10, 1, n).round(),
    "earnings": lambda rng, n: rng.uniform(30_000, 90_000, n).round(),
    "populations": lambda rng, n: rng.lognormal(9, 2, n).round(),
    "t(5)": lambda rng, n: rng.standard_t(5, n),
    "poisson": lambda rng, n: rng.poisson(3, n),
    "rare counts": lambda rng, n: rng.poisson(0.2, n),
    "negative binomial": lambda rng, n: rng.negative_binomial(0.5, 0.05, n),
    "zero-inflated": lambda rng, n: rng.poisson(100, n) * (rng.uniform(size=n) < 0.7),
    "zero-inflated skewed": lambda rng, n: rng.negative_binomial(1, 0.2, n) * (rng.uniform(size=n) < 0.3),
    "indicator": lambda rng, n: rng.uniform(size=n) < 0.02,
}


@pytest.mark.parametrize("kind", COLUMNS)
def test_false_alarms_are_rare(kind):
    rng = np.random.default_rng(0)
    for rows, repeats in ((20, 300), (200, 300), (5000, 30)):
        alarms = [far_values.find(COLUMNS[kind](rng, rows).astype(float)).any() for _ in range(repeats)]
        assert np.mean(alarms) <= 0.01


@pytest.mark.parametrize("share", [0.005, 0.2])
@pytest.mark.parametrize(
    ("kind", "codes"),
    [
        *[(kind, [code]) for kind in COLUMNS for code in (-99, -999, -666666666)],
        *[(kind, [9999]) for kind in ("normal", "lognormal", "t(5)", "poisson", "negative binomial", "indicator")],
        ("normal", [-999, 999]),
        ("normal", [-9999, -8888]),
        ("normal", [1e20]),
        ("normal", [2013.7]),
        ("poisson", [99]),
        ("earnings", [9999]),
        ("poisson", [-9]),
        ("t(5)", [-3.4e38]),
    ],
)
def test_codes_are_found_and_nothing_else(kind, codes, share):
    rng = np.random.default_rng(1)
    values = COLUMNS[kind](rng, 400).astype(float)
    rows = rng.choice(400, int(400 * share), replace=False)
    values[rows] = np.resize(codes, len(rows))
    assert set(np.flatnonzero(far_values.find(values))) == set(rows)


@pytest.mark.parametrize("kind", ["normal", "poisson", "indicator"])
@pytest.mark.parametrize("precision", ["float64", "float32"])
@pytest.mark.parametrize("fill", [1e20, -3.4028235e38, 9.96921e36, -1.797e38, -99.9, -999.9, 999.9, -9999.99])
def test_fill_values_in_most_rows(kind, precision, fill):
    values = COLUMNS[kind](np.random.default_rng(1), 400).astype(precision)
    values[:300] = fill
    assert list(np.flatnonzero(far_values.find(values.astype(float)))) == list(range(300))


@pytest.mark.parametrize(("fill", "rows"), [(-1000, 200), (-200, 300), (1e6, 300), (99.9, 3)])
def test_fill_values_that_are_no_long_codes(fill, rows):
    values = np.random.default_rng(1).gamma(4, 3, 400).round(1).astype("float32")
    values[:rows] = fill
    assert list(np.flatnonzero(far_values.find(values.astype(float)))) == list(range(rows))


def test_a_percent_sign_on_some_numbers():
    written = [f"{value}%" for value in range(10, 50)]
    assert "'49%' on row 39" in said(spillover, scatter().assign(x1=[*range(10, 49), "49%"]))
    assert not spillover(scatter().assign(x1=written)).notes
    assert not spillover(scatter().assign(x1=[0, *written[1:]])).notes


def test_a_code_that_is_a_category_is_ordinary():
    assert not spillover(scatter().assign(g=np.resize([1, 2, 3, 999], 40)), "out ~ factor(g)").notes


def test_codes_among_sources():
    plants = sources().assign(size=np.arange(12.0))
    assert "source on row 4" in said(
        buffers, scatter(), sources=plants.assign(x=plants.x.mask(plants.index == 4, -999))
    )
    assert "'size' has 9999" in said(buffers, scatter(), sources=plants.replace(4.0, 9999), weights="size")


def homes(rows=200):
    data = scatter(rows=rows)
    return data.assign(x=data.x - 75, y=data.y + 40)


EARTH = {"lonlat": True, "source": (-74.5, 40.5)}


@pytest.mark.parametrize("wrong", [1, 5, 40])
def test_lost_signs_and_swaps(wrong):
    data = homes()
    slipped = data.index < wrong
    assert "wrong sign" in said(spillover, data.assign(x=data.x.mask(slipped, -data.x)), **EARTH)
    swapped = data.assign(x=data.x.mask(slipped, data.y), y=data.y.mask(slipped, data.x))
    assert "swapped" in said(spillover, swapped, **EARTH)


def test_a_fifth_of_the_places_are_missing():
    data = homes()
    assert "coordinate of 0" in said(spillover, data.assign(x=data.x.mask(data.index < 40, 0)), **EARTH)
    data = scatter(rows=200)
    coded = as_map(data.assign(x=data.x.mask(data.index < 40, -999)), None)
    assert "'geometry' has -999 on row 0" in said(spillover, coded, coords=None)


def test_a_second_town_is_ordinary():
    data = homes()
    assert not spillover(data.assign(x=data.x.mask(data.index < 40, data.x - 20)), **EARTH).notes


@pytest.mark.parametrize(
    ("rows", "slip", "words"),
    [
        (4, lambda places: places / 1000, "another unit"),
        (8, lambda places: places * 1000, "another unit"),
        (1, lambda places: places * 0, "coordinate of 0"),
        (3, lambda places: places[:, ::-1], "swapped"),
        (3, lambda places: places * [-1, 1], "wrong sign"),
        (1, lambda places: places + 90, "failed geocode"),
    ],
)
def test_stray_sources(rows, slip, words):
    data, plants = scatter(), sources() + [500, 4000]
    data = data.assign(x=data.x + 500, y=data.y + 4000)
    plants.iloc[:rows] = slip(plants.to_numpy()[:rows])
    for text in (
        said(buffers, data, sources=plants),
        said(spillover, data, source=plants),
        said(spillover, data, source=None, candidates=plants),
    ):
        assert text.startswith("The source on row 0,") and words in text
        assert not re.search(r"\d", Censor(False, data.columns, []).note(text))


@pytest.mark.parametrize("count", [20, 3000])
@pytest.mark.parametrize("corner", [[0, 0], [-40, 70], [500, 4000]])
def test_a_national_list_of_sources_is_ordinary(corner, count):
    data = scatter()
    data[["x", "y"]] += corner
    for seed in range(5):
        plants = pd.concat([sources(), 600 * sources(count, seed) - 300], ignore_index=True) + corner
        assert not buffers(data, sources=plants).notes


# Repeats


def households(rows=600, seed=0, risk=0.1):
    rng = np.random.default_rng(seed)
    data = scatter(rows=rows // 3, seed=seed)[["x", "y"]].sample(rows, replace=True, random_state=seed)
    return data.sort_index().reset_index(drop=True).assign(out=rng.binomial(1, risk, rows))


def binary(data):
    return spillover(data, "out ~ 1", family="bernoulli")


@pytest.mark.parametrize("build", [spillover, directional, buffers])
def test_copied_rows(build):
    data = scatter(rows=100)
    twice, part = (pd.concat([data, copy], ignore_index=True) for copy in (data, data[20:50]))
    assert "row 100, for one, repeats row 0" in said(build, twice)
    assert "Every row" in said(build, twice.sample(frac=1, random_state=0).assign(number=range(200)))
    assert "30 rows, from row 100 to row 129, repeat those from row 20 on" in said(build, part)
    assert "30 rows repeat" in said(build, part.sort_values("x"))


def test_copies_that_differ_in_unused_columns():
    data = scatter(rows=100)
    files = pd.concat([data.assign(file="a"), data.assign(file="b")], ignore_index=True)
    assert re.search("Every row.*such as 'file'", said(spillover, files))
    joined = data.loc[data.index.repeat(np.resize([1, 3, 2], 100))].reset_index(drop=True)
    assert "99 rows repeat" in said(spillover, joined.assign(drug=[f"D{row}" for row in joined.index]))
    visits = files.assign(out=np.random.default_rng(0).normal(size=200))
    assert not spillover(visits).notes
    assert "20 rows repeat" in said(spillover, pd.concat([visits, visits[::10].assign(file="c")]).sort_values("x"))

    data = scatter("bernoulli", rows=100)
    twice = pd.concat([data, data], ignore_index=True)
    assert "Every row" in said(binary, twice.assign(X=range(1, 201)))
    assert "Every row" in said(binary, twice.assign(file=np.repeat(["a", "b"], 100)))
    rare = twice.assign(out=(twice.place == 1).astype(int), visit=np.repeat([1, 2], 100))
    assert not binary(rare).notes


def test_rows_with_shared_labels_are_named_by_position():
    data = scatter(rows=100)
    text = said(spillover, twice := pd.concat([data, data]))
    assert "row 100 by position, for one, repeats row 0 by position" in text
    assert not re.search(r"\d", Censor(False, data.columns, []).note(text))
    twice.iloc[:100, twice.columns.get_loc("x1")] = np.nan  # the labels that are left are not shared
    twice.iloc[150, twice.columns.get_loc("out")] = -999
    assert "-999 on row 150 by position," in noted(spillover, twice, dropna=True)[0].notes[-1]


def test_copied_rows_of_a_binary_outcome():
    data = households()
    assert "Every row" in said(binary, pd.concat([data, data]).sort_values("x"))
    assert "in the same order" in said(binary, pd.concat([data, data[-60:]]))
    data = households(risk=0.5).assign(id=range(600))
    assert "40 rows repeat" in said(binary, pd.concat([data, data[::15]]).sort_values("id"))


@pytest.mark.parametrize("risk", [0.02, 0.5])
@pytest.mark.parametrize("seed", range(5))
def test_shared_addresses_and_repeated_visits_are_ordinary(seed, risk):
    rng, data = np.random.default_rng(seed), households(seed=seed, risk=risk)
    visits = pd.concat([data.drop_duplicates(["x", "y"])] * 4)
    visits["out"] = rng.binomial(1, risk, len(visits))
    all_or_none = data.assign(out=data.groupby("x")["out"].transform("first"))
    for table in (data, data.sort_values("out"), data.sample(frac=1, random_state=0), visits, all_or_none):
        assert not binary(table).notes
        assert not binary(table.assign(id=range(len(table)))).notes
        assert not binary(table.assign(id=rng.permutation(len(table)))).notes
    assert not spillover(visits.assign(out=rng.poisson(3, len(visits))), "out ~ 1", family="poisson").notes


def test_repeated_sources():
    shapely = pytest.importorskip("shapely")
    data, plants = scatter(), sources().iloc[[0, 1, 1, 1, 2, 3]].reset_index(drop=True)
    assert said(buffers, data, sources=plants).startswith("2 of the sources repeat the place of an earlier one: row 2")
    assert "candidates repeat" in said(spillover, data, source=None, candidates=plants)
    roads = [shapely.LineString(ends) for ends in ([(0, 0), (1, 1)], [(0, 1), (1, 0)], [(1, 1), (0, 0)])]
    assert "number 3 is at the same place as number 1" in said(buffers, data, sources=roads)
    assert not buffers(data, sources=roads[:2]).notes
    matrix = np.hypot(*(data[["x", "y"]].to_numpy()[:, None] - plants.to_numpy()).T).T
    assert "2 of the columns" in said(buffers, data, coords=None, sources=None, location="place", distances=matrix)
    assert "sources repeat" in said(buffers, data, sources=plants.assign(size=2.5), weights="size")
    merged = buffers(data, sources=plants.drop_duplicates(), weights=[1, 3, 1, 1])
    assert np.array_equal(merged.pairs.exposure_at(0.4), noted(buffers, data, sources=plants)[0].pairs.exposure_at(0.4))
    assert "12 of the sources repeat" in said(buffers, data, sources=pd.concat([sources(), sources().round(5)]))
    # They are meant, or make no difference.
    assert not buffers(data, sources=plants, weights=np.arange(1, 7)).notes
    assert not buffers(data, sources=plants, exposure="presence").notes
    assert not spillover(data, source=plants).notes


# The size of the study


def in_metres(data):
    return data.assign(x=data.x * 5e4, y=data.y * 5e4)


def test_lengths_in_another_unit():
    data, plants = homes(), sources() + [-75, 40]
    assert "must be in km" in said(spillover, data, **EARTH, radius=(0, 50_000))
    assert "must be in km" in said(buffers, data, lonlat=True, sources=plants, radius=(0, 5000))
    assert "distance_scale" in said(spillover, data, **EARTH, kernel="gaussian", distance_scale=70_000)
    assert "distance_scale" in said(directional, data, **EARTH, distance_scale=70_000)
    assert "distance_scale" in said(spacetime, panel(), distance_scale=1000)
    assert "Divide its lengths" in said(directional, data, **EARTH, priors={"base_radius": stancp.Uniform(0, 30)})
    for prior in (stancp.Uniform(0, 50_000), stancp.Gamma(2, 0.001)):
        assert "prior of the radius" in said(spillover, data, **EARTH, priors={"radius": prior})
    assert not spillover(data, **EARTH, radius=(0, 100), priors={"radius": stancp.Normal(0, 1000)}).notes

    data, plants = in_metres(scatter(rows=200)), in_metres(sources())
    data.loc[0, ["x", "y"]] = plants.loc[0] + 3
    assert "half the rows" in said(spillover, data, source=tuple(plants.loc[0]), radius=(0, 20))
    assert "half the rows" in said(buffers, data, sources=plants, radius=(0, 20))
    assert not buffers(data, sources=plants, radius=(0, 2000)).notes


@pytest.mark.parametrize("decimals", [15, 4])
def test_rows_on_a_ring(decimals):
    data = scatter()
    ring = data.assign(x=0.5 + np.cos(np.radians(data.a)), y=0.5 + np.sin(np.radians(data.a))).round(decimals)
    for build, options in (
        (spillover, {}),
        (directional, {}),
        (spillover, {"source": None, "candidates": [(0.2, 0.1), (0.5, 0.5)]}),
        (polar, {}),
    ):
        with pytest.raises(stancp.InputError, match="same distance"):
            build(ring.assign(d=np.hypot(ring.x - 0.5, ring.y - 0.5)), **options)
    with edition.reading_as(2):
        assert np.allclose(spillover(ring).distance, 1, atol=1e-3)


def as_map(data, crs):
    geopandas = pytest.importorskip("geopandas")
    return geopandas.GeoDataFrame(
        data.drop(columns=["x", "y"]), geometry=geopandas.points_from_xy(data.x, data.y), crs=crs
    )


def test_reference_systems_that_are_not_the_coordinates_own():
    own, true = {"coords": None, "lonlat": None}, as_map(homes(), 4326)
    wrong, utm = as_map(homes(), 32618), true.to_crs(32618)
    assert ".set_crs(4326, allow_override=True)" in said(spillover, wrong, **own, source=(-74.5, 40.5))
    assert not spillover(wrong.set_crs(4326, allow_override=True), **own, source=(-74.5, 40.5)).notes
    with pytest.raises(stancp.InputError, match="set_crs"):
        spillover(utm.set_crs(4326, allow_override=True), **own)
    assert "far outside the area" in noted(spillover, utm.set_crs(27700, allow_override=True), **own)[0].notes[0]
    assert "look like degrees" in noted(spillover, utm, **own, source=wrong[:1])[0].notes[0]
    with pytest.raises(stancp.InputError, match="set_crs"):
        spillover(utm, **own, source=utm[:1].set_crs(4326, allow_override=True))
    assert "columns lon and lat" in said(spillover, utm, **own, source=(-74.5, 40.5))
    assert not spillover(utm, **own, source=pd.DataFrame({"lon": [-74.5], "lat": [40.5]})).notes


def test_lon_and_lat_beside_a_national_grid_are_wgs84():
    data, pump = scatter(), pd.DataFrame({"lon": [-0.1367], "lat": [51.5133]})
    data = as_map(data.assign(x=529_000 + 700 * data.x, y=180_700 + 700 * data.y), 27700)
    by_gps = as_map(pump.set_axis(["x", "y"], axis=1), 4326).to_crs(27700).get_coordinates().to_numpy()
    new = spillover(data, coords=None, source=pump)
    with edition.reading_as(2):
        old = spillover(data, coords=None, source=pump)
    np.testing.assert_allclose(new.source, by_gps[0], atol=0.01)
    assert 100 < np.linalg.norm(old.space.points(pump) - by_gps) < 150


# Arguments


@pytest.mark.parametrize(
    ("build", "others", "ignored"),
    [
        (spillover, {}, {"knots": 5}),
        (spillover, {}, {"distance_scale": 1}),
        (spillover, {"coords": None, "source": None, "distance": "d"}, {"lonlat": True}),
        (spillover, {}, {"dispersion": "continuous"}),
        (directional, {}, {"dispersion": 5}),
        (polar, {}, {"coords": ("x", "y")}),
        (buffers, {}, {"knots": 5}),
        (buffers, {}, {"distance_scale": 1}),
        (buffers, {}, {"location_distances": np.zeros((100, 100))}),
        (buffers, {"radius_formula": "~ 1"}, {"location_distances": np.zeros((100, 100))}),
        (boundaries, {}, {"contiguity": "rook"}),
        (boundaries, {}, {"dispersion": (2, 9)}),
        (spacetime, {}, {"power": 1}),
        (spacetime, {}, {"harmonics": 3}),
    ],
)
def test_an_argument_with_no_effect(build, others, ignored):
    data = table_for(build)
    assert said(build, data, **others | ignored).startswith(f"{next(iter(ignored))}= is ignored")
    assert not build(data, **others).notes


def test_spacetime_says_what_fits_counts():
    data = panel().assign(cases=np.arange(28) % 5 + 10, population=1000)
    for options in ({"family": "poisson"}, {"offset": "population"}, {"trials": "population"}):
        with pytest.raises(stancp.InputError, match="Spillover") as refusal:
            spacetime(data, "cases ~ 1", **options)
    rates = spacetime(data, re.search("'(log.*?)'", str(refusal.value))[1], family="gaussian")
    np.testing.assert_allclose(rates.y, np.log((data.cases + 0.5) / 1000))


# A coefficient for every few rows


def test_matched_pairs_as_a_factor_are_doubted_once():
    pairs = scatter(rows=40).assign(pair=np.arange(40) // 2, out=np.arange(40) % 2)
    with pytest.warns(stancp.InputWarning, match=r"20 coefficients for 40 rows.*strata\(set\)"):
        model = spillover(pairs, "out ~ factor(pair)", family="bernoulli")
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        fit = model.fit(chains=1, draws=20, warmup=20, max_treedepth=3, seed=1, progress=False)
    assert model.notes[0] in fit.diagnostics()["warnings"]
    assert model.notes[0] not in [str(warning.message) for warning in heard]
    assert repr(fit).count("20 coefficients") == 1
    assert "20 coefficients" in said(spillover, pairs.assign(n=2), "out ~ factor(pair)", family="binomial", trials="n")
    assert not spillover(pairs.assign(n=30), "out ~ factor(pair)", family="binomial", trials="n").notes
    assert not spillover(pairs, "out ~ factor(pair)", family="poisson").notes


# Real data


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_examples_raise_no_concern(name):
    assert not any(isinstance(note, stancp.notices.Concern) for note in EXAMPLES[name]().notes)


def _case(name, formula, **options):
    return lambda: stancp.Spillover(formula, cases.table(name), **{"spatial": False, "family": "gaussian"} | options)


LONLAT = {"coords": ("lon", "lat"), "lonlat": True, "family": "poisson"}
PLANE = {"coords": ("x", "y")}
REFERENCES = [
    "chorley", "snow", "spillover_sim", "directional_sim", "pm25_co", "buffer_single", "buffer_negbin",
    "buffer_spatial", "grid_sim", "ohio_wells", "spacetime_1", "spacetime_2", "spacetime_3", "spacetime_4",
]  # fmt: skip
CASES = {name: lambda name=name: cases.model(name) for name in REFERENCES} | {
    "meuse": _case("meuse", "log(zinc) ~ elev", **PLANE, distance="dist.m"),
    "meuse_river": lambda: _case("meuse", "zinc ~ elev", **PLANE, source=cases.table("meuse_river"))(),
    "house": _case("house", "log(price) ~ log(TLA) + age", **PLANE, source=(510000, 222000)),
    "incinerator_prices": _case("incinerator_prices", "price ~ age + land", distance="dist", radius=(0, 15840)),
    "ring_prices": _case("ring_prices", "log_price ~ post", distance="distance"),
    "new_mexico": _case("new_mexico", "cases ~ factor(county) + offset(log(expected))", **LONLAT, source=(-106, 36)),
    "measles": _case("measles", "cases ~ factor(week) + offset(log(population))", **LONLAT, source=(7.5, 53.2)),
    "new_york": lambda: stancp.Buffers(
        "cases ~ offset(log(population))", cases.table("new_york"), **PLANE, family="poisson",
        sources=cases.table("new_york_sites"), radius=(0, 20),
    ),
    "new_york_sites": lambda: _case("new_york", "cases ~ 1", **PLANE, candidates=cases.table("new_york_sites"))(),
    "infertility": _case("infertility", "case ~ spontaneous + induced", distance="stratum", family="bernoulli"),
    "matched_sim": _case("matched_sim", "case ~ 1", **PLANE, source=(510, 222), family="bernoulli"),
    "elect80": lambda: stancp.Boundaries(
        "pc_turnout ~ pc_college", cases.table("elect80"), area="area", neighbors=cases.table("elect80_edges"),
        family="gaussian",
    ),
    "german_monthly": lambda: stancp.SpaceTime(
        "log_pm10 ~ 1", cases.table("german_monthly"), time="month", coords=("lon", "lat"), lonlat=True
    ),
}  # fmt: skip


@needs_cases
@pytest.mark.parametrize("name", CASES)
def test_the_cases_raise_no_concern_in_any_column(name):
    model = CASES[name]()
    assert not any(isinstance(note, stancp.notices.Concern) for note in model.notes)
    assert not noted(far_values.check, model.data, model.data.columns)[1]


@pytest.mark.parametrize("name", [name for name in stancp.datasets.names() if name != "nc_sids"])
def test_no_shipped_column_has_a_far_value(name):
    data = stancp.datasets.load(name).select_dtypes("number")
    assert not noted(far_values.check, data, data.columns)[1]
