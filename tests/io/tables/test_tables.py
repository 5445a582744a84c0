"""However a table is saved, it gives the same values or an error that names line, value and cure."""

import bz2
import datetime
import gzip
import io
import lzma
import zipfile

import cftime
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from xsop.io.tables.table import Table, is_table

CLEAN = """time,longitude,latitude,power,place
2023-03-01 10:15:00,30.523,50.45,12.5,Kyïv
2023-03-02 11:00:00,31.25,49.125,1234.5,Café
2023-03-14 23:59:00,-2.5,48.75,3,Zürich
"""
HEADER, *ROWS = CLEAN.splitlines(keepends=True)
TIMES = np.array(["2023-03-01T10:15", "2023-03-02T11:00", "2023-03-14T23:59"], "M8[us]")
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def table(content, **options):
    return Table(io.BytesIO(content.encode() if isinstance(content, str) else content), **options)


def read(source):
    time, lon, lat = source.find_time(), source.find("lon"), source.find("lat")
    power, place = source.find("var", "power"), source.find("station", usual=["place"])
    return source.times(time), source.numbers(lon), source.numbers(lat), source.numbers(power), source.text(place)


def assert_clean(source):
    expected = TIMES, [30.523, 31.25, -2.5], [50.45, 49.125, 48.75], [12.5, 1234.5, 3], ["Kyïv", "Café", "Zürich"]
    for found, wanted in zip(read(source), expected, strict=True):
        assert_array_equal(found, wanted)


def times(*cells, header="time", **options):
    source = table(f"{header};lon\n" + "".join(f"{cell};1\n" for cell in cells), **options)
    return source.times(source.find_time())


def zipped(**members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, text in members.items():
            archive.writestr(name.replace("_", "."), text)
    return stream.getvalue()


SAME = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped(fires_csv=CLEAN, Readme_txt="About"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r").rstrip(),
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "spaces": CLEAN.replace(" ", "T").replace(",", "   "),
    "told separator": "sep=;\n" + GERMAN,
    "decimal commas": GERMAN,
    "quoted decimal commas": "".join('"' + line.replace(";", '","') + '"\n' for line in GERMAN.splitlines()),
    "thousands points": GERMAN.replace("1234", "1.234"),
    "thousands spaces": GERMAN.replace("1234", "1\u202f234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "typography": CLEAN.replace("-2.5", "−２.５°"),
    "decomposed accents": CLEAN.replace("é", "e\u0301"),
    "header spelling": " Date_Time (UTC) ,LON [°E], Lat_deg ,POWER (MW),Place\n" + "".join(ROWS),
    "titles": "Fires by time, longitude and latitude\n\nDate,2024-01-01,,,\n# 3 rows\nWhen,Where,,What,\n" + CLEAN,
    "units": HEADER + "UTC,degrees_east,degrees_north,W m-2,\n" + "".join(ROWS),
    "blank rows": HEADER + "\n,,,,\n".join(ROWS) + "  \n,,,,\n\x1a",
    "totals": CLEAN + "Total,59.273,148.325,1250,\n",
    "joined files": "".join("\ufeff" + HEADER + row for row in ROWS),
    "fence": "```csv\n" + CLEAN + "```\n",
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "unused column in a code page": CLEAN.encode().replace(b"\n", b",\xe9\n"),
    "line break in a cell": CLEAN.replace("\n", ',"a\nb"\n'),
}


@pytest.mark.parametrize("name", SAME)
def test_ways_of_saving_give_the_same_values(name):
    assert_clean(table(SAME[name]))


def test_paths_and_data_frames(tmp_path):
    path = tmp_path / "fires.CSV.gz"
    path.write_bytes(gzip.compress(CLEAN.encode()))
    assert is_table(path) and not is_table("fires.nc")
    frame = pd.read_csv(path, parse_dates=["time"])
    berlin = frame.assign(time=frame.time.dt.tz_localize("UTC").dt.tz_convert("Europe/Berlin"))
    unnamed = frame.set_index("time").rename_axis(None)
    for source in (path, frame, berlin, unnamed, frame.astype(str), frame.convert_dtypes(), frame.set_index("place")):
        assert_clean(Table(source))
    with pytest.raises(FileNotFoundError, match=r"nothing\.csv"):
        Table(tmp_path / "nothing.csv")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.encode("cp1252"), r"line 2 .*'Ky.v' .*encoding="),
        (CLEAN.replace("31.25", "about 31"), r"line 3 .*'about 31' .*not a number"),
        (CLEAN.replace("31.25", "3_1"), r"line 3 .*'3_1' .*not a number"),
        (CLEAN.replace("31.25", "inf"), r"line 3 .*not a finite"),
        ("Title\n\n" + CLEAN.replace("-2.5", "#DIV/0!"), r"line 6 .*#DIV/0!"),
        (CLEAN.replace("31.25", "31,25"), r"Line 3 .* 6 fields.*decimal comma"),
        (CLEAN[:-14], r"Line 4 .* 3 fields"),
        (CLEAN.replace("Kyïv", '"Kyïv'), r"Line 2 .*quote"),
        (CLEAN.replace("Café", '"Café') + "".join(ROWS) * 2000, r"Line 3 .*quote"),
        (GERMAN.replace("48,75", "48.75"), r"line 4 .*'48.75'.*decimal mark"),
        (CLEAN.replace("power", "lon"), r"'longitude', 'lon' .*lon="),
        ("".join(ROWS), "line of column names"),
        (" \n", "empty"),
        (gzip.compress(CLEAN.encode())[:-12], "cut short"),
        (zipped(a_xml="", b_xml=""), "workbook"),
        (b"\x89HDF\r\n", "NetCDF"),
    ],
    ids=lambda value: value[-12:] if isinstance(value, str) else "bytes",
)
def test_faults_are_named(content, message):
    with pytest.raises(ValueError, match=message):
        read(table(content))


def test_a_code_page_is_read_once_named():
    assert_clean(table(CLEAN.encode("cp1252"), encoding="cp1252"))


@pytest.mark.parametrize(
    "option", [{"sep": ";;"}, {"decimal": "'"}, {"encoding": "zip"}, {"timezone": "Mars"}, {"date_format": "%d/%m"}]
)
def test_bad_options_are_named(option):
    with pytest.raises(ValueError, match=f"{next(iter(option))} must"):
        table(CLEAN, **option)


def test_a_number_that_reads_two_ways_needs_evidence_or_the_option():
    text = "date;n\n2024-01-01;12\n2024-01-02;1.250\n"
    with pytest.raises(ValueError, match=r"line 3 .*'1.250'.* 1.25 with decimal='.' and 1250 with decimal=','"):
        table(text).numbers("n")
    assert table(text, decimal=".").numbers("n")[1] == 1.25
    assert table(text, decimal=",").numbers("n")[1] == 1250
    assert table(text).numbers("n", within=(-90, 90))[1] == 1.25
    assert table(text.replace(";", ",")).numbers("n")[1] == 1.25
    assert table("n;lat\n1.250;50,5\n").numbers("n")[0] == 1250
    assert table('n,lat\n"1,250",50.5\n').numbers("n")[0] == 1250


def test_gaps_are_not_errors_and_keep_their_rows():
    source = table("station,date,n\nTotal,,1.5\n#1,2024-01-01,n/a\nNA,2024-01-02,\nTotal,2024-01-03,2\n")
    assert_array_equal(source.numbers("n"), [1.5, np.nan, np.nan, 2])
    assert_array_equal(np.isnat(source.times(("date",))), [True, False, False, False])
    assert list(source.text("station")) == ["Total", "#1", "NA", "Total"]
    assert source.is_numeric("n") and not source.is_numeric("date")
    assert source.where(3) == "line 5 of the file"


@pytest.mark.parametrize(
    "spelling",
    [
        *("%Y-%m-%dT%H:%M:%SZ", "%Y/%m/%d %H:%M", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d.%m.%Y %H:%M:%S"),
        *("%d %b %Y %H:%M", "%d-%b-%Y %H:%M", "%B %d, %Y %H:%M", "%a, %d %b %Y %H:%M:%S GMT", "%Y%m%d%H%M"),
        *("%Y%m%dT%H%M%S", "%Y-%m-%d %H:%M:%S.000000000+00:00", "%Y年%m月%d日 %H:%M"),
    ],
)
@settings(max_examples=12)
@given(st.lists(st.datetimes(datetime.datetime(1900, 1, 1), datetime.datetime(2100, 1, 1)), max_size=4))
def test_spellings_of_dates(spelling, dates):
    dates = [date.replace(second=0, microsecond=0) for date in [*dates, datetime.datetime(2024, 1, 31, 0, 5)]]
    assert_array_equal(times(*(date.strftime(spelling) for date in dates)), np.array(dates, "M8[us]"))


@pytest.mark.parametrize(
    ("cell", "options", "expected"),
    [
        ("01/02/2024 06:00", {"date_format": "day_first"}, "2024-02-01T06"),
        ("01/02/2024 06:00", {"date_format": "month_first"}, "2024-01-02T06"),
        ("01.02.2024", {}, "2024-02-01"),
        ("01/02/24", {"date_format": "%d/%m/%y"}, "2024-02-01"),
        ("2024-02", {}, "2024-02-01"),
        ("2024-02-28 24:00", {}, "2024-02-29"),
        ("45292,4270833333", {"date_format": "excel"}, "2024-01-01T10:15"),
        ("1704067200.5", {"date_format": "unix", "timezone": "+05:00"}, "2024-01-01T00:00:00.5"),
        ("2024-07-01 12:00-0330", {"timezone": "Asia/Tokyo"}, "2024-07-01T15:30"),
        ("2024-07-01 12:00", {"timezone": "Europe/Berlin"}, "2024-07-01T10"),
        ("2024-01-01 12:00", {"timezone": "Europe/Berlin"}, "2024-01-01T11"),
        ("2024-01-01 12:00 AEST", {"date_format": "%Y-%m-%d %H:%M AEST", "timezone": "+10"}, "2024-01-01T02"),
    ],
)
def test_options_settle_dates(cell, options, expected):
    assert times(cell, **options)[0] == np.datetime64(expected)


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (["01/01/2024", "01/02/2024"], {}, r"line 3 .*'01/02/2024' .*February or in January.*date_format="),
        (["13/01/2024", "01/13/2024"], {}, "line 3 .*another order"),
        (["13/01/2024"], {"date_format": "month_first"}, "line 2 .*does not fit"),
        (["13/01/24"], {}, "four-digit year.*date_format="),
        (["2023-02-28", "2023-02-29"], {}, "line 3 .*is no date"),
        (["2023-02-28 25:00"], {}, "is no date"),
        (["2023-02-28", "today"], {}, "line 3 .*'today'"),
        (["45292"], {}, "date_format='excel'"),
        (["1704067200000"], {"date_format": "unix"}, "300 years"),
        (["2024-01-01 12:00 CST"], {}, "CST.*timezone="),
        (["2024-01-01 12:00+01:00", "2024-01-01 13:00"], {}, "line 3 .*timezone="),
        (["2024-10-27 02:30"], {"timezone": "Europe/Berlin"}, "twice or never"),
    ],
)
def test_unclear_dates_are_refused(cells, options, message):
    with pytest.raises(ValueError, match=message):
        times(*cells, **options)


@pytest.mark.parametrize(
    ("header", "row", "expected"),
    [
        ("acq_date;acq_time", "2024-03-01;42", "2024-03-01T00:42"),
        ("Datum;Uhrzeit", "01.03.2024;9:05", "2024-03-01T09:05"),
        ("date;hour", "2024-03-01;7", "2024-03-01T07"),
        ("year;month;day", "2024;3;1", "2024-03-01"),
        ("year;month;day;time", "2024;3;1;09:05", "2024-03-01T09:05"),
        ("year;month;day;hour;minute;second", "2024;3;1;9;5;7.5", "2024-03-01T09:05:07.5"),
        ("date;hr;min", "2024-03-01;7;5", "2024-03-01T07:05"),
        ("year;month;day;min", "2024;3;1;-4", "2024-03-01"),
        ("year;date", "2024;2024-03-01", "2024-03-01"),
        ("date;time", "2024-03-01;", "NaT"),
    ],
)
def test_time_in_several_columns(header, row, expected):
    assert_array_equal(times(row, header=header), np.array([expected], "M8[us]"))
    frame = Table(pd.read_csv(io.StringIO(f"{header}\n{row}"), sep=";"))
    assert_array_equal(frame.times(frame.find_time()), np.array([expected], "M8[us]"))


@pytest.mark.parametrize(
    ("day", "date_format"), [("45352", "excel"), ("1/3/24", "%d/%m/%y"), ("1/3/24", "%d/%m/%y %H%M")]
)
def test_a_date_format_serves_a_date_beside_a_time_of_day(day, date_format):
    with pytest.raises(ValueError, match="date_format="):
        times(f"{day};42", header="acq_date;acq_time")
    assert times(f"{day};42", header="acq_date;acq_time", date_format=date_format) == np.datetime64("2024-03-01T00:42")


def test_a_time_column_that_is_no_time_of_day_is_refused():
    with pytest.raises(ValueError, match=r"'17' in column 'time' is not a time of day.*time="):
        times("2024-03-01;17", header="date;time")


def test_given_names_find_the_header_and_cftime_passes():
    source = table("Report;for;the;year\nwann;wo\n2024-01-01;3\n", names=["Wann", None, "wo"])
    assert source.columns == ["wann", "wo"] and source.find_time("Wann") == ("wann",)
    date = cftime.Datetime360Day(2000, 2, 30)
    assert Table(pd.DataFrame({"time": [date]})).times(("time",))[0] == date


@given(st.lists(st.floats(allow_infinity=False), min_size=1, max_size=6), st.sampled_from([",.", ";,", "\t.", "\t,"]))
def test_numbers_written_by_pandas_come_back_exactly(values, marks):
    frame = pd.DataFrame({"lat": 50.5, "n": values})
    assert_array_equal(table(frame.to_csv(sep=marks[0], decimal=marks[1])).numbers("n"), values)


def test_the_influenza_table_equals_its_netcdf_copy(shared):
    source = Table(shared / "data/stations/florida_ili.csv.gz")
    expected = xr.load_dataset(shared / "data/stations/florida_ili.nc")
    time, rate = source.find_time(), source.find("var", "ILI rate")
    assert_array_equal(source.numbers(rate).reshape(1096, 67), expected.ili_rate)
    assert_array_equal(source.times(time)[::67], expected.time)
