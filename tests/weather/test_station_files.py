"""Loggers, national services, a station's further files and edited ensembles. All are made up."""

import numpy as np
import pandas as pd
import pytest

import twin
from tests.helpers import SUNDAY, farm, lots, original, steady
from twin.case.schema import Tables, WeatherFile
from twin.errors import collected_warnings
from twin.storage.files import Source
from twin.weather.ensemble import check_ensemble
from twin.weather.forecast import read_forecast
from twin.weather.record import read_record


def read(tmp_path, *texts, **options):
    files = [tmp_path / f"{i}.csv" for i in range(len(texts))]
    for file, text in zip(files, texts):
        file.write_text(text, encoding="utf-8")
    with collected_warnings():
        return twin.read_weather(files, **options)


def test_a_loggers_midnight_closes_the_day(tmp_path):
    head = "TOA5,Farm\nTIMESTAMP,RECORD,AirT_Max,AirT_Min\nTS,RN,Deg C,Deg C\n"
    days = read(tmp_path, head + "2020-06-02 00:00:00,0,21,9\n2020-06-03 00:00:00,1,23,8\n").days
    assert days.loc["2020-06-01":"2020-06-02", "tmax"].tolist() == [21, 23]


@pytest.mark.parametrize("q", ["_Q", ""])
def test_sim2(tmp_path, q):
    head = ";".join(name + q for name in ("PRENEI", "PRELIQ", "T", "PE", "TINF_H", "TSUP_H"))
    record = read(tmp_path, f"DATE;{head}\n20200601;0;4.5;12;1.1;6;18\n20200602;0;0;13;0;7;19\n")
    assert record.days.iloc[0].to_dict() == {"tmin": 6, "tmax": 18, "rain": 4.5}


@pytest.mark.parametrize(("station", "rain"), [(None, [1.5, 0, 3]), ("8", [2.5, 0, 4])])
def test_midas_periods_and_gauges(tmp_path, station, rain):
    heat = """ob_end_time,id_type,ob_hour_count,src_id,max_air_temp,min_air_temp
2020-06-01 09:00:00,DCNN,24,5,20,8
2020-06-02 09:00:00,DCNN,24,5,22,9
2020-06-02 09:00:00,DCNN,12,5,14,9
2020-06-02 21:00:00,DCNN,12,5,25,13
2020-06-03 09:00:00,DCNN,12,5,15,7
2020-06-03 21:00:00,DCNN,12,5,24,12
"""
    gauges = "ob_date,id,id_type,ob_day_cnt,src_id,prcp_amt\n" + "".join(
        f"2020-06-0{day} 00:00:00,{gauge},RAIN,1,5,{mm}\n"
        for gauge, amounts in ((7, (1.5, 0, 3)), (8, (2.5, 0, 4)))
        for day, mm in enumerate(amounts, 1)
    )
    record = read(tmp_path, heat, gauges, station=station)
    assert record.days.to_dict("list") == {"tmin": [8, 9, 7], "tmax": [20, 22, 24], "rain": rain}
    assert any("gauges 7" in text for text in record.problems) == (station is None)


@pytest.mark.parametrize(("gap", "fate"), [(42, "counted as dry"), (90, "left unknown")])
def test_days_without_a_rain_value_are_counted(gap, fate):
    table = steady(2001, 2001)
    table.loc[100 : 99 + gap, "rain_mm"] = np.nan
    with pytest.warns(twin.TwinWarning, match=f"{gap} days with no rain value {fate}"):
        record = twin.read_weather(table)
    assert record.days["rain"].isna().sum() == (0 if gap == 42 else gap)


@pytest.mark.parametrize(("header", "mm"), [("rain", 63.5), ("rain_mm", 2.5)])
def test_a_stations_units_hold_unless_a_file_states_its_own(header, mm):
    keys = {"units": "F", "rain_units": "in"}
    past = steady()[["date"]].assign(tmin=59, tmax=77, rain=0)
    case = farm(lots([0]), sites={"a": {"weather": past} | keys})
    file = pd.DataFrame({"date": SUNDAY + np.arange(1, 3), "tmin": 41, "tmax": 50, header: 2.5})
    coming = read_forecast(case, "a", file, SUNDAY, None).fields
    seen = read_record(file, WeatherFile(**keys).for_another_file(None), Tables()).days
    assert (coming["tmin"][0, 0], coming["rain"][0, 0]) == (5, mm)
    assert (seen["tmin"].iloc[0], seen["rain"].iloc[0]) == (5, mm)


@pytest.mark.parametrize(("sheets", "tmax"), [(["Roof", "Field"], 26), (["Other"], 25)])
def test_a_stations_sheet_is_read_where_a_file_has_it(tmp_path, sheets, tmax):
    with pd.ExcelWriter(tmp_path / "w.xlsx") as book:
        for i, name in enumerate(sheets):
            steady()[:5].assign(tmax_c=25 + i).to_excel(book, sheet_name=name, index=False)
    keys = WeatherFile(sheet="Field").for_another_file(None)
    assert read_record(Source.read(tmp_path / "w.xlsx"), keys, Tables()).days["tmax"].max() == tmax


def warmer(weather):
    return weather.assign(tmin=weather["tmin"] + 2, tmax=weather["tmax"] + 2)


def test_heat_follows_whichever_was_edited(tmp_path):
    case = farm(lots([0], required=120))
    twin.save_ensemble(years := twin.replay(case), tmp_path / "e.nc")
    halved = years.assign(gdu=years["gdu"] / 2)
    edits = [
        (12, warmer(years.sel(member=[2002]))),
        (12, warmer(twin.load_ensemble(tmp_path / "e.nc"))),
        (12, warmer(twin.mean_season(case))),
        (13, warmer(twin.what_if(case, years, warmer=1))),
        (13, twin.what_if(case, warmer(years), warmer=1)),
        (5, halved),
        (6, twin.what_if(case, halved, warmer=1)),
    ]
    with collected_warnings() as said:
        for gdu, weather in edits:
            assert np.allclose(check_ensemble(case, weather)["gdu"], gdu)
    assert not said
    log = twin.events(case, original(case), warmer(years))
    assert log.loc[log["event"] == "ripe", "date"].item() == SUNDAY + 9
    with pytest.warns(twin.TwinWarning, match="as it stands"):
        assert np.allclose(check_ensemble(case, warmer(halved))["gdu"], 5)
