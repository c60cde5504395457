"""Stray, merged, uncomputed and failed cells, in each format."""

import struct
import subprocess
import sys
import zipfile

import numpy as np
import pytest

import jcrr

FORMATS = ["xlsx", "xlsb", "xls", "ods"]
BIRDS = [("ch", "sex", "mass"), ("101", "f", 3.5), ("011", "f", 4.5), ("110", "m", 1.5), ("111", "m", 2.5)]
ERROR, FORMULA = "#DIV/0!", "=1+1"


def birds(changes=(), top=0, left=0):
    cells = {(top + i, left + j): cell for i, row in enumerate(BIRDS) for j, cell in enumerate(row)}
    return {place: cell for place, cell in (cells | dict(changes)).items() if cell is not None}


def write(folder, kind, cells, merged=(), other=None):
    """`merged` has (top, left, bottom, right), and `other` the cells of a second sheet."""
    sheets = {"birds": (cells, merged)} | ({"notes": (other, ())} if other else {})
    {"xlsx": xlsx, "xlsb": xlsb, "xls": xls, "ods": ods}[kind](path := folder / f"birds.{kind}", sheets)
    return path


def xlsx(path, sheets):
    book = pytest.importorskip("openpyxl").Workbook()
    book.remove(book.active)
    for name, (cells, merged) in sheets.items():
        sheet = book.create_sheet(name)
        for (row, column), cell in cells.items():
            sheet.cell(row + 1, column + 1, cell)
        for block in merged:
            sheet.merge_cells(None, *(edge + 1 for edge in block))
    book.save(path)


def xls(path, sheets):
    xlwt = pytest.importorskip("xlwt")
    book = xlwt.Workbook()
    for name, (cells, merged) in sheets.items():
        sheet = book.add_sheet(name)
        for (row, column), cell in cells.items():
            if cell == ERROR:
                sheet.row(row).set_cell_error(column, cell)
            else:
                sheet.write(row, column, xlwt.Formula(cell[1:]) if cell == FORMULA else cell)
        for top, left, bottom, right in merged:
            sheet.merge(top, bottom, left, right)
    book.save(path)


def ods(path, sheets):
    """As LibreOffice writes it, with runs of empty rows and cells."""

    def element(cell, spans):
        if cell == FORMULA:
            return f'<table:table-cell table:formula="of:{cell}"/>'
        kind = f'"float" office:value="{cell}"' if isinstance(cell, float) else '"string"'
        if cell == ERROR:
            kind += ' office:string-value="" calcext:value-type="error" table:formula="of:=1/0"'
        return (
            f"<table:table-cell office:value-type={kind} {spans}><text:p>{cell}</text:p></table:table-cell>"
        )

    body = ""
    for name, (cells, merged) in sheets.items():
        spanned = 'table:number-rows-spanned="{}" table:number-columns-spanned="{}"'
        spans = {(t, a): spanned.format(b - t + 1, z - a + 1) for t, a, b, z in merged}
        empty_rows = '<table:table-row table:number-rows-repeated="{}"><table:table-cell/></table:table-row>'
        body, above = body + f'<table:table table:name="{name}">', -1
        for row in sorted({row for row, _ in cells}):
            body += empty_rows.format(row - above - 1) * (row > above + 1) + "<table:table-row>"
            above, before = row, -1
            for column in sorted(column for own, column in cells if own == row):
                if gap := column - before - 1:
                    body += f'<table:table-cell table:number-columns-repeated="{gap}"/>'
                body, before = body + element(cells[row, column], spans.get((row, column), "")), column
            body += "</table:table-row>"
        body += empty_rows.format(2**20 - above - 1) + "</table:table>"
    spaces = " ".join(
        f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text")
    )
    spaces += ' xmlns:calcext="urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0"'
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        body = f"<office:body><office:spreadsheet>{body}</office:spreadsheet></office:body>"
        archive.writestr("content.xml", f"<office:document-content {spaces}>{body}</office:document-content>")


def xlsb(path, sheets):
    def record(kind, body=b""):
        return bytes([kind] if kind < 128 else [kind & 127 | 128, kind >> 7]) + bytes([len(body)]) + body

    def wide(text):
        return struct.pack("<I", len(text)) + text.encode("utf-16-le")

    book, links = b"", ""
    with zipfile.ZipFile(path, "w") as archive:
        for number, (name, (cells, merged)) in enumerate(sheets.items()):
            book += record(156, struct.pack("<II", 0, number + 1) + wide(f"r{number}") + wide(name))
            links += f'<Relationship Id="r{number}" Target="worksheets/{number}.bin"/>'
            sheet = record(129) + record(148, bytes(16)) + record(145)
            for (row, column), cell in sorted(cells.items()):
                kind = 3 if cell == ERROR else 5 if isinstance(cell, float) else 6
                value = b"\x07" if kind == 3 else struct.pack("<d", cell) if kind == 5 else wide(cell)
                sheet += record(0, struct.pack("<I13x", row)) + record(
                    kind, struct.pack("<II", column, 0) + value
                )
            sheet += record(146) + b"".join(
                record(176, struct.pack("<4I", t, b, a, z)) for t, a, b, z in merged
            )
            archive.writestr(f"xl/worksheets/{number}.bin", sheet + record(130))
        archive.writestr("xl/workbook.bin", book + record(144) + record(157) + record(132))
        archive.writestr("xl/_rels/workbook.bin.rels", f"<Relationships>{links}</Relationships>")
        main = "http://schemas.openxmlformats.org/officeDocument/2006/relationships/officeDocument"
        root = f'<Relationships><Relationship Id="r" Type="{main}" Target="xl/workbook.bin"/></Relationships>'
        archive.writestr("_rels/.rels", root)


CAPPED = """
import resource, sys, jcrr
resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9, 3 * 10**9))
for path in sys.argv[1:]:
    try:
        print(jcrr.read(path).n_animals)
    except jcrr.DataError as error:
        print(error)
"""


def read_within_3_gb(*paths):
    done = subprocess.run([sys.executable, "-c", CAPPED, *paths], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on memory")
def test_a_far_stray_cell_is_named_and_the_advice_works(tmp_path):
    stray, paths = {(0, 0): "Notes", (899_999, 16_249): "x"}, []
    (own := tmp_path / "own").mkdir()
    for kind in ("xlsx", "xlsb", "ods"):
        paths += [write(own, kind, birds(stray)), write(tmp_path, kind, birds(), other=stray)]
    for message, name in zip(read_within_3_gb(*paths), ["birds", "notes"] * 3, strict=True):
        assert message.startswith(f"Sheet `{name}` reaches as far as WZZ900000")
    for path in (paths[1], paths[3]):
        assert jcrr.read(path, sheet="birds").n_animals == 4


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on memory")
@pytest.mark.parametrize(
    ("kind", "corner"), [("xlsx", (999_999, 23)), ("ods", (999_999, 15)), ("xls", (65_535, 255))]
)
def test_the_largest_sheet_that_is_not_refused_fits_in_memory(tmp_path, kind, corner):
    assert read_within_3_gb(write(tmp_path, kind, birds(), other={(0, 0): "Notes", corner: "x"})) == ["4"]


@pytest.mark.parametrize("kind", FORMATS)
@pytest.mark.parametrize(("top", "left"), [(0, 0), (3, 27)])
def test_an_error_cell_is_pointed_out(tmp_path, kind, top, left):
    path = write(tmp_path, kind, birds({(top + 4, left + 2): ERROR}, top, left))
    with pytest.warns(jcrr.JcrrWarning, match=f"Row {top + 5}, column `mass`, holds `#DIV/0!`"):
        np.testing.assert_array_equal(jcrr.read(path).static["mass"], [3.5, 4.5, 1.5, np.nan])


@pytest.mark.parametrize("kind", FORMATS)
def test_merged_cells_share_their_value_but_a_title_stays_a_title(tmp_path, kind):
    cells = birds({(0, 0): "Birds of the valley", (3, 1): None, (5, 1): None}, top=1)
    data = jcrr.read(write(tmp_path, kind, cells, [(0, 0, 0, 2), (2, 1, 3, 1), (4, 1, 5, 1)]))
    assert list(data.static["sex"]) == ["f", "f", "m", "m"]
    assert any("merged" in note and "B3:B4, B5:B6" in note for note in data.notes)


@pytest.mark.parametrize("kind", FORMATS)
def test_merging_for_looks_adds_no_animal_and_no_column(tmp_path, kind):
    cells = {(2 * row, 2 * column): cell for (row, column), cell in birds().items()}
    data = jcrr.read(
        write(tmp_path, kind, cells, [(row, column, row + 1, column + 1) for row, column in cells])
    )
    assert data.n_animals == 4 and list(data.static.columns) == ["sex", "mass"]


@pytest.mark.parametrize("kind", ["xlsx", "ods"])
def test_a_formula_with_no_value_is_refused_among_the_data_and_named_elsewhere(tmp_path, kind):
    with pytest.raises(jcrr.DataError, match="formula but not its value in C3"):
        jcrr.read(write(tmp_path, kind, birds({(2, 2): FORMULA})))
    with pytest.warns(jcrr.JcrrWarning, match="formula but not its value in C6"):
        assert jcrr.read(write(tmp_path, kind, birds({(5, 2): FORMULA}))).n_animals == 4
    assert jcrr.read(write(tmp_path, kind, birds(), other={(0, 0): FORMULA})).n_animals == 4


def test_an_xls_formula_that_may_have_no_value_is_named(tmp_path):
    with pytest.warns(jcrr.JcrrWarning, match="empty text in C3 .* formulas"):
        jcrr.read(write(tmp_path, "xls", birds({(2, 2): FORMULA})))


@pytest.mark.parametrize(
    ("stored", "mass"), [("><f>1+1</f><v>2</v>", 2), (' t="str"><f>""</f><v></v>', np.nan)]
)
def test_a_formula_with_its_value_is_read_without_a_word(tmp_path, stored, mass):
    with (
        zipfile.ZipFile(write(tmp_path, "xlsx", birds())) as old,
        zipfile.ZipFile(tmp_path / "new.xlsx", "w") as new,
    ):
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b' t="n"><v>4.5</v>', stored.encode()))
    np.testing.assert_array_equal(jcrr.read(tmp_path / "new.xlsx").static["mass"], [3.5, mass, 1.5, 2.5])


@pytest.mark.parametrize("kind", FORMATS)
def test_a_cut_file_is_refused(tmp_path, kind):
    path = write(tmp_path, kind, birds())
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(jcrr.DataError, match="damaged"):
        jcrr.read(path)
