"""unit= names the unit of plain coordinates or distances."""

import pytest
from support.data import XY, exposed, panel, scatter, sources
from support.fits import short_fit

import stancp

AROUND = XY | {"source": (0.5, 0.5)}
PLAIN = {"family": "gaussian", "spatial": False}
BUILDERS = {
    "coordinates": lambda **unit: stancp.Spillover("out ~ 1", scatter(), **AROUND, **PLAIN, **unit),
    "distances": lambda **unit: stancp.Spillover("out ~ 1", scatter(), distance="d", **PLAIN, **unit),
    "angles": lambda **unit: stancp.Directional("out ~ 1", scatter(), distance="d", angle="a", knots=4, **unit),
    "buffers": lambda **unit: stancp.Buffers("out ~ 1", exposed(), **XY, sources=sources(), radius=(0, 0.5), **unit),
    "spacetime": lambda **unit: stancp.SpaceTime("out ~ 1", panel(), **XY, time="t", **unit),
}


@pytest.mark.parametrize("name", BUILDERS)
def test_the_unit_is_only_a_name(name):
    plain, named = BUILDERS[name](), BUILDERS[name](unit="miles")
    assert (plain.distance_unit, named.distance_unit) == ("", "miles")
    assert named.priors == plain.priors
    assert type(named)(**named.arguments).distance_unit == "miles"


def test_a_saved_fit_words_its_distances_in_the_unit(tmp_path):
    fit = stancp.load(short_fit(BUILDERS["coordinates"](unit="miles"), cores=1).save(tmp_path / "fit"))
    assert " miles (95% interval" in fit.verdict() and "units" not in str(fit)
    labels = {label for ax in fit.plot().axes for label in (ax.get_xlabel(), ax.get_ylabel())}
    assert {"distance from the source (miles)", "x (miles)"} <= labels
    assert "are in miles" in (fit.model.export(tmp_path / "export") / "README.md").read_text()


def test_a_known_unit_may_be_named_but_not_contradicted():
    geopandas = pytest.importorskip("geopandas")
    data = scatter()
    points = geopandas.points_from_xy(400_000 + 1000 * data.x, 300_000 + 1000 * data.y, crs=27700)
    on_the_grid = {"data": geopandas.GeoDataFrame(data, geometry=points), "source": (400_500, 300_500), **PLAIN}
    assert stancp.Spillover("out ~ 1", **on_the_grid, unit="Metres").distance_unit == "m"
    with pytest.raises(stancp.InputError, match="British National Grid.* are in m.*converts nothing"):
        stancp.Spillover("out ~ 1", **on_the_grid, unit="km")
    with pytest.raises(stancp.InputError, match="longitude and latitude are in km"):
        stancp.Spillover("out ~ 1", data, **AROUND | {"lonlat": True}, **PLAIN, unit="miles")
    given = stancp.Spillover("out ~ 1", data, coords=("x", "y"), lonlat=True, distance="d", **PLAIN, unit="miles")
    assert (given.distance_unit, given.space.unit) == ("miles", "km")


@pytest.mark.parametrize("unit", [1000, "", "1000", "$km$"])
def test_a_unit_must_be_a_name(unit):
    with pytest.raises(stancp.InputError, match="name of a unit"):
        BUILDERS["distances"](unit=unit)


@pytest.mark.filterwarnings("error")
def test_a_source_at_the_origin_of_a_named_plane_is_no_failed_geocode():
    places = sources().assign(x=lambda t: t.x * (t.index > 0), y=lambda t: t.y * (t.index > 0))
    assert not stancp.Buffers("out ~ 1", exposed(), **XY, sources=places, radius=(0, 0.5), unit="km").notes
