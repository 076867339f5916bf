import datetime
import zipfile

import numpy as np
import openpyxl
import pytest
import xlwt
from openpyxl.styles import Font
from openpyxl.utils.datetime import MAC_EPOCH

import jaxsim as js
from jaxsim import ModelError
from jaxsim.io import text
from jaxsim.io.tables import workbooks
from jaxsim.io.tables.cells import read_numbers
from jaxsim.io.tables.column import Faults, Spelling
from jaxsim.io.tables.spans import read_durations
from jaxsim.io.tables.stamps import read_instants
from jaxsim.io.tables.table import read_columns

MINUTES = Spelling(time_unit="minutes")
SPACES = " ".join(
    f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"' for name in ("office", "table", "text")
)


def ods_cell(value):
    if value is None or str(value).startswith("<"):
        return value or "<table:table-cell/>"
    if str(value).startswith("="):
        return f'<table:table-cell table:formula="of:{value}"/>'
    if isinstance(value, datetime.timedelta):
        kind, stored = "time", f'time-value="PT{value.total_seconds()}S"'
    elif isinstance(value, datetime.time):
        kind, stored = "time", f'time-value="{value:PT%HH%MM%SS}"'
    elif isinstance(value, datetime.date):
        kind, stored = "date", f'date-value="{value.isoformat()}"'
    elif isinstance(value, bool):
        kind, stored = "boolean", f'boolean-value="{str(value).lower()}"'
    elif isinstance(value, str):
        note = "<office:annotation><text:p>a note</text:p></office:annotation>"
        shown = value.replace(" ", "<text:s/>")
        return (
            f'<table:table-cell office:value-type="string">{note}<text:p>{shown}</text:p></table:table-cell>'
        )
    else:
        kind, stored = "float", f'value="{value}"'
    typed = f'office:value-type="{kind}" office:{stored}'
    return f"<table:table-cell {typed}><text:p>###</text:p></table:table-cell>"


def ods_row(row, repeats=1):
    if isinstance(row, str):
        return row
    cells = "".join(map(ods_cell, row))
    return f'<table:table-row table:number-rows-repeated="{repeats}">{cells}</table:table-row>'


def save_ods(path, settings="", **sheets):
    tables = "".join(
        f'<table:table table:name="{name}">{"".join(map(ods_row, rows))}</table:table>'
        for name, rows in sheets.items()
    )
    body = f"<office:body><office:spreadsheet>{settings}{tables}</office:spreadsheet></office:body>"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr("content.xml", f"<office:document-content {SPACES}>{body}</office:document-content>")
    return path


def save_xlsx(path, change=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    if change:
        change(book)
    book.save(path)
    return path


def save_xls(path, change=None, **sheets):
    book = xlwt.Workbook()
    formats = {datetime.datetime: "d/m/yy h:mm", datetime.date: "d/m/yy", datetime.time: "h:mm:ss"}
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        for number, row in enumerate(rows):
            for place, value in enumerate(row):
                shown = formats.get(type(value), "General")
                if isinstance(value, datetime.timedelta):
                    value, shown = value / datetime.timedelta(1), "[h]:mm:ss"
                sheet.write(number, place, value, xlwt.easyxf(num_format_str=shown))
    if change:
        change(book)
    book.save(path)
    return path


def replace_in_parts(path, old, new):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert any(old in content for content in parts.values())
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content.replace(old, new))


WRITERS = {"xlsx": save_xlsx, "ods": save_ods, "xls": save_xls}
ZIPPED = pytest.mark.parametrize("save", ["xlsx", "ods"], indirect=True)


@pytest.fixture(params=WRITERS)
def save(request, tmp_path):
    return lambda **sheets: WRITERS[request.param](tmp_path / f"log.{request.param}", **sheets)


def ods_time(stored):
    return f'<table:table-cell office:value-type="time" office:time-value="{stored}"/>'


def ods_with(value, **numbers):
    given = "".join(f' table:number-{key.replace("_", "-")}="{n}"' for key, n in numbers.items())
    return ods_cell(value).replace("-cell", f"-cell{given}", 1)


def moments(columns, **spelling):
    clock = read_instants(columns, Spelling(time_unit="minutes", **spelling)).clock
    return clock.astype("datetime64[ns]").astype("datetime64[us]").tolist()


def test_cells_of_every_type_are_read_below_a_title(save):
    stamps = [datetime.datetime(2024, 2, 1), datetime.datetime(2024, 2, 3, 8, 15, 30)]
    lengths = [datetime.timedelta(hours=26), datetime.timedelta(seconds=4.5)]
    rows = [
        [None, stamp, stamp.date(), stamp.time(), length, number, flag]
        for stamp, length, number, flag in zip(stamps, lengths, [1.234, " 7 "], [True, False], strict=True)
    ]
    names = ["came at", "day", "time", "took", "size", "served"]
    path = save(calls=[["Calls, March"], [], [None, *names], rows[0], [], rows[1]])
    stamp, day, time, took, size, served = read_columns(path, *names)
    assert stamp.rows.tolist() == [4, 6]
    assert moments([stamp]) == moments([day, time]) == stamps
    assert read_durations([took], MINUTES).tolist() == [1560, 0.075]
    assert read_numbers(size).tolist() == [1.234, 7]
    assert served.equals(True).tolist() == [True, False]
    with pytest.raises(ModelError, match="decimal mark"):
        read_numbers(size, Spelling(decimal=","))


def test_a_sheet_is_chosen_by_name_or_number(save):
    path = save(Notes=[["remark"], ["none"]], Calls=[["x"], [2]], Empty=[])
    for sheet in ("calls ", 2, "2"):
        assert list(read_columns(path, "x", sheet=sheet)[0].text) == ["2"]
    for sheet, cause in (
        (None, 'sheet "Notes" has no column "x".*sheet = "…" with one of "Calls"'),
        ("Cals", 'no sheet "Cals". Did you mean "Calls"'),
        ("Empty", "is empty"),
    ):
        with pytest.raises(ModelError, match=cause):
            read_columns(path, "x", sheet=sheet)


def test_a_lone_column_needs_no_name(save):
    for rows in ([[1.5], [2]], [[None, "Visits"], [], [None, "time, in minutes"], [None, 1.5], [None, 2]]):
        assert read_numbers(*read_columns(save(a=rows))).tolist() == [1.5, 2]
    with pytest.raises(ModelError, match="choose one"):
        read_columns(save(a=[["a", "b"], [1, 2]]))


def test_error_cells_are_bad_rows_and_totals_and_side_notes_are_not(save):
    faults = Faults()
    path = save(a=[["id", "x"], [1, 2, None, "a note"], [2, "#DIV/0!"], [3, None], ["Total", 2]])
    assert read_numbers(*read_columns(path, "x", faults=faults))[0] == 2
    assert faults.rows.tolist() == [3, 4] and faults.summaries == [5] and "#DIV/0!" in faults.messages[0]


@ZIPPED
def test_a_formula_with_no_stored_value_is_an_error_only_where_it_is_needed(save):
    path = save(a=[["x", "y"], [1, 1], [2, "=A3*2"]])
    assert read_numbers(*read_columns(path, "x")).tolist() == [1, 2]
    with pytest.raises(ModelError, match='row 3, column "y": the formula has no stored value'):
        read_columns(path, "y", faults=Faults())


def test_a_formula_gives_its_stored_value_and_a_styled_blank_is_missing(tmp_path):
    def style(book):
        book["a"]["B3"].font = Font(bold=True)

    xlsx = save_xlsx(tmp_path / "a.xlsx", style, a=[["id", "x"], [1, "=1+1"], [2]])
    with zipfile.ZipFile(xlsx) as archive:
        after = archive.read("xl/worksheets/sheet1.xml").split(b"</f>")[1].split(b"</c>")[0]
    replace_in_parts(xlsx, b"</f>" + after, b"</f><v>7</v>")
    stored = '<table:table-cell table:formula="of:=1+1" office:value-type="float" office:value="7"/>'
    blank = """<table:table-cell table:formula='of:=""'><text:p/></table:table-cell>"""
    for path in (xlsx, save_ods(tmp_path / "a.ods", a=[["id", "x"], [1, stored], [2, blank]])):
        assert list(read_columns(path, "x")[0].text) == ["7", ""]


@pytest.mark.parametrize("is_1904", [False, True])
def test_both_systems_of_dates_and_formats_that_hide_days(tmp_path, is_1904):
    def change(book):
        book.epoch = MAC_EPOCH if is_1904 else book.epoch
        book["a"]["A2"].number_format = book["a"]["B2"].number_format = "h:mm"

    stamp = datetime.datetime(2024, 2, 3, 8, 15)
    came, took = read_columns(save_xlsx(tmp_path / "a.xlsx", change, a=[["a", "b"], [stamp, 1.25]]), "a", "b")
    assert moments([came]) == [stamp]
    assert read_durations([took], MINUTES).tolist() == [30 * 60]


def test_serial_dates_with_no_format_follow_the_system_of_the_workbook(tmp_path):
    rows = [["at", "day", "time"], [43863.34375, 43863, 0.34375]]
    ods = '<table:calculation-settings><table:null-date table:date-value="1904-01-01"/>'
    for path in (
        save_xlsx(tmp_path / "a.xlsx", lambda book: setattr(book, "epoch", MAC_EPOCH), a=rows),
        save_xls(tmp_path / "a.xls", lambda book: setattr(book, "dates_1904", True), a=rows),
        save_ods(tmp_path / "a.ods", f"{ods}</table:calculation-settings>", a=rows),
    ):
        at, day, time = read_columns(path, *rows[0])
        assert moments([at], unit="days") == moments([day, time]) == [datetime.datetime(2024, 2, 3, 8, 15)]


def test_serial_dates_count_from_1900_otherwise(save):
    at = read_columns(save(a=[["at"], [43863.34375]]), "at")
    assert moments(at, unit="days") == [datetime.datetime(2020, 2, 2, 8, 15)]


def test_strict_open_xml_is_read(tmp_path):
    stamp = datetime.datetime(2024, 2, 3, 8, 15)
    path = save_xlsx(tmp_path / "a.xlsx", a=[["x", "y"], [stamp, "=1+1"]])
    for kind, name in (("spreadsheetml", "main"), ("officeDocument", "relationships")):
        usual, strict = f"schemas.openxmlformats.org/{kind}/2006/{name}", f"purl.oclc.org/ooxml/{kind}/{name}"
        replace_in_parts(path, usual.encode(), strict.encode())
    assert moments(read_columns(path, "x")) == [stamp]
    with pytest.raises(ModelError, match="no stored value"):
        read_columns(path, "y")


def test_a_negative_time_is_refused_whatever_it_shows(tmp_path):
    paths = [save_ods(tmp_path / "a.ods", a=[["id", "x"], [1, ods_time("-PT00H05M00S")]])]
    style = xlwt.easyxf(num_format_str="h:mm:ss")
    rows = [["id", "x"], [1]]
    paths += [
        save_xls(tmp_path / "a.xls", lambda book: book.get_sheet(0).write(1, 1, -5 / 1440, style), a=rows)
    ]
    for shown in ("h:mm:ss", "[h]:mm:ss", "d/m/yy h:mm"):

        def change(book, shown=shown):
            book["a"]["B2"].number_format = shown

        paths += [save_xlsx(tmp_path / f"{len(paths)}.xlsx", change, a=[["id", "x"], [1, -5 / 1440]])]
    for path in paths:
        with pytest.raises(ModelError, match='row 2, column "x": "-0:05:00"'):
            read_durations(read_columns(path, "x"), MINUTES)


def test_a_negative_number_with_a_format_is_kept(tmp_path):
    def change(book):
        book["a"]["A2"].number_format = "0.00"

    assert read_numbers(*read_columns(save_xlsx(tmp_path / "a.xlsx", change, a=[["x"], [-0.5]]))) == [-0.5]


@pytest.fixture(params=WRITERS)
def merged(request, tmp_path):
    """Saves rows with areas merged. Each is the first and last row, then column, from 0."""

    def save(rows, *areas):
        def change(book):
            for top, bottom, left, right in areas:
                if request.param == "xls":
                    book.get_sheet(0).merged_ranges.append((top, bottom, left, right))
                else:
                    book["a"].merge_cells(None, top + 1, left + 1, bottom + 1, right + 1)

        path = tmp_path / f"a.{request.param}"
        if request.param != "ods":
            return WRITERS[request.param](path, change, a=rows)
        for top, bottom, left, right in areas:
            spans = {"rows_spanned": bottom - top + 1, "columns_spanned": right - left + 1}
            rows[top][left] = ods_with(rows[top][left], **spans)
        return save_ods(path, a=rows)

    return save


def test_a_merged_cell_counts_in_each_row_that_it_covers(merged):
    rows = [["Talk"], ["topic", "Times"], [None, "talk", "wait"]]
    rows += [["billing", 1, 0], [None, 10, 0], [None, 19, 0], [None, 4, 0], ["sales", 2]]
    path = merged(rows, (0, 0, 0, 2), (1, 2, 0, 0), (1, 1, 1, 2), (3, 5, 0, 0), (7, 7, 1, 2))
    topic, talk, wait = read_columns(path, "topic", "talk", "wait")
    assert list(topic.text) == ["billing"] * 3 + ["", "sales"]
    assert (read_numbers(talk).tolist(), read_numbers(wait)[-1]) == ([1, 10, 19, 4, 2], 2)


def test_a_record_of_several_rows_is_not_counted_twice(merged):
    areas = (1, 2, 0, 0), (1, 2, 1, 1)
    (talk,) = read_columns(merged([["id", "talk"], [1, 5], [], [2, 7]], *areas), "talk")
    assert read_numbers(talk).tolist() == [5, 7]
    with pytest.raises(ModelError, match='row 3.*"talk" are merged.*same record or another'):
        read_columns(merged([["id", "talk", "note"], [1, 5, "a"], [None, None, "b"]], *areas), "talk")


def test_a_hidden_sheet_a_wrong_size_and_a_wrong_suffix_do_no_harm(tmp_path, write):
    def change(book):
        book["b"]["XFD1048576"] = 1
        book["b"].sheet_state = "hidden"
        book.move_sheet("b", -1)

    path = save_xlsx(tmp_path / "a.xlsx", change, a=[["x"], [1], [2]], b=[["x"], [9]])
    replace_in_parts(path, b'"A1:A3"', b'"A1:A2"')
    for found in (path, write(path.read_bytes(), "a.xls"), write("x\n1\n2\n", "text.xls")):
        assert read_numbers(*read_columns(found, "x")).tolist() == [1, 2]


def test_repeated_rows_and_columns_count(tmp_path):
    fives, blanks = (ods_with(value, columns_repeated=n) for value, n in ((5, 30), (None, 10**9)))
    rows = [["a", "b", "x"], ods_row([fives], 2), ods_row([blanks], 1000), [1, 2, 3]]
    (x,) = read_columns(save_ods(tmp_path / "a.ods", a=[*rows, ods_row([None], 10**12)]), "x")
    assert (x.rows.tolist(), read_numbers(x).tolist()) == ([2, 3, 1004], [5, 5, 3])
    with pytest.raises(ModelError, match="over 1,048,576 rows"):
        read_columns(save_ods(tmp_path / "a.ods", a=[["x"], ods_row([1], 10**12)]), "x")


def test_a_tiny_file_that_asks_for_huge_memory_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(workbooks, "_MEMORY", 10**8)
    rows = [["x"], [1]]
    for path in (
        save_xlsx(tmp_path / "a.xlsx", lambda book: book["a"].cell(1 << 20, 1 << 14, 1), a=rows),
        save_xlsx(tmp_path / "b.xlsx", lambda book: book["a"].cell(1 << 20, 90, 1), a=rows),
        save_xls(tmp_path / "c.xls", lambda book: book.get_sheet(0).write(65535, 255, 1), a=rows),
        save_ods(tmp_path / "d.ods", a=[*rows, ods_row([ods_with(5, columns_repeated=10**9)], 10**6)]),
        save_ods(tmp_path / "e.ods", a=[*rows, ods_row(["a" * 50_000], 10**6)]),
    ):
        with pytest.raises(ModelError, match="far from the others.*new workbook"):
            read_columns(path, "x")


@ZIPPED
def test_a_workbook_past_the_limits_is_refused(save, monkeypatch):
    path = save(a=[["x"], [1]])
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("padding.xml", bytes(21 * 10**6))
    with pytest.raises(ModelError, match="unpacks to 21 MB"):
        read_columns(path, "x")
    path = save(a=[["x"], [1]])
    monkeypatch.setattr(text, "MOST_DATA_BYTES", 100)
    with pytest.raises(ModelError, match="unpacks to"):
        read_columns(path, "x")
    with path.open("ab") as file:
        file.truncate(2 * 10**9 + 1)
    with pytest.raises(ModelError, match="limit is 2,000 MB"):
        read_columns(path, "x")


def test_locked_and_foreign_files_get_their_cause(write, tmp_path):
    with pytest.raises(ModelError, match="nor a sound workbook with no password"):
        read_columns(write(b"\xd0\xcf\x11\xe0" + bytes(600), "a.xlsx"), "x")
    for part, cause in (("META-INF/manifest.xml", "has a password"), ("log.csv", "unpack it")):
        with zipfile.ZipFile(tmp_path / "a.ods", "w") as archive:
            archive.writestr(part, "<manifest:encryption-data/>")
        with pytest.raises(ModelError, match=cause):
            read_columns(tmp_path / "a.ods", "x")
    with pytest.raises(ModelError, match="not a workbook"):
        read_columns(write("x\n1\n"), "x", sheet="a")


@ZIPPED
def test_damage_gives_the_same_numbers_or_a_model_error(save, write):
    whole, rng, refused = save(a=[["x"], [1], [2]]).read_bytes(), np.random.default_rng(0), 0
    for place in rng.integers(4, len(whole), 25):
        for content in (whole[:place], whole[:place] + b"\xff" + whole[place + 1 :]):
            try:
                assert read_numbers(*read_columns(write(content, "damaged"), "x")).tolist() == [1, 2]
            except ModelError:
                refused += 1
    assert refused >= 25


def test_a_model_file_names_its_sheet(save, write):
    path = save(Notes=[["none"]], Calls=[["talk", "served"], [2, True], [4, True], [9, False]])
    keys = f'file = "{path.name}", sheet = "Calls", column = "talk", where = {{ served = true }}'
    station = f'arrivals = {{ law = "exponential", mean = 6 }}\nservice = {{ law = "empirical", {keys} }}'
    assert js.load(write(f'kind = "queue"\n[[station]]\n{station}', "model.toml")).services[0].mean == 3
