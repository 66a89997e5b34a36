"""Made-up files in the layouts that services use. Each has 12 °C, 24 °C and 5 mm on 14 June 2020."""

import gzip
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import twin
from tests.helpers import ROOT, farm, lots, shared, varied
from twin.common import size_limits

LAYOUTS = {
    "Météo-France": "NUM_POSTE;NOM_USUEL;AAAAMMJJ;RR;QRR;TN;QTN;HTN;TX;QTX;HTX;TM;TNTXM;TNSOL;TN50\n"
    "1001;ICI;20200614;5.0;1;12.0;1;512;24.0;1;1430;18.1;18;9.0;10.0",
    "MeteoSwiss": "station_abbr;reference_timestamp;tre005dn;tre200d0;tre200dx;tre200dn;rre150d0;rka150d0;ure200d0\n"
    "BER;14.06.2020 00:00;9;18;24;12;5;6;70",
    "DWD": "STATIONS_ID;MESS_DATUM;QN_3;  FX; RSK;RSKF; SDK;SHK_TAG; TMK; TXK; TNK; TGK;eor\n"
    "  44;20200614;10;-999;5.0;6;3.1;0;18.0;24.0;12.0;9.0;eor",
    "AEMET": "fecha;indicativo;nombre;tmed;prec;tmin;horatmin;tmax;horatmax\n"
    "2020-06-14;3195;AQUI;18,0;5,0;12,0;05:10;24,0;15:00\n2020-06-15;3195;AQUI;18,0;Ip;12,0;Varias;24,0;15:00",
    "Portuguese": "Data Medicao;PRECIPITACAO TOTAL, DIARIO(mm);TEMPERATURA MAXIMA, DIARIA(°C);TEMPERATURA DO PONTO DE ORVALHO MINIMA(°C);TEMPERATURA MINIMA, DIARIA(°C);\n2020-06-14;5;24;8;12;",
    "Dutch": "Datum;Minimumtemperatuur;Maximumtemperatuur;Neerslag;Bodemtemperatuur max\n14-06-2020;12;24;5;30",
    "German": "Datum;Tiefsttemperatur [°C];Höchsttemperatur [°C];Niederschlag [l/m²]\n14.06.2020;12;24;5",
    "FMI": "Observation station,Year,Month,Day,Time [Local time],Precipitation amount [mm],Ground minimum temperature [°C],Maximum temperature [°C],Minimum temperature [°C]\nHere,2020,6,14,03:00,5,8,24,12",
    "SILO": "station,YYYY-MM-DD,daily_rain,daily_rain_source,max_temp,max_temp_source,min_temp,rh_tmax,metadata\n7,2020-06-14,5.0,0,24.0,25,12.0,40,name=HERE",
    "SILO, spaced": '" a remark"\nDate Day Date2 T.Max Smx T.Min Smn Rain Srn RHmaxT\n(yyyymmdd) () (dd-mm-yyyy) (oC) () (oC) () (mm) () (%)\n20200614 166 14-06-2020 24.0 25 12.0 25 5.0 0 40',
    "GSOD CSV": "STATION,DATE,TEMP,TEMP_ATTRIBUTES,DEWP,MXSPD,MAX,MAX_ATTRIBUTES,MIN,MIN_ATTRIBUTES,PRCP,PRCP_ATTRIBUTES\n7,2020-06-14,64,24,50,9,75.2,*,53.6, ,0.197,G\n7,2020-06-15,64,24,50,9,9999.9,*,53.6, ,99.99,G",
    "units in a row": "Station Name,Year,Month,Day,Max Temp,Max Temp Flag,Normal Max Temp,Min Temp,Avg Bare Soil Temp,Rainfall\n,,,,Degrees F,,Degrees F,Degrees F,Degrees F,inch\nHere,2020,6,14,75.2,,80,53.6,70,0.197",
    "both units": "station,day,highc,lowc,high_f,low_f,climo_high_f,precip_in,precipmm,snow_in\nX,2020-06-14,24,12,75.2,53.6,80,0.197,5,0",
    "gridMET": "date,pr,rmax,rmin,tmmn,tmmx,vpd\n2020-06-14,5,90,40,285.15,297.15,1",
    "AgERA5": "time,Temperature_Air_2m_Max_Day_Time,Temperature_Air_2m_Max_24h,Temperature_Air_2m_Min_24h,Precipitation_Flux\n2020-06-14,290,297.15,285.15,5",
    "run together": "name,datetime,tempmax,tempmin,temp,feelslikemax,feelslikemin,precip,precipprob,precipcover,preciptype\nHere,2020-06-14,24,12,18,26,11,5,100,8.3,rain",
    "camel case": "StationId,Date,DayAirTmpMax,DayAirTmpMin,DaySoilTmpMax,DayPrecip\n2,6/14/2020,75.2,53.6,70,0.197",
    "min after max": "Station,Date,Time,Precip,type,Air max,min,Soil max,min\nX,20200614,08:00,5,R,24,12,22,15",
    "heights": "date,TMAX_2M,TMIN_2M,Tmin 5cm,RAIN_24H\n2020-06-14,24,12,9,5",
    "long": "STATION,DATE,ELEMENT,DATA_VALUE\nX,20200614,TMAX,240\nX,20200614,TMIN,120\nX,20200614,PRCP,50\nX,20200614,SNOW,0",
    "untitled date": ",tmin,tmax,rain\n2020-06-14,12,24,5",
    "year and day": "YEARDOY date,tmin,tmax,rain\n2020166,12,24,5",
    "offset": "time,tmin,tmax,rain\n2020-06-14T00:00:00+10:00,12,24,5",
    "units in cells": "Date,High,Low,Precip.\n6/14/2020,75.2 °F,53.6 °F,0.197 in\nTotal,,,0.197 in",
    "long preamble": "a remark, of 1 line\n" * 400 + "date,tmin,tmax,rain\n2020-06-14,12,24,5",
    "two header rows": "            Temp     Hi    Low    Dew\n      Date   Out   Temp   Temp    Pt.   Rain\n2020-06-14  18.0   24.0   12.0    9.0    5.0",
    "STICS": "here 2020 6 14 166 12.0 24.0 20.0 3.0 5.0 2.0 12.0 400.0\n",
    "CABO": "* a remark\n 5.6 52.0 7. -0.18 -0.55\n 1 2020 166 20000. 12.0 24.0 1.2 2.0 5.0\n",
}


def read(tmp_path, text, **options):
    (tmp_path / "w.txt").write_text(text, encoding="utf-8")
    return twin.read_weather(tmp_path / "w.txt", **options)


def hours(days=3):
    times = pd.date_range("2020-06-13", periods=24 * days, freq="h")
    return pd.DataFrame(
        {
            "time": times,
            "temp_c": 12 + np.minimum(times.hour, 24 - times.hour),
            "rain_mm": 2.5 * times.hour.isin([5, 9]),
        }
    )


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(tmp_path, layout):
    day = read(tmp_path, LAYOUTS[layout]).days.loc["2020-06-14"]
    assert day.to_dict() == pytest.approx({"tmin": 12, "tmax": 24, "rain": 5}, abs=0.01)


@pytest.mark.parametrize(
    "header",
    [
        "Soil Temp Max",
        "TS_MAX",
        "T2MDEW_MAX",
        "apparent_temperature_max",
        "Normal High",
        "Record High",
        "Max Humidity",
        "Tmax 5 cm",
        "Max Wind",
    ],
)
def test_other_things_are_never_taken_for_the_air(tmp_path, header):
    with pytest.raises(twin.InputError, match=r"tmin only.*--column tmax=HEADER$"):
        read(tmp_path, f"date,tmin_c,{header}\n2020-06-14,12,24")


@pytest.mark.parametrize(
    ("text", "ending", "options"),
    [
        (
            "date,tmin_c,Tmax east,Tmax west\n2020-06-14,12,24,25",
            "--column 'tmax=Tmax east'",
            {"columns": {"tmax": "Tmax east"}},
        ),
        (
            "date,tmin (°R),tmax (Reaumur)\n2020-06-14,12,24",
            "--units C or --units F",
            {"units": "C"},
        ),
        (
            "date,tmin_c,tmax_c,rain (gal)\n2020-06-14,12,24,1.5",
            "--rain-units in",
            {"rain_units": "in"},
        ),
        ("date,tmin_c,tmax_c\n06/07/2020,12,24", "--date-order mdy", {"date_order": "mdy"}),
        (
            "site,date,tmin_c,tmax_c\na b,2020-06-14,12,24\nc,2020-06-14,9,20",
            "--station 'a b'",
            {"station": "a b"},
        ),
        ("2020-06-14,12,24", "--column tmax=HEADER", {"columns": {"tmin": "2", "tmax": "3"}}),
    ],
)
def test_a_refusal_ends_with_the_option_that_works(tmp_path, text, ending, options):
    with pytest.raises(twin.InputError) as refusal:
        read(tmp_path, text)
    assert str(refusal.value).endswith(ending)
    assert read(tmp_path, text, **options).days["tmax"].tolist() == [24]


@pytest.mark.parametrize(
    "column", ["rain\n{},Yes", "Rain rate (mm/h)\n{},3", "precipitation_hours\n{},3"]
)
def test_rain_that_is_seen_but_not_read_is_reported(tmp_path, column):
    record = read(tmp_path, "date,tmin_c,tmax_c," + column.format("2020-06-14,12,24"))
    assert "rain" not in record.days and "no rain was read" in record.problems[0]


@pytest.mark.parametrize(
    "dates",
    [
        {"year": 2020, "month": [1, 2, 3]},
        {"date": ["2020-01-01", "2020-02-01", "2020-03-01"]},
        {"date": ["2020-01", "2020-02"]},
    ],
)
def test_monthly_data_is_called_that(dates):
    with pytest.raises(twin.InputError, match="monthly data"):
        twin.read_weather(pd.DataFrame(dates).assign(tmin_c=1, tmax_c=9))


@pytest.mark.parametrize("way", ["plain", "hour column", "running total", "doubled", "gap"])
def test_hours_become_days(way):
    table = hours()
    if way == "hour column":
        table = table.assign(
            time=table["time"].dt.strftime("%d/%m/%Y"), hour=table["time"].dt.hour * 100
        )
    elif way == "running total":
        table["rain_mm"] = table.groupby(table["time"].dt.date)["rain_mm"].cumsum()
    elif way == "doubled":
        table = pd.concat([table, table[24:48]])
    elif way == "gap":  # the afternoon of the middle day, which is then filled from the others
        table = table.drop(index=range(32, 44))
    record = twin.read_weather(table)
    assert record.days.values.tolist() == [
        [12, 24, 5],
        [12, 24, 0 if way == "gap" else 5],
        [12, 24, 5],
    ]
    assert record.missing_days == (way == "gap")


@pytest.mark.parametrize("way", ["list", "folder", "pattern", "zip", "case"])
def test_files_by_year_and_variable_make_one_record(tmp_path, way):
    whole, folder = varied(2001, 2002), tmp_path / "w"
    folder.mkdir()
    for year, own in whole.groupby(whole["date"].dt.year):
        for column in ("tmin_c", "tmax_c", "rain_mm"):
            own[["date", column]].to_csv(folder / f"{year}-{column}.csv.gz", index=False)
    with zipfile.ZipFile(tmp_path / "w.zip", "w") as archive:
        archive.writestr("about.txt", "Made-up weather, 2 years")
        for file in folder.iterdir():
            archive.writestr(file.stem, gzip.decompress(file.read_bytes()))
    if way == "case":
        case = farm(lots([0]), list(folder.iterdir()))
        xr.testing.assert_equal(twin.replay(case), twin.replay(farm(lots([0]), whole)))
        assert set(case.inputs) == set(folder.iterdir())
        return
    given = {
        "list": list(folder.iterdir()),
        "folder": folder,
        "pattern": folder / "20*.gz",
        "zip": tmp_path / "w.zip",
    }
    record = twin.read_weather(given[way])
    assert (record.days.values == whole.iloc[:, 1:].values).all() and not record.problems


def test_the_size_limit_holds_after_unpacking(tmp_path, monkeypatch):
    monkeypatch.setattr(size_limits, "FILE_BYTES", 2**20)
    (tmp_path / "w.gz").write_bytes(gzip.compress(b"0" * 2**21))
    with pytest.raises(twin.InputError, match="unpacks to more than the limit of 1 MB"):
        twin.read_weather(tmp_path / "w.gz")


def test_an_old_workbook_and_its_sheets():
    file = ROOT / "tests/fixtures/made-up-weather.xls"
    with pytest.raises(twin.InputError, match=r"--sheet river$"):
        twin.read_weather(file)
    assert twin.read_weather(file, sheet="hill").days.loc["2020-06-14"].tolist() == [10, 22]


def test_a_place_in_a_grid(tmp_path):
    values = np.arange(4.0).reshape(1, 2, 2)
    data = {
        n: (("time", "lat", "lon"), values + t, {"units": "degC"})
        for n, t in (("tn", 10), ("tx", 20))
    }
    coords = {"time": pd.to_datetime(["2020-06-14"]), "lat": [40, 41], "lon": [266, 267]}
    xr.Dataset(data, coords).to_netcdf(tmp_path / "w.nc", engine="h5netcdf")
    with pytest.raises(twin.InputError, match=r"4 places.*--station 40,266$"):
        twin.read_weather(tmp_path / "w.nc")
    assert twin.read_weather(tmp_path / "w.nc", station="40.9,-93.8").days["tmin"].item() == 12


@pytest.mark.parametrize(
    ("file", "year", "gdu", "rain"),
    [
        ("eccc_bulk_halifax_2013.csv", 2013, 1057.0, 573.9),
        ("dwd_potsdam_akt.zip", 2016, 1337.9, 201.7),
        ("gsod_066000_1960.op.gz", 1960, 189.2, None),
        ("aquacrop_champion.txt", 2012, 1595.5, 50.3),
        ("ecad_T*.txt", 2012, 952.4, None),
        ("openmeteo_hourly.csv", 2021, 1229.5, 323.4),
        ("era5_cancities.nc", 1992, 1210.9, 540.4),
    ],
)
def test_more_real_files_give_the_published_figures(file, year, gdu, rain):
    record = twin.read_weather(
        shared("weather") / file, station="montreal" if "era5" in file else None
    )
    summer = record.days.loc[f"{year}-05-01" : f"{year}-09-30"]
    assert (summer[["tmin", "tmax"]].clip(10, 30).mean(axis=1) - 10).sum() == pytest.approx(
        gdu, abs=0.06
    )
    assert rain is None or summer["rain"].sum() == pytest.approx(rain, abs=0.06)


FIRST_DAYS = {
    "1968-12-30": "two_digit_year",
    "2021-06-01": "openmeteo_sdk_utc openmeteo_unixtime",
    "2020-06-01": "ymd_maxt_mint apsim_date_dmy local_date high_low nc_Tn_Tx spaces hourly zipped gzipped",
    "1982-01-01": "dssat_ctrl_z", "1998-01-01": "dssat_nul", "1996-01-01": "dssat_short_rows", "1998-01-12": "dssat_touching",
}  # fmt: skip
MOST_RAIN = {
    30: "meteostat_imperial rain_dropped_eccc rain_dropped_prism nc_rain_tp nc_rain_m_per_day nc_rain_m_s nc_rain_mm_h rain_flag_01 rain_station_column",
    8: "rain_cm rain_tenths", 1.4: "rain_drizzle_mm", 30.48: "rain_9999_flips_units", 2: "rain_999",
    7.62: "rain_yes_no trace_T missing_M", 5.1: "noaa_flags",
}  # fmt: skip


@pytest.mark.parametrize(
    ("name", "right"),
    [(n, v) for v, names in (FIRST_DAYS | MOST_RAIN).items() for n in names.split()],
)
def test_files_that_once_went_wrong(name, right):
    days = twin.read_weather(shared("faults/weather") / f"{name}.*").days
    found = str(days.index[0].date()) if isinstance(right, str) else round(days["rain"].max(), 2)
    assert found == right


@pytest.mark.parametrize(
    "rival", ["rs", "PR", "Cumulative rain", "Max Temp 4in", "Greenhouse max temp"]
)
def test_a_rival_column_does_not_win(rival):
    year = varied(2001, 2001).set_axis(["date", "Low", "High", "Rain"], axis=1)
    other = year["Rain"].cumsum() if "Cum" in rival else year["High"] + 3
    assert (
        twin.read_weather(year.assign(**{rival: other})).days.values == year.iloc[:, 1:].values
    ).all()


def test_a_running_total_becomes_each_day_s_rain():
    years = varied(2001, 2002)
    totals = years.assign(rain_mm=years.groupby(years["date"].dt.year)["rain_mm"].cumsum())
    assert twin.read_weather(totals).days["rain"][1:].values == pytest.approx(
        years["rain_mm"][1:].values
    )


def test_a_logger_s_minutes_and_panel_are_not_the_air():
    table = hours().assign(PTemp_C_Max=40.0, Shed_Temp_Min=2.0)
    stamps = table.pop("time").dt
    table = pd.concat(
        [
            pd.DataFrame(
                {"year": stamps.year, "doy": stamps.day_of_year, "hour": stamps.hour, "min": 0}
            ),
            table,
        ],
        axis=1,
    )
    assert twin.read_weather(table).days.values.tolist() == [[12, 24, 5]] * 3
