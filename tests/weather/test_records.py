import numpy as np
import pandas as pd
import pytest
import xarray as xr

import twin
from tests.helpers import farm, lots, shared, steady, varied

REAL = {
    "ames_iem_IA0200.met": (0, 2012, 1758.2),
    "kenya_power.met": (0, 2012, 1251.7),
    "debilt_knmi.txt": (0, 2012, 952.4),
    "cdo_seattle_tenthsC.csv": (0, 2012, 1026.6),
    "cdo_oakland_F_gaps.csv": (5829, 2012, 929.7),
    "USC00305816.dly": (158, 1952, 1749.4),
    "power_campeche_doy.csv": (0, 2020, 2777.3),
    "openmeteo_london.csv": (0, 2012, 798.5),
    "daymet_v3.csv": (3, 2008, 1894.0),
}


def read(tmp_path, text, **options):
    (tmp_path / "weather").write_text(text, encoding="utf-8")
    return twin.read_weather(tmp_path / "weather", **options)


@pytest.mark.parametrize("file", REAL)
def test_real_files_give_the_published_figures(file):
    missing, year, gdu = REAL[file]
    record = twin.read_weather(shared(f"weather/{file}"))
    summer = record.days.loc[f"{year}-05-01" : f"{year}-09-30", ["tmin", "tmax"]]
    assert record.missing_days == missing
    assert (summer.clip(10, 30).mean(axis=1) - 10).sum() == pytest.approx(gdu, abs=0.051)
    assert 400 < record.days["rain"].mean() * 365 < 1600


def test_real_files_that_need_a_word_from_the_user():
    chicago, brazil = (
        shared("weather/cdo_chicago_3stations.csv"),
        shared("weather/power_brazil_no_tmin_tmax.csv"),
    )
    with pytest.raises(twin.InputError, match=r"3 stations.*--station"):
        twin.read_weather(chicago)
    assert twin.read_weather(chicago, station="USC00111577").days["tmax"].iloc[0] == pytest.approx(
        50 / 9
    )
    with pytest.raises(twin.InputError, match="mean temperature only"):
        twin.read_weather(brazil)
    assert twin.read_weather(brazil, use_daily_mean=True).days["tmin"].iloc[0] == 27.44
    with pytest.warns(twin.TwinWarning, match="8 days that may be zero-filled"):
        twin.read_weather(shared("weather/ames_daymet_zero_filled.met"))


def test_dssat_with_blank_columns_and_a_turn_of_century(tmp_path):
    text = """*WEATHER DATA : made up

@ INSI      LAT     LONG  ELEV   TAV   AMP REFHT WNDHT
  XXXX   10.000   10.000    10  20.9  13.0  2.00  3.00
@DATE  SRAD  TMAX  TMIN  RAIN  DEWP
99364   5.1  20.0  10.0   1.5
99365        21.0 -10.5   0.0   3.0
00001   5.1 -99.0  12.0   2.0
00002   5.1 24.0N  13.0   0.0
"""
    days = read(tmp_path, text).days
    assert list(days.index.astype(str)) == ["1999-12-30", "1999-12-31", "2000-01-01", "2000-01-02"]
    assert days[["tmax", "tmin", "rain"]].values.tolist() == [
        [20, 10, 1.5],
        [21, -10.5, 0],
        [24, 12, 2],
        [24, 13, 0],
    ]
    assert read(tmp_path, "@DATE  TMAX  TMIN\n67001  20.0  10.0\n").days.index[0].year == 1967
    assert read(tmp_path, "@  DATE  TMAX  TMIN\n2018001  20.0  10.0\n").days.index[0].year == 2018


@pytest.mark.parametrize(
    "text",
    [
        "\ufeffdate,tavg,tmin,tmax,prcp,snow,wdir,wspd\n2020-03-01 00:00:00,9,5,15,2.54,,,3\n",
        "-BEGIN HEADER-\nx\n-END HEADER-\nYEAR,MO,DY,T2M_MAX,T2M_MIN,PRECTOTCORR\n"
        "2020,3,1,15,5,2.54\n2020,3,2,-999,-999,-999\n",
        "latitude,longitude\n1,2\n\ntime,temperature_2m_max (°F),temperature_2m_min "
        "(°F),precipitation_sum (inch)\n2020-03-01,59,41,0.1\n2020-03-02,NaN,NaN,NaN\n",
        "STATION,DATE,PRCP,TMAX,TMIN\nX,2/29/2020,,,\nX,3/1/2020,0.10,59,41\n",
        "# STN,YYYYMMDD,   TN,   TX,   RH\n  260,20200301,   50,  150,   25.4\n",
        "Date;Min temp (°C);Max temp (°C);Rain (mm)\n01.03.2020;5,0;15,0;2,54\n",
    ],
    ids=["Meteostat", "POWER", "Open-Meteo", "NOAA", "KNMI", "typed"],
)
def test_one_day_in_each_tabular_format(tmp_path, text):
    days = read(tmp_path, text).days
    assert list(days.index.astype(str)) == ["2020-03-01"]
    assert days.iloc[0].to_dict() == pytest.approx({"tmin": 5, "tmax": 15, "rain": 2.54})


@pytest.mark.parametrize(
    ("calendar", "engine", "missing"),
    [("noleap", "h5netcdf", 1), ("standard", "scipy", 0), ("360_day", "h5netcdf", 5)],
)
def test_netcdf_in_kelvin(tmp_path, calendar, engine, missing):
    time = xr.date_range("2004-01-01", "2004-12-30", calendar=calendar, use_cftime=True)
    values = {"tasmin": (283.15, "K"), "tasmax": (293.15, "K"), "pr": (2 / 86400, "kg m-2 s-1")}
    data = {
        k: (("time", "lat"), np.full((len(time), 1), v), {"units": u})
        for k, (v, u) in values.items()
    }
    xr.Dataset(data, {"time": time}).to_netcdf(tmp_path / "w.nc", engine=engine)
    record = twin.read_weather(tmp_path / "w.nc")
    assert record.days.max().to_dict() == pytest.approx({"tmin": 10, "tmax": 20, "rain": 2})
    assert (record.missing_days, record.filled_days) == (missing, missing)


@pytest.mark.parametrize(
    ("units", "factor", "zero"),
    [("C", 1, 0), ("F", 1.8, 32), ("tenths-C", 10, 0), ("K", 1, 273.15)],
)
def test_unstated_units_are_judged_and_give_the_same_seasons(units, factor, zero):
    celsius = varied(2001, 2006)
    bare = celsius[["date"]].assign(
        tmin=celsius["tmin_c"] * factor + zero, tmax=celsius["tmax_c"] * factor + zero
    )
    assert f"in {units}, judged" in twin.read_weather(bare).units
    first, second = (twin.sample(farm(lots([0]), w), members=5)["gdu"] for w in (celsius, bare))
    xr.testing.assert_allclose(first, second)


def test_two_plausible_readings_ask_for_units():
    winter = steady()[:40].rename(columns={"tmin_c": "tmin", "tmax_c": "tmax"})
    with pytest.raises(twin.InputError, match=r"could be in C or F.*--units"):
        twin.read_weather(winter)
    assert twin.read_weather(winter, units="F").days["tmax"].max() < 0


def test_a_header_that_lies_about_units():
    with pytest.raises(twin.InputError, match="read as C, its temperatures are impossible"):
        twin.read_weather(steady().assign(tmax_c=77))


def test_faults_are_repaired_and_reported():
    table = steady()
    table.loc[10, "tmax_c"], table.loc[20, "tmin_c"], table.loc[32, "tmin_c"] = 300, 26, 21
    table = pd.concat([table.drop(index=[30, 31]), table.loc[[40]]])
    record = twin.read_weather(table)
    assert record.days["tmin"].iloc[29:33].tolist() == [15, 17, 19, 21]
    assert (record.days["tmax"] == 25).all()
    assert (record.missing_days, record.filled_days) == (4, 4)
    for words in (
        "1 duplicate date read once",
        "1 day with an impossible tmax counted as missing",
        "1 day with tmin above tmax",
        "4 missing days interpolated",
    ):
        assert words in " ".join(record.problems)


def test_swapped_columns():
    record = twin.read_weather(steady().assign(tmin_c=25, tmax_c=15))
    assert "swapped" in record.problems[0]
    assert record.days["tmin"].max() == 15


def test_a_year_with_a_long_gap_is_left_out_and_named():
    table = steady()
    case = farm(lots([0]), table[~table["date"].between("2002-06-01", "2002-06-20")])
    with pytest.warns(twin.TwinWarning, match="left out 2002"):
        assert twin.replay(case)["member"].values.tolist() == [2001, 2003]
    assert twin.sample(case).attrs["train"] == "2001, 2003"


def test_an_error_page_is_called_that(tmp_path):
    with pytest.raises(twin.InputError, match="HTML page titled '503'"):
        read(tmp_path, "<!DOCTYPE html><html><title>503</title></html>")
