"""Invented files in the layouts that archives publish."""

import gzip
import json
from pathlib import Path

import numpy as np
import pytest

import rare_dist as rd

ARCHIVES = Path(__file__).parents[1] / "data" / "archives"
EXPECTED = json.loads((ARCHIVES / "expected.json").read_text(encoding="utf-8"))
MONTHLY = {"columns": "index", "across": "months", "time_unit": "M"}
SETTLED = {
    "year_by_month.csv": {"time": "Year", **MONTHLY},
    "year_by_month_headerless.data": {"time": 0, **MONTHLY},
    "fill_99.csv": {"missing": [99]},
    "fill_whole_column.txt": {"missing": [-999]},
    "fill_second_code.txt": {"missing": ["MM", -9999]},
}
NAN = np.nan


@pytest.fixture
def read(tmp_path):
    def read(content, time="t", columns="y", **options):
        path = tmp_path / "data.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return rd.read_observations(path, time=time, columns=columns, **options)

    return read


def column(values):
    return "t,y\n" + "".join(f"{time},{value}\n" for time, value in enumerate(values))


def dated(*times):
    return "t,y\n" + "".join(f"{time},1\n" for time in times)


def assert_dates(observations, dates):
    np.testing.assert_array_equal(observations.dates, np.array(dates, "datetime64[us]"))


@pytest.mark.parametrize("name", [name for name, case in EXPECTED.items() if "refusal" not in case])
def test_each_sample_gives_its_right_reading(name):
    case = EXPECTED[name]
    call = (case["call"] if isinstance(case["call"], dict) else {}) | SETTLED.get(name, {})
    observations = rd.read_observations(ARCHIVES / name, **call)
    assert observations.dates[0] == np.datetime64(case["first_date"])
    assert observations.times.tolist() == case["times"]
    np.testing.assert_array_equal(observations.values.squeeze(), np.array(case["values"], float))


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("fill_99.csv", r"line 3.*'99.00'.*missing=\[99\]"),
        ("fill_whole_column.txt", r"line 2.*'RF_TU'.*missing=\[-999\]"),
        ("fill_second_code.txt", r"line 4.*missing=\['MM', -9999\]"),
        ("day_month_swapped.csv", r"^(?!.*sort).*line 5.*day and the month look swapped"),
    ],
)
def test_samples_that_need_a_decision_are_refused(name, message):
    with pytest.raises(rd.InputError, match=message):
        rd.read_observations(ARCHIVES / name, **EXPECTED[name]["call"])


TWELVE = "Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec"
# Each is the text, the arguments, the dates and the values.
LAYOUTS = {
    "GRDC": (
        "# missing values are indicated by -999.000\n#  hh:mm - Time\n# DATA\nYYYY-MM-DD;hh:mm; Value\n"
        "1990-01-01;--:--;     15.574\n1990-01-02;--:--;   -999.000\n1990-01-03;--:--;   2215.000\n",
        {"time": ["YYYY-MM-DD", "hh:mm"], "columns": "Value"},
        ["1990-01-01", "1990-01-02", "1990-01-03"],
        [15.574, NAN, 2215],
    ),
    "ECA&D": (
        "FILE FORMAT (MISSING VALUE CODE IS -9999):\n\n15-22 DATE : Date YYYYMMDD\n24-28 TG : in 0.1 C\n\n"
        "STAID, SOUID,    DATE,   TG, Q_TG\n    1,    35,17560131,   21,    0\n"
        "    1,    35,17560201,-9999,    9\n    1,    35,17560202,  400,    1\n"
        "    1,    35,17560203,  -4,    0\n",
        {"time": "DATE", "columns": "TG", "where": {"Q_TG": [0, 9]}},
        ["1756-01-31", "1756-02-01", "1756-02-03"],
        [21, NAN, -4],
    ),
    "BoM water": (
        '#Station Name,"Alder Ck, weir"\n#Timestamp,Value,Quality Code,Interpolation Type\n'
        "2020-01-01T09:00:00.000+10:00,0.5,10,603\n2020-01-02T09:00:00.000+10:00,,-1,603\n",
        {"time": "#Timestamp", "columns": "Value"},
        ["2019-12-31T23", "2020-01-01T23"],
        [0.5, NAN],
    ),
    "BoM climate": (
        "Product code,Station,Year,Month,Day,Rainfall amount (millimetres),Period (days),Quality\n"
        "ID9,066,1858,01,31,,,\nID9,066,1858,02,01,2.5,1,Y\n",
        {"time": ["Day", "Month", "Year"], "columns": "Rainfall amount (millimetres)"},
        ["1858-01-31", "1858-02-01"],
        [NAN, 2.5],
    ),
    "FRED": (
        "DATE,RATE\n2020-01-01,.\n2020-01-02,1.88\n",
        {"time": "DATE", "columns": "RATE"},
        ["2020-01-01", "2020-01-02"],
        [NAN, 1.88],
    ),
    "Met Office": (
        "Alderney\nEstimates have a *.\n   yyyy  mm   tmax    sun\n"
        "              degC  hours\n   2023  11    8.9*   ---\n   2023  12    7.0   50.1#  Provisional\n",
        {"time": ["yyyy", "mm"], "columns": "tmax", "measured": "*"},
        ["2023-11", "2023-12"],
        [8.9, 7],
    ),
    "BODC": (
        "Gull Point\n  Cycle    Date      Time    LEVEL   Resid\n Number yyyy mm dd hh mi ssf  f  f\n"
        "  1) 2020/08/01 00:00:00   5.354M   0.2M\n  2) 2020/08/01 00.15.00   5.016    0.2\n",
        {"time": ["Date", "Time"], "columns": "LEVEL", "missing": "M"},
        ["2020-08-01T00:00", "2020-08-01T00:15"],
        [NAN, 5.016],
    ),
    "NDBC, newest first": (
        "#YY  MM DD hh mm WVHT\n#yr  mo dy hr mn    m\n2020 02 03 01 40   MM\n2020 02 03 00 40  1.2\n",
        {"time": ["#YY", "MM", "DD", "hh", "mm"], "columns": "WVHT"},
        ["2020-02-03T00:40", "2020-02-03T01:40"],
        [1.2, NAN],
    ),
    "ERDDAP": (
        "time,salinity\nUTC,1\n2020-01-01T00:00:00Z,35.1\n",
        {"time": "time", "columns": "salinity"},
        ["2020-01-01"],
        [35.1],
    ),
    "sea level with no header": (
        "1905,1,1,23,1263\n1905,1,2,0,-32767\n",
        {"time": [0, 1, 2, 3], "columns": 4, "missing": [-32767]},
        ["1905-01-01T23", "1905-01-02T00"],
        [1263, NAN],
    ),
    "logger with the day of the year": (
        "Year,Day,Time,y\n2020,60,2330,1\n2020,60,2400,2\n2020,61,30,3\n",
        {"time": ["Year", "Day", "Time"]},
        ["2020-02-29T23:30", "2020-03-01T00:00", "2020-03-01T00:30"],
        [1, 2, 3],
    ),
    "two digits for the year": (
        "YY MM DD hh y\n98 12 31 24 1\n",
        {"time": ["YY", "MM", "DD", "hh"], "date_format": "%y %m %d %H"},
        ["1999-01-01"],
        [1],
    ),
    "several stations, and a trace": (
        "site,t,y\n007,2020-01-01,T\nB,2020-01-01,9\n007,2020-01-02,0.3\n\nSource: the 2020 survey\n",
        {"where": {"site": "007"}, "replace": {"T": 0}},
        ["2020-01-01", "2020-01-02"],
        [0, 0.3],
    ),
    "German, with a zone column": (
        "Datum;Uhrzeit;Zone;y\n29. März 2020;01:00;MEZ;1,5\n29. März 2020;03:00;MESZ;2,5\n",
        {"time": ["Datum", "Uhrzeit"]},
        ["2020-03-29T00", "2020-03-29T01"],
        [1.5, 2.5],
    ),
    "USGS in standard time only": (
        "site\tt\ttz_cd\ty\n15s\t20d\t6s\t14n\n"
        "01\t2021-01-01 00:15\tCST\tIce\n01\t2021-01-01 00:30\tCST\t2\n",
        {"missing": ["Ice"]},
        ["2021-01-01T06:15", "2021-01-01T06:30"],
        [NAN, 2],
    ),
    "quarters": ("t,y\n2020Q4,1\n2021-Q1,2\n", {}, ["2020-10", "2021-01"], [1, 2]),
    "a year and its quarter": ("year,qtr,y\n2020,4,1\n", {"time": ["year", "qtr"]}, ["2020-10"], [1]),
    "months across, in progress": (
        f"Global means\nYear,{TWELVE},J-D\n2020,{'1,' * 11}-.2,9\nYear,{TWELVE},J-D\n2021,3,***\n",
        {"time": "Year", "across": "months"},
        np.arange("2020-01", "2021-03", dtype="datetime64[M]"),
        [*[1] * 11, -0.2, 3, NAN],
    ),
    "months across, with a fill value below": (
        f" 2020 2020\n 2020 {' 1.0' * 10}-99.99-99.99\n -99.99\n 1981 to 2010 is the base\n",
        {"time": 0, "across": "months"},
        np.arange("2020-01", "2021-01", dtype="datetime64[M]"),
        [*[1] * 10, NAN, NAN],
    ),
    "numbers that touch": (
        " Week  SST y\n 02SEP1981  20.6-0.1\n 09SEP1981  20.1 0.6\n",
        {"time": "Week"},
        ["1981-09-02", "1981-09-09"],
        [-0.1, 0.6],
    ),
    "NRFA": (
        "station,id,7\ndata,first,1883-01-01\n1883-01-01,5\n1883-01-02,,M\n",
        {"time": 0, "columns": 1},
        ["1883-01-01", "1883-01-02"],
        [5, NAN],
    ),
    "day numbers and a clock": (
        "d,h,y\n43831,06:30,1000\n",
        {"time": ["d", "h"], "date_format": "serial"},
        ["2020-01-01T06:30"],
        [1000],
    ),
    "a measurement named Tz": ("t,Tz,y\n2020-01-01 06:30,-5,1\n", {}, ["2020-01-01T06:30"], [1]),
    "offsets in hours": ("t,UTC offset,y\n2020-01-01 06:30,5.5,1\n", {}, ["2020-01-01T01"], [1]),
    "months across, and their sum": (
        f"2020 {'2 ' * 12}24\n",
        {"time": 0, "across": "months"},
        np.arange("2020-01", "2021-01", dtype="datetime64[M]"),
        [2] * 12,
    ),
    "gzip": (gzip.compress(b"t,y\n2020-01-01,4\n"), {}, ["2020-01-01"], [4]),
}


@pytest.mark.parametrize(("text", "options", "dates", "values"), LAYOUTS.values(), ids=LAYOUTS)
def test_layouts(read, text, options, dates, values):
    observations = read(text, **options)
    assert_dates(observations, dates)
    np.testing.assert_array_equal(observations.values[:, 0], values)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("year,week,y\n2020,1,1\n2020,2,1\n", {"time": ["year", "week"]}, "'week'.*not known as a part"),
        ("year,hour,y\n2020,1,1\n", {"time": ["year", "hour"]}, "give no month"),
        ("YY,MM,y\n98,1,1\n", {"time": ["YY", "MM"]}, "line 2.*four digits.*date_format"),
        ("t,h,y\n2020-01-01,1.5,1\n", {"time": ["t", "h"]}, "line 2.*is no hour"),
        ("t,h,y\n2020-01-01,25,1\n", {"time": ["t", "h"]}, "line 2.*no such time of day"),
        ("t,h,y\n2020-01-01,1,1\n2020-01-01,2,1\n", {}, "line 3.*list it in time"),
        ("t,y\n20200131,1\n20201301,1\n20200202,1\n", {}, "may be a date or a number"),
        ("date,y\n200131,1\n200201,1\n", {"time": "date"}, "date_format='%y%m%d'"),
        ("t,tz,y\n2020-01-01 01:00,IST,1\n2020-01-01 02:00,XYZ,1\n", {}, "line 2.*'IST' is no offset"),
        ("t,y\n0,8.4*\n", {}, r"measured=\['\*'\].*missing=\['\*'\]"),
        ("s,t,y\nA,0,1\n", {"where": {"s": "B"}}, r"only \['A'\]"),
        ("t,y\n0,1\n", {"columns": 2}, "no column 2"),
        ("0,broken\n1,2\n", {"time": 0, "columns": 1}, "line 1.*'broken' is not a number"),
        ("t,y\n0,1\n1,2\n2", {}, "line 4.*1 of the header's 2 cells"),
        ("s t y z\nA 0 1 P\nB 7 1 2 Provisional\n", {}, "line 3.*more cells"),
        (f"Year,{TWELVE}\n2020{',1' * 12}\n", {"time": "Year"}, "across='months'"),
        (f"t,{TWELVE}\n2020,1\n2021{',1' * 12}\n", {"across": "months"}, "line 2.*2 cells"),
        (f"t,{TWELVE[36:]},{TWELVE[:35]}\n2020{',1' * 12}\n", {"across": "months"}, "January to December"),
        (f"2020 7 {'2 ' * 12}\n", {"time": 0, "across": "months"}, "thirteen numbers"),
        ('t,y\n0,1\n1,2\n"2"x,3\n', {}, "line 4.*quotation mark"),
        ("t,y\n0,1.5-\n", {"measured": "-"}, "line 2.*not a number"),
        (gzip.compress(b"t,y\n0,1\n")[:-9], {}, "damaged or cut short"),
    ],
)
def test_what_could_be_misread_is_refused(read, text, options, message):
    with pytest.raises(rd.InputError, match=message):
        read(text, **options)


@pytest.mark.parametrize("title", ["", "Gauge 7\n", "# a remark\n\n"])
@pytest.mark.parametrize(
    ("header", "name"), [("", "y0"), ("day;level\n", "level"), ("day;level\nd;m\n", "level")]
)
def test_columns_by_number_lose_no_row(read, title, header, name):
    observations = read(title + header + "1;2,5\n2;3,5\n", 0, 1)
    assert (observations.times.tolist(), observations.values.tolist()) == ([1, 2], [[2.5], [3.5]])
    assert observations.names == (name,)


RANDOM = np.random.default_rng(0)
WAVE = np.sin(np.arange(600) / 20)
SERIES = {
    "direction": RANDOM.integers(0, 360, 600),
    "wind": RANDOM.uniform(0, 45, 600).round(1),
    "river": np.exp(7 + 3 * WAVE).round(),
    "temperature": (15 * WAVE + RANDOM.normal(size=600)).round(),
    "anomaly": WAVE.round(2),
    "rain": np.maximum(0, RANDOM.normal(0, 40, 600)).round(),
    "pressure": (1005 + 20 * WAVE).round(),
    "humidity": np.minimum(99, 85 + 25 * WAVE).round(),
}


@pytest.mark.parametrize(
    ("name", "code"),
    [
        ("direction", 999),
        ("wind", 99),
        ("river", -999),
        ("river", -9),
        ("river", 9999),
        ("temperature", -99.9),
        ("temperature", -5555),
        ("anomaly", -9.99),
        ("anomaly", 1e20),
        ("rain", -1),
        ("pressure", 9999),
        ("pressure", 0),
        ("humidity", -7999),
    ],
)
def test_a_fill_value_is_never_read_as_a_measurement(read, name, code):
    values = SERIES[name].astype(float)
    values[7::15] = code
    with pytest.raises(rd.InputError, match="line 9.*looks like a code"):
        read(column(values))
    assert np.isnan(read(column(values), missing=[code]).values).sum() == 40
    np.testing.assert_array_equal(read(column(values), measured=[code]).values[:, 0], values)


@pytest.mark.parametrize("name", SERIES)
def test_measurements_that_pass_through_nines_raise_no_question(read, name):
    np.testing.assert_array_equal(read(column(SERIES[name])).values[:, 0], SERIES[name])


@pytest.mark.parametrize("step", [1, -1])
def test_the_order_of_rows_tells_the_hour_that_comes_twice(read, step):
    clocks = ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"][::step]
    text = dated(*(f"2020-10-25 {clock}" for clock in clocks))
    assert read(text, timezone="Europe/Berlin", time_unit="h").times.tolist() == [0, 0.5, 1, 1.5, 2, 2.5]
    with pytest.raises(rd.InputError, match="repeats.*give timezone"):
        read(text)


def test_an_hour_that_the_clocks_skipped_is_not_taken_for_a_gap(read):
    text = dated(*(f"2021-03-14 {hour:02}:00" for hour in (0, 1, 3, 4)))
    with pytest.raises(rd.InputError, match="line 4.*clocks change.*timezone"):
        read(text)
    assert read(text, timezone="America/Denver", time_unit="h").times.tolist() == [0, 1, 2, 3]
    assert read(text, timezone="UTC", time_unit="h").times.tolist() == [0, 1, 3, 4]
    assert read(text.replace("-14", "-15"), time_unit="h").times.tolist() == [0, 1, 3, 4]


@pytest.mark.parametrize(
    ("spelling", "given"),
    [
        ("%Y-%m-%dT%H:%M:%S", False),
        ("%d.%m.%Y %H:%M:%S", False),
        ("%m/%d/%Y %I:%M:%S %p", False),
        ("%a %d %B %Y %H:%M:%S", False),
        ("%Y%m%dT%H%M%SZ", False),
        ("%G-W%V-%uT%H:%M:%S", False),
        ("%Y-%j %H:%M:%S", False),
        ("%Y%m%d%H%M%S", True),
        ("%d-%b-%y %H:%M:%S", True),
        ("%m/%d/%y %I:%M:%S %p", True),
        ("%A %Y %j %I%M%S%p", True),
    ],
)
def test_dates_written_by_strftime_come_back(read, spelling, given):
    dates = np.datetime64("1970-01-01T00:00:00") + np.arange(300) * np.timedelta64(9_876_543, "s")
    text = dated(*(date.strftime(spelling) for date in dates.tolist()))
    assert_dates(read(text, date_format=spelling if given else None), dates)


def test_a_fault_deep_in_a_long_file_is_named_with_its_line(read):
    rows = [f'{time},1.5,"a, b"\n' for time in range(5000)]
    rows[10], rows[20], rows[30] = '10,1.5,"two\nlines"\n', '# a 12" probe\n', "\n"
    rows[4000] = "4000,1..5,c\n"
    with pytest.raises(rd.InputError, match="line 4003, column 'y': '1..5'"):
        read("t,y,note\n" + "".join(rows))
