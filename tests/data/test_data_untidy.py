"""Files as people save them give the result of the clean file, or a message that names the cause."""

import datetime
import io

import numpy as np
import pandas as pd
import polars as pl
import pytest

import jcrr
from jcrr import DataError, JcrrWarning

TABLES = {
    "ch": "ch,sex,mass\n01010,mâle,12.5\n11000,femelle,NA\n00111,mâle,9.25\n",
    "wide": "tag,sex,mass,2001,2002,2003\n007,mâle,12.5,1,0,1\n012,femelle,NA,0,1,1\n120,mâle,9.25,1,0,0\n",
    "long": "id,year,mass,status\n07,2001,12.5,alive\n07,2002,13,alive\n12,2001,9,alive\n12,2003,NA,dead\n",
    "marray": "year,released,2002,2003\n2001,20,5,1\n2002,30,NA,8\n",
    "occasions": "time,rain,cover\n1,12.5,herbe\n2,NA,forêt\n3,-3.25,herbe\n",
}


def lines(change):
    return lambda text: "".join(change(i, line) + "\n" for i, line in enumerate(text.splitlines()))


FORMS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": lambda text: text.encode("utf-16-be"),
    "CR": lambda text: text.replace("\n", "\r"),
    "CRLF and Ctrl-Z": lambda text: text.replace("\n", "\r\n") + "\x1a",
    "semicolons and decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "spaces and decimal commas": lambda text: text.replace(",", "   ").replace(".", ","),
    "tabs for alignment": lines(lambda i, line: line.replace(",", "\t" * (1 + i % 2))),
    "space after comma": lambda text: text.replace(",", ", "),
    "quotes": lines(lambda i, line: '"' + line.replace(",", '","') + '"'),
    "title": lambda text: "Marked birds, north shore\n\n" + text,
    "export details": lambda text: "Exported:,2024-01-31\nDate,today\n\n" + text,
    "sep line": lambda text: "sep=;\n" + text.replace(",", ";"),
    "empty rows and columns": lines(lambda i, line: f",{line},,\n,,,"),
    "write.csv": lines(lambda i, line: f'"{i or ""}",{line}'),
    "write.table": lines(lambda i, line: (f'"{i}" ' if i else "") + line.replace(",", " ")),
    "totals": lambda text: text + "Total,3\n",
    "other missing values": lambda text: text.replace("NA", "#N/A"),
    "stray spaces": lines(lambda i, line: line.replace(",", " ,") if i == 0 else line + " "),
    "capitals": lambda text: text.replace("ch,", "CH,").replace("year", "Year").replace("dead", "DEAD"),
}


def read(content, **options):
    return jcrr.read(io.BytesIO(content.encode() if isinstance(content, str) else content), **options)


def read_as(kind, source):
    source = io.BytesIO(source.encode()) if isinstance(source, str) else source
    source = io.BytesIO(source) if isinstance(source, bytes) else source
    if kind == "occasions":
        return read("ch\n101\n011", occasions=source)
    return jcrr.read(source, layout="marray" if kind == "marray" else None)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", TABLES)
def test_saved_forms_read_as_the_clean_file(kind, form):
    assert read_as(kind, FORMS[form](TABLES[kind])).equals(read_as(kind, TABLES[kind]))


@pytest.mark.parametrize("kind", TABLES)
def test_frames_and_workbooks_read_as_the_text_does(kind, tmp_path):
    clean = read_as(kind, TABLES[kind])
    frame = pd.read_csv(io.StringIO(TABLES[kind]), dtype={"ch": str, "tag": str, "id": str})
    polars = pl.DataFrame({name: [None if pd.isna(v) else v for v in c] for name, c in frame.items()})
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"About": ["Field notes"]}).to_excel(book, sheet_name="notes", index=False)
        frame.to_excel(book, sheet_name="data", index=False, startrow=2, startcol=1)
    misnamed = (tmp_path / "book.xlsx").rename(tmp_path / "book.INP")
    for source in (frame, frame.set_index(frame.columns[0]), polars, polars.lazy(), misnamed):
        assert read_as(kind, source).equals(clean)


def test_sheets_that_both_fit_must_be_chosen(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"ch": ["101", "011"]}).to_excel(book, sheet_name="males", index=False)
        pd.DataFrame({"ch": ["111", "010", "001"]}).to_excel(book, sheet_name="females", index=False)
    with pytest.raises(DataError, match="`sheet`"):
        jcrr.read(tmp_path / "book.xlsx")
    assert jcrr.read(tmp_path / "book.xlsx", sheet="Females").n_animals == 3


def test_a_code_page_is_guessed_aloud_or_stated():
    with pytest.warns(JcrrWarning, match="cp1252.*mâle.*`encoding`"):
        assert read(TABLES["ch"].encode("cp1252")).equals(read(TABLES["ch"]))
    assert read("ch,site\n101,Łódź".encode("cp1250"), encoding="cp1250").static["site"][0] == "Łódź"
    assert read("/* mâles */\n101 2;".encode("cp1252")).n_animals == 2


@pytest.mark.parametrize(
    "text",
    [
        "1,0,1\n0,1,1\n1,1,0",
        "1 0 1\n0 1 1\n1 1 0",
        "101\n011\n110",
        "101 1\n011 1\n110 1",
        "1,2,3\n1,0,1\n0,1,1\n1,1,0",
        "V1,V2,V3\n1,0,1\n0,1,1\n1,1,0",
        "y3,y2,y1\n1,0,1\n1,1,0\n0,1,1",
        "t1,t2,t3\nTRUE,FALSE,TRUE\nFALSE,TRUE,TRUE\nTRUE,TRUE,FALSE",
        "t1,t2,t3\nY,N,Y\nN,Y,Y\nY,Y,N",
        "t1,t2,t3\nx,,x\n,x,x\nx,x,",
        "t1,t2,t3\n1.0,0.0,1.0\nNA,1.0,1.0\n1.0,1.0,0.0",
        "Capture history\n'101\n'011\n'110",
    ],
)
def test_ways_to_write_three_histories(text):
    assert read(text).equals(read("ch\n101\n011\n110"))


def test_no_row_of_a_headerless_table_is_taken_for_a_title():
    data = read("A1,1011\nB2,0110\nA10,0111\n", id=0)
    assert data.ids.tolist() == ["A1", "B2", "A10"]


def test_winters_are_not_months():
    assert read("id,2010-11,2011-12,2012-13\na,1,0,1\nb,0,1,1").labels == (2010, 2011, 2012)
    assert read("id,year\na,2001/02\na,2003/04").labels == (2001, 2002, 2003)
    assert read("id,date\na,2010-11\na,2010-12").labels == ("2010-11-01", "2010-12-01")


def test_an_m_array_needs_no_header():
    assert read("2001,20,5,1\n2002,30,0,8", layout="marray").equals(read_as("marray", TABLES["marray"]))


def test_tags_are_text():
    data = read("tag,time\n1E5,1\n100000,2\n985121011993027001,1\n985121011993027002,2")
    assert data.n_animals == 4


def test_dates_are_occasions_in_a_named_unit():
    data = read("id,date\na,13/02/2010\na,06/03/2010\nb,20/02/2010")
    assert (data.labels, data.intervals.tolist()) == (("2010-02-13", "2010-02-20", "2010-03-06"), [7, 14])
    assert "time unit: day" in data.summary()
    assert data.equals(read("id,date\na,2010-02-13 08:30\na,6 Mar 2010\nb,20100220"))
    assert read("id,date\na,2010-02-13\na,2010-02-27", time_unit="weeks").intervals.tolist() == [2]


def test_day_first_is_never_guessed():
    for text in ("id,date\na,01/02/2010\na,01/03/2010", "id,01/02/2010,01/03/2010\na,1,0\nb,0,1"):
        with pytest.raises(DataError, match="day_first"):
            read(text)
        assert read(text, day_first=True).intervals.tolist() == [28]
        assert read(text, day_first=False).intervals.tolist() == [1]


def test_dates_are_pooled_and_deaths_fall_in_their_interval():
    text = """id,date,status
    a,2000-06-01,alive
    a,2000-06-20,alive
    a,2000-10-01,dead
    b,2000-06-02,alive
    b,2001-03-01,dead
    c,2001-06-01,alive
    c,2001-12-01,dead"""
    yearly = read(text, pool="year")
    assert yearly.labels == (2000, 2001, 2002)
    assert yearly.events.tolist() == [[1, 2, 0], [1, 2, 0], [0, 1, 2]]
    stated = read(text, pool=["2000-06-01", datetime.date(2001, 6, 1)])
    assert stated.events.tolist() == yearly.events.tolist()
    monthly = read("id,date\na,2000-01-31\na,2000-03-01\nb,2000-03-30", pool="month")
    assert monthly.labels == ("2000-01-01", "2000-02-01", "2000-03-01")
    assert monthly.unsampled[0].tolist() == [False, True, False]


def test_options_settle_numbers():
    text = "ch;mass;plot;note\n101;1,250;1;a\n011;-999;2;b"
    data = read(text, decimal=",", missing=[-999], factors=["plot"], ignore=["note"])
    np.testing.assert_array_equal(data.static["mass"], [1.25, np.nan])
    assert data.static["plot"].tolist() == ["1", "2"] and "note" not in data.static
    assert read(text, decimal=".", missing=[-999]).static["mass"][0] == 1250
    assert read("ch,treatment\n101,none\n011,fed").static["treatment"].tolist() == ["none", "fed"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("ch\n1010\n110\n1", "Line 3.*leading zeros"),
        ("ch\n1010101010101010\n1.1E+15", "Line 3.*1.1E\\+15.*spreadsheet"),
        ("tag,time\n9.85121E+14,1\n9.85121E+14,2", "Line 2.*lost digits"),
        ("ch;mass\n101;1,250", "decimal"),
        ("ch,mass\n101,1.5\n011,2.5\n110,about 3", "Line 4.*about 3"),
        ("ch,mass\n101,1.5\n011,2,5\n110,3", "Line 3.*decimal comma"),
        ("ch,mass\n011,1\n101,1,5\n110,inf", "Line 3"),
        ("ch sex mass\n101 m 1\n011 2\n110 f 3", "Line 3.*2 cells"),
        ('ch,note\n101,"torn ear\n011,fine\n110,fine', "Line 2.*quote"),
        ("id,date\na,40222\na,40229", "serial"),
        ("id,40222,40229\na,1,0\nb,0,1", "serial"),
        ("id,date\na,13/01/2010\na,01/14/2010", "other order"),
        ("id,date\na,2010-01-13\na,2010-02-30", "Line 3.*not a date"),
        ("1,0,1,5\n0,1,1,2\n1,1,0,3", "freq=-1"),
        ("1,0,1,50\n0,1,1,2\n1,1,0,3", "freq=-1"),
        ("y1,y2,y3\n1,0,1\n0,10,1", "Line 3.*`y2`"),
        ("id,1986,1987*,1988\na,1,0,1\nb,0,1,1", "`1987\\*`.*heading"),
        ("0101 1\n0110 1;", "Line 1.*semicolon"),
        ("ch,sex\n", "no rows"),
        ("", "empty"),
        (b"PK\x03\x04 and no more", "workbook"),
        (b"\x1f\x8b\x08", "gzip"),
    ],
)
def test_traps_are_refused_by_name(content, message):
    with pytest.raises(DataError, match=message):
        read(content)


def test_numbers_in_a_frame_are_not_taken_for_histories():
    with pytest.raises(DataError, match="leading zeros"):
        jcrr.read(pd.DataFrame({"ch": [1010, 110]}))
    with pytest.raises(DataError, match="lost digits"):
        jcrr.read(pd.DataFrame({"ch": [1.1e15, 1010.0]}))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("101 1 0;\n011 0 2;", "levels of `group`"),
        ("ch,sex\n101,Male\n011,male", "Line 3.*case"),
        ("ch,sex\n101,male \n011,male", "spaces"),
        ("id,time,sex\na,1,m\na,2,f", "Line 3.*`a` changes its `sex`"),
        ("id,time\n007,1\n7,2", "leading zeros"),
        ("id,time\na,2001\na,2002\nb,2102", "Line 4.*mistyped"),
        ("ch,mass\n101,-999\n011,2", "`missing`"),
        ("id,y1,y2,yy3\na,1,0,1\nb,0,1,1", "`yy3`"),
        ("y1,y2,y3\n1,0,1\n0,1,1\n1,1,2", "Line 4.*totals"),
        ("id,year,dead\na,2001,0\na,2002,1", "`dead`.*`status`"),
        ("ch,n\n101,4\n011,2", 'freq="n"'),
        ("id,ch\na,101\na,011", "repeats the tag"),
        ("y1,y2,y3\n1,,1\n0,1,0", "Line 2.*not sampled"),
        ("ch,mass\n,(g)\n101,2\n011,3", "units"),
        ("id,May,June,July\na,1,0,1\nb,0,1,0", "`histories`"),
    ],
)
def test_doubts_are_pointed_out_and_kept_in_the_summary(text, message):
    with pytest.warns(JcrrWarning, match=message) as caught:
        data = read(text)
    assert str(caught[0].message) in data.notes


def test_a_missing_file_gets_the_nearest_name(tmp_path):
    (tmp_path / "dipper.inp").write_text("101 1;")
    with pytest.raises(DataError, match=r"Did you mean `dipper\.inp`"):
        jcrr.read(tmp_path / "diper.inp")


def test_a_workbooks_error_cells_are_pointed_out(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["Field notes"])
    sheet = book.create_sheet("birds")
    for row in [("ch", "mass"), ("101", 3.5), ("011", "#DIV/0!"), ("110", "#N/A"), ("111", 2.5)]:
        sheet.append([None] * 25 + list(row))
    book.save(tmp_path / "birds.xlsx")
    with pytest.warns(jcrr.JcrrWarning, match="Row 3, column `mass`, holds `#DIV/0!`"):
        data = jcrr.read(tmp_path / "birds.xlsx")
    np.testing.assert_array_equal(data.static["mass"], [3.5, np.nan, np.nan, 2.5])
