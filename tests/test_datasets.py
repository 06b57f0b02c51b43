import numpy as np
import pandas as pd
import pytest

from docs import simulate
from stancp import datasets
from stancp.errors import InputError
from stancp.inputs.areas.neighbors import read_neighbors
from stancp.inputs.tables.files import read_table


@pytest.mark.parametrize("name", datasets.names())
def test_each_is_complete_and_documented(name):
    table = datasets.load(name)
    readme = (datasets.path(name).parent / "README.md").read_text(encoding="utf-8")
    assert f"| `{name}` | {len(table):,} |" in readme
    assert table.notna().all(axis=None)
    assert read_table(datasets.path(name)).shape == table.shape


def test_an_unknown_name_lists_the_choices():
    with pytest.raises(InputError, match="chorley"):
        datasets.load("chorly")


def test_chorley():
    assert datasets.load("chorley")["larynx"].value_counts().to_dict() == {0: 978, 1: 58}


def test_snows_deaths_centre_on_the_broad_street_pump():
    homes, pumps = datasets.load("snow"), datasets.load("snow_pumps")
    centre = np.average(homes[["east", "north"]], axis=0, weights=homes["deaths"])
    distance = np.linalg.norm(pumps[["east", "north"]] - centre, axis=1)
    assert list(distance < 50) == list(pumps["broad_street"] == 1)


def test_the_north_carolina_files_agree():
    shapes, counts = datasets.load("nc_sids"), datasets.load("nc_sids_counts")
    assert shapes[counts.columns].to_numpy().tolist() == counts.to_numpy().tolist()
    assert counts["expected"].sum() == pytest.approx(counts["deaths"].sum(), abs=0.01)
    from_edges = read_neighbors(datasets.load("nc_sids_edges"), counts["fips"], counts)
    assert np.array_equal(from_edges, read_neighbors(None, shapes["fips"], shapes, area="fips"))


def test_pm10_is_a_full_panel_that_falls_at_every_station():
    panel = datasets.load("german_pm10").pivot(index="quarter", columns="station", values="log_pm10")
    assert panel.shape == (32, 12) and panel.notna().all(axis=None)
    assert (panel[:"2006-09"].mean() > panel["2006-10":].mean()).all()


def test_the_incinerator_gives_the_textbooks_difference_in_differences():
    sales = datasets.load("incinerator")
    means = np.log(sales["price"]).groupby([sales["after"], sales["feet"] <= 15840]).mean().unstack()
    assert means.diff().diff(axis=1).iloc[1, 1] == pytest.approx(-0.063, abs=0.001)


@pytest.mark.parametrize("name", simulate.RECIPES)
def test_a_simulated_set_is_what_its_recipe_gives(name):
    pd.testing.assert_frame_equal(datasets.load(name), simulate.RECIPES[name](np.random.default_rng(1)))
