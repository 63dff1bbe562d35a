import numpy as np
import pytest

import rare_dist as rd
from rare_dist.textfiles import read_text

CLEAN = (
    "date,site,sst,anomalía\n"
    "2020-01-01,Paita,23.11,-1.28\n"
    "2020-01-05,Callao,1224.2,\n"
    "2020-02-13,Paita,25.37,0.125\n"
)
DATES = ["2020-01-01", "2020-01-05", "2020-02-13"]
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, time="t", columns="y", **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return rd.read_observations(path, time=time, columns=columns, **options)

    return read


def with_dates(*spellings):
    text = CLEAN
    for date, spelling in zip(DATES, spellings, strict=True):
        text = text.replace(date, spelling)
    return text


def series(*times):
    return "t;y\n" + "".join(f"{time};1\n" for time in times)


HEADER, *ROWS = CLEAN.splitlines(keepends=True)
SAME = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    **{name: CLEAN.encode(name) for name in ("cp1252", "cp850", "mac_roman")},
    "foreign bytes in another column": CLEAN.encode().replace(b"Callao", "Кальяо".encode("cp1251")),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "decimal commas": SEMICOLONS,
    "grouped thousands": SEMICOLONS.replace("1224", "1.224"),
    "spaced thousands": SEMICOLONS.replace("1224", "1\u202f224"),
    "quoted thousands": CLEAN.replace("1224.2", '"1,224.2"'),
    "tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "aligned with spaces": CLEAN.replace(",\n", ",NA\n").replace(",", "   "),
    "spaces after commas": CLEAN.replace(",", ", "),
    "header case": " DATE ,Site,SST ,ANOMALI\u0301A\n" + "".join(ROWS),
    "title": 'Buoy 7, 12" probe\n"exported\n\nsep=,\n' + CLEAN,
    "title that lists the columns": "# date, sst, anomalía\n# from the buoy\n" + CLEAN,
    "savetxt header": "# " + CLEAN,
    "units": HEADER + "UTC,,°C,°C\n" + "".join(ROWS),
    "empty rows and remarks": HEADER + "\n,,,\n  \n# serviced\n".join(ROWS) + ",,,\n\n",
    "joined files": HEADER + ROWS[0] + "\ufeff" + HEADER + ROWS[1] + ROWS[2],
    "trailing separators": HEADER + "".join(ROWS).replace("\n", ",\n"),
    "notes left off": CLEAN.replace("anomalía", "anomalía,note").replace("-1.28", "-1.28,windy"),
    "line break in a cell": CLEAN.replace("Callao", '"Cal\n# lao"'),
    "line break in a name": CLEAN.replace("site", '"site\n(port)"'),
    "footnote": CLEAN + ",,,\nSource: the survey of 2020,,,\n",
    "newest first": HEADER + "".join(reversed(ROWS)),
    "typographic minus": CLEAN.replace("-1.28", "−1.28"),
    "exponents": CLEAN.replace("0.125", "1.25E-01"),
    **{
        f"missing as {na}": CLEAN.replace(",\n", f",{na}\n")
        for na in ("NA", "n/a", "#N/A", "NaN", "null", "-")
    },
    "day first": with_dates("01/01/2020", "05/01/2020", "13/02/2020"),
    "month first": with_dates("1/1/2020", "1/5/2020", "2/13/2020"),
    "dots": with_dates("1.1.2020", "5.1.2020", "13.2.2020"),
    "month names": with_dates("1-Jan-2020", '"Sunday, January 5th, 2020"', "13FEB2020"),
    "year first": with_dates("2020/01/01", "2020年1月5日", "2020.02.13 12:00 AM"),
    "zones": with_dates("2020-01-01T00:00Z", "2020-01-05 01:00:00+01:00", "12 Feb 2020 7:00 PM GMT-5"),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_files_as_people_save_them_read_like_the_clean_one(read, content):
    observations = read(content, "date", ["sst", "anomalía"])
    assert observations.times.tolist() == [0, 4, 43]
    np.testing.assert_array_equal(observations.values, [[23.11, -1.28], [1224.2, np.nan], [25.37, 0.125]])
    np.testing.assert_array_equal(observations.dates, np.array(DATES, "datetime64[D]"))
    assert observations.names == ("sst", "anomalía")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("t,y\n", "no observations"),
        ("t,y\n0,\n1,NA\n", "no number under"),
        ("title\nt,yy\n0,1\n", r"no column 'y'. Line 2 has 't', 'yy'. Did you mean 'yy'"),
        ("t,y,y\n0,1,2\n", "columns 2 and 3 are both named"),
        ("title\n\nt,y\n0,1\n\n1,about 2\n", "line 6, column 'y': 'about 2' is not a number"),
        ("t,y\n0,broken\n1,2\n", "line 2.*not a number"),
        ("t,y\n0,1\n1,inf\n", "line 3.*not a number"),
        ("t,y\n0,1\n1,1e999\n", "line 3.*not a number"),
        ("t,y\n0,1\n1,10²\n", "line 3.*not a number"),
        ("t,y\n0,1\n1,1_0\n", "line 3.*not a number"),
        ("t,y\n0,1\n#REF!,2\n2,3\n", "line 3.*not a number"),
        ("t,y\n0,1\n1,2,5\n", "line 3.*more cells"),
        ("t,y,\n0,1,\n1,2,5\n", "line 3.*more cells"),
        ("t,y,z\n0,1,2\n1,2\n", "line 3.*2 of the header's 3 cells"),
        ('t,y,note\n0,1,"open\n1,2,\n', "line 2.*quotation mark"),
        ("t;y\n0;1,5\n1;2.5\n", "line 3.*one mark throughout"),
        ("t;y\n0;1,5\n1;2.125\n", "line 3.*may be 2.125 or 2125"),
        ("t,y\n0,1\n1,2\n,off\n", "line 4.*no time"),
        ("t,y\n0,1\n,2\n", "line 3.*no time"),
        ("t,y\n0,1\n1,2\nTotal,3\n", "line 4.*'Total'"),
        ("t,y\n0,1\n1,2\n1,3\n", "line 4.*repeats the time of line 3"),
        ("t,y\n0,1\n1,2\n20,3\n3,4\n", "line 5.*out of order after '20' on line 4"),
        (series("2021-02-28", "2021-02-30"), "line 3.*no such day"),
        (series("13/01/2020", "01/14/2020"), "line 3.*read with the day first"),
        (series("2020-01-01 25:00"), "no such time of day"),
        (series("2020-01-01 10:00 CST"), "'CST' is no offset"),
        (series("2020-01-01 10:00Z", "2020-01-01 11:00+01:00"), "line 3.*repeats"),
        (b"PK\x03\x04\x00\xff", "spreadsheet"),
        ("t,y\n0,1\n".encode("utf-16")[:-1], "line 2.*not valid utf-16"),
    ],
)
def test_what_is_wrong_is_named_with_its_line(read, content, message):
    with pytest.raises(rd.InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("content", "options", "times", "values"),
    [
        (series("01/02/2020", "01/03/2020"), {"dayfirst": True}, [0, 29], [1, 1]),
        (series("01/02/2020", "01/03/2020"), {"dayfirst": False}, [0, 1], [1, 1]),
        (series("31.12.99", "01.01.00"), {"date_format": "%d.%m.%y"}, [0, 1], [1, 1]),
        (series("20200131", "20200201"), {"date_format": "%Y%m%d"}, [0, 1], [1, 1]),
        (series("200001", "200002"), {"date_format": "number"}, [200001, 200002], [1, 1]),
        (series("2020-06-01 00:00Z", "2020-06-01 14:00"), {"timezone": "Europe/Berlin"}, [0, 0.5], [1, 1]),
        ("t\ty\n0\t1,234\n", {"decimal": ","}, [0], [1.234]),
        ("t\ty\n0\t1,234\n", {"decimal": "."}, [0], [1234]),
        ("t,y\n0,1\n1,-999.0\n2,2\n", {"missing": [-999]}, [0, 1, 2], [1, np.nan, 2]),
        ("t,y\n0,1\n1,-999\n2,2\n", {"missing": []}, [0, 1, 2], [1, -999, 2]),
        ("t,y\n0,1\n1,off\n", {"missing": ["off"]}, [0, 1], [1, np.nan]),
    ],
)
def test_what_is_ambiguous_is_refused_with_the_option_that_settles_it(read, content, options, times, values):
    with pytest.raises(rd.InputError, match=rf"line \d.*{next(iter(options))}"):
        read(content)
    observations = read(content, **options)
    assert observations.times.tolist() == times
    np.testing.assert_array_equal(observations.values[:, 0], values)


def test_spreadsheet_day_numbers(read):
    content = "Date,y\n43831,1\n43832.5,2\n"
    with pytest.raises(rd.InputError, match="date_format='serial'"):
        read(content, "date")
    observations = read(content, "date", date_format="serial", time_unit="h")
    assert observations.times.tolist() == [0, 36]
    assert observations.dates[0] == np.datetime64("2020-01-01")


def test_a_pressure_of_999_is_a_measurement(read):
    assert read("t,y\n0,1012\n1,999\n2,1003\n").values[:, 0].tolist() == [1012, 999, 1003]


def test_numeric_times_stay_as_they_are(read):
    observations = read("t;y\n10,5;1\n12;2\n", time_unit="h")
    assert observations.times.tolist() == [10.5, 12]
    assert observations.dates is None


@pytest.mark.parametrize(
    ("dates", "unit", "times"),
    [
        (["2020-01", "2020-02", "2021-03"], "M", [0, 1, 14]),
        (["2020-01-15", "2020-02-15", "2020-03-15", "2020-04-30"], "months", [0, 1, 2, 3.5]),
        (["2021-02-28", "2021-03-31", "2021-04-30"], "M", [0, 1, 2]),
        (["2021-02-28", "2021-03-28", "2021-04-28"], "M", [0, 1, 2]),
        (["Jan 1650", "Jul 1650", "Jan 2400"], "Y", [0, 0.5, 750]),
        (["2020-01-01 23:30", "2020-01-01 24:00", "2020-01-02 00:00:30"], "min", [0, 30, 30.5]),
    ],
)
def test_time_units(read, dates, unit, times):
    assert read(series(*dates), time_unit=unit).times.tolist() == times


def test_local_times_across_a_change_of_the_clocks(read):
    options = {"timezone": "Europe/Berlin", "time_unit": "h"}
    assert read(series("2020-03-29 01:00", "2020-03-29 04:00"), **options).times.tolist() == [0, 2]
    with pytest.raises(rd.InputError, match="line 2.*clocks change"):
        read(series("2020-10-25 02:30"), **options)


@pytest.mark.parametrize(
    ("name", "page"), [("уровень", "cp1251"), ("水位", "cp932"), ("výška řeky", "cp1250")]
)
def test_the_column_names_tell_the_code_page(read, name, page):
    assert read(f"t,{name}\n0,1.5\n".encode(page), columns=name).values.tolist() == [[1.5]]


@pytest.mark.parametrize(
    "option",
    [
        {"time_unit": "m"},
        {"timezone": "Mars/Olympus"},
        {"decimal": ";"},
        {"dayfirst": "yes"},
        {"date_format": "dd/mm/yyyy"},
        {"missing": [None]},
        {"encoding": "klingon"},
        {"columns": []},
        {"time": -1},
    ],
)
def test_bad_options_are_named(read, option):
    with pytest.raises(rd.InputError, match=f"^{next(iter(option))} must"):
        read("t,y\n0,1\n", **option)


def test_free_text_in_an_unknown_code_page_is_not_guessed(tmp_path):
    path = tmp_path / "job.toml"
    with pytest.raises(rd.InputError, match="Cannot read"):
        read_text(path)
    path.write_bytes("a\r\nNiño 3 °C".encode("cp1252"))
    assert read_text(path) == "a\nNiño 3 °C"
    path.write_bytes("a\nуровень".encode("cp1251"))
    with pytest.raises(rd.InputError, match="line 2.*UTF-8"):
        read_text(path)
    assert read_text(path, "cp1251") == "a\nуровень"


def test_observations_copy_their_input_and_keep_masks():
    values = np.ma.array([1.0, 2.0, 3.0], mask=[False, True, False])
    observations = rd.Observations([0, 1, 3], values, dates=DATES, names=["level"])
    values[0] = 9
    np.testing.assert_array_equal(observations.values, [[1], [np.nan], [3]])
    assert "2 times from 2020-01-05 to 2020-02-13" in repr(observations[1:])
    assert np.isnan(rd.Observations([0], [[None, 1]]).values[0, 0])


@pytest.mark.parametrize(
    ("times", "values", "message"),
    [
        ([0, 1, 1], [1, 2, 3], r"times\[2\] = 1 follows 1"),
        ([], [], "at least one"),
        ([0, np.nan], [1, 2], "times must be finite"),
        (np.array(DATES, "datetime64[D]"), [1, 2, 3], "got dates"),
        ([0, 1], [[1, 2, 3]], "one row for each of the 2 times"),
        ([0, 1], [1, np.inf], "infinity"),
        ([0, 1], ["a", "b"], "real numbers"),
        ([0, 1], [[1], [1, 2]], "equal length"),
    ],
)
def test_bad_observations_are_refused(times, values, message):
    with pytest.raises(rd.InputError, match=message):
        rd.Observations(times, values)
