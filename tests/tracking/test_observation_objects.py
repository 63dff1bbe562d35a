"""pandas and xarray objects, and the workbooks and netCDF files that hold them."""

import datetime as dt
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import rare_dist as rd
from rare_dist.observations import as_observations

DAYS = pd.to_datetime(["2020-01-01", "2020-01-02", "2020-01-04"])
VALUES = [1.5, np.nan, 3.0]
LEVEL = pd.Series(VALUES, DAYS, name="level")


def assert_level(observations):
    assert observations.times.tolist() == [0, 1, 3]
    np.testing.assert_array_equal(observations.dates, DAYS.to_numpy())
    np.testing.assert_array_equal(observations.values[:, 0], VALUES)
    assert observations.names == ("level",)


OBJECTS = {
    "Series": LEVEL,
    "DataFrame": LEVEL.to_frame(),
    "nullable": LEVEL.astype("Float64"),
    "objects": pd.Series([1.5, pd.NA, 3], DAYS, name="level"),
    "text": pd.Series(["1.5", None, "3"], ["2020-01-01", "2020-01-02", "2020-01-04"], name="level"),
    "dates": LEVEL.set_axis(DAYS.date),
    "periods": LEVEL.to_period("D"),
    "zoned": LEVEL.tz_localize("UTC").tz_convert("Asia/Tokyo"),
    "newest first": LEVEL[::-1],
    "time in a column": LEVEL.rename_axis("when").reset_index(),
    "text in a column": pd.DataFrame({"Date": DAYS.strftime("%Y-%m-%d"), "level": VALUES}),
    "levels of an index": LEVEL.set_axis(pd.MultiIndex.from_arrays([DAYS.year, DAYS.month, DAYS.day])),
    "packed dates": pd.DataFrame({"date": [20200101, 20200102, 20200104], "level": VALUES}),
    "limits in other units": LEVEL.to_xarray().assign_attrs(valid_range=np.array([2.0, 9.0])),
    "zoned DataArray": LEVEL.tz_localize("UTC").tz_convert("Asia/Tokyo").to_xarray(),
    "DataArray": LEVEL.to_xarray(),
    "Dataset": LEVEL.to_frame().to_xarray().assign(height=7.0).expand_dims(lat=[50.0]),
}


@pytest.mark.parametrize("data", OBJECTS.values(), ids=OBJECTS)
def test_objects_are_taken_as_they_are(data):
    assert_level(as_observations(data))


def test_times_that_are_no_dates():
    assert as_observations(pd.Series([1, 2], [0.5, 2.0])).times.tolist() == [0.5, 2]
    assert as_observations(pd.Series([1, 2])).times.tolist() == [0, 1]
    assert as_observations(xr.DataArray([1, 2])).times.tolist() == [0, 1]
    assert as_observations(pd.DataFrame({"year": [1871, 1872], "y": [1, 2]})).times.tolist() == [1871, 1872]
    assert as_observations(pd.DataFrame({"T": [3, 4], "p": [1, 2]})).names == ("T", "p")
    spans = pd.Series([1, 2], pd.to_timedelta(["30min", "2h"]))
    assert rd.Observations.from_pandas(spans, time_unit="h").times.tolist() == [0.5, 2]


def test_columns_and_rows_are_chosen_as_in_a_file():
    frame = pd.DataFrame(
        {"site": list("AABA"), "y": 2020, "m": 1, "d": [1, 2, 2, 4], "level": [1.5, -999, 8, 3]}
    )
    options = {"time": ["y", "m", "d"], "columns": "Level", "where": {"site": "A"}}
    with pytest.raises(rd.InputError, match=r"row 1.*missing=\[-999\]"):
        rd.Observations.from_pandas(frame, **options)
    assert_level(rd.Observations.from_pandas(frame, **options, missing=[-999]))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([1, 2], "must be an rd.Observations"),
        (LEVEL[:0], "is empty"),
        (LEVEL.iloc[[0, 1, 1]], "row 2.*repeats the time of row 1"),
        (LEVEL.set_axis([DAYS[0], pd.NaT, DAYS[2]]), "row 1.*no time"),
        (LEVEL.to_frame().assign(site="A"), "column 'site': 'A' is not a number"),
        (LEVEL.replace(3, np.inf), "row 2.*not a number"),
        (pd.DataFrame({"from": DAYS, "to": DAYS, "y": 1}), "time may be in any or all"),
        (xr.DataArray(np.ones((2, 2))), "which of"),
        (LEVEL.to_xarray().expand_dims(lat=[1, 2], lon=[3, 4]), r"where=\{'lat': 1\}"),
    ],
)
def test_what_is_wrong_with_an_object_is_named(data, message):
    with pytest.raises(rd.InputError, match=message):
        as_observations(data)


def test_to_pandas_columns_and_map_keep_dates_and_names():
    frame = LEVEL.to_frame().assign(rain=[0.0, 2.0, 1.0])
    observations = rd.Observations.from_pandas(frame)
    assert observations.to_pandas().to_dict("list")["rain"] == [0, 2, 1]
    assert_level(as_observations(observations.to_pandas())["level"])
    assert_level(observations["level"].map(np.square).map(np.sqrt))
    assert observations[["rain", "level"]].values[0].tolist() == [0, 1.5]
    assert np.isnan(observations.map(np.nan_to_num).values[1, 0])
    with pytest.raises(rd.InputError, match="'rain' = 0 at 2020-01-01 into -inf"):
        observations.map(np.log)
    with pytest.raises(rd.InputError, match="Did you mean 'rain'"):
        observations["rains"]


def test_a_frame_made_from_months_comes_back_in_months():
    months = rd.Observations.from_pandas(pd.Series([1, 2], ["2020-01", "2020-03"]), time_unit="M")
    assert as_observations(months.to_pandas()).times.tolist() == [0, 2]
    assert rd.Observations.from_pandas(months.to_pandas(), time_unit="D").times.tolist() == [0, 60]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_with_notes_units_and_several_sheets(tmp_path):
    rows = [["Gauge 7, weir"], [], ["date", "time", "level", "note"], [None, None, "m"]]
    rows += [[DAYS[0], dt.time(0), 1.5, 'a "new"\nprobe'], [DAYS[0], dt.timedelta(hours=24), "#N/A"]]
    rows += [["2020-01-04", "00:00", "3"], [], ["Source: the survey"]]
    call = {"time": ["date", "time"], "columns": "level"}
    path = workbook(tmp_path / "a.xlsx", notes=[["About"]], data=rows)
    assert_level(rd.read_observations(path, **call))
    path = workbook(tmp_path / "a.xlsx", data=rows, raw=[*rows[:5], [DAYS[1], dt.time(0), "broken"]])
    assert_level(rd.read_observations(path, **call, sheet="Data"))
    with pytest.raises(rd.InputError, match="sheet 'raw', row 6, column 'level': 'broken'"):
        rd.read_observations(path, **call, sheet=2)
    with pytest.raises(rd.InputError, match=r"\['data', 'raw'\]. Choose one with sheet"):
        rd.read_observations(path, **call)


def test_a_workbooks_numbers_do_not_depend_on_the_decimal_mark(tmp_path):
    path = workbook(tmp_path / "a.xlsx", data=[["t", "y"], [0, 1.125], [1, "2,5"]])
    assert rd.read_observations(path, time="t", columns="y", decimal=",").values.tolist() == [[1.125], [2.5]]


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_netcdf_with_packed_values_and_stations(tmp_path, engine):
    packed = np.array([[15, 0], [-32767, 20000], [30, 40]], "i2")
    attrs = {"scale_factor": 0.1, "_FillValue": np.int16(-32767), "valid_range": np.array([0, 500], "i2")}
    time = ("row", [0, 24, 72], {"units": "hours since 2020-01-01 01:00 +01:00"})
    dataset = xr.Dataset({"level": (("row", "site"), packed, attrs), "time": time}, {"site": ["A", "B"]})
    dataset.to_netcdf(path := tmp_path / "a.nc", engine=engine)
    assert_level(rd.read_observations(path, time="time", columns="level", where={"site": "A"}))
    both = rd.read_observations(path, time="TIME", columns="level")
    assert both.names == ("level[A]", "level[B]")
    np.testing.assert_array_equal(both.values[:, 1], [0, np.nan, 4])
    with pytest.raises(rd.InputError, match="Did you mean 'level'"):
        rd.read_observations(path, time="time", columns="levels")


def test_netcdf_times_that_are_not_plain_dates(tmp_path):
    def read(times, attrs, **options):
        xr.Dataset({"y": ("t", [1.0, 2.0])}, {"t": ("t", times, attrs)}).to_netcdf(tmp_path / "a.nc")
        return rd.read_observations(tmp_path / "a.nc", time="t", columns="y", **options)

    assert str(read([0.5, 1.5], {"units": "months since 1960-01-01"}).dates[1]).startswith("1960-02-01")
    assert read([7e4, 7e4 + 1 / 24], {"units": "days since 1800-1-1 00:00:0.0"}, time_unit="h").times[1] == 1
    model_days = {"units": "days since 2000-01-01", "calendar": "360_day"}
    with pytest.raises(rd.InputError, match="360_day.*date_format='number'"):
        read([59, 60], model_days)
    assert read([59, 60], model_days, date_format="number").times.tolist() == [59, 60]


@pytest.mark.parametrize(("start", "package"), [(b"PK\x03\x04", "openpyxl"), (b"\x89HDF", "h5netcdf")])
def test_a_damaged_file_and_a_missing_package(tmp_path, monkeypatch, start, package):
    (path := tmp_path / "data").write_bytes(start + bytes(20))
    with pytest.raises(rd.InputError, match="cannot be read"):
        rd.read_observations(path, time="t", columns="y")
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(rd.InputError, match=rf"needs {package}.*pip install 'rare-dist\[files\]'"):
        rd.read_observations(path, time="t", columns="y")
