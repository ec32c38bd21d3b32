"""`whittle-rs plan` takes the same cells from text, a workbook and Parquet."""

import csv
import io
import re
import zipfile
from collections import Counter
from datetime import datetime
from decimal import Decimal
from uuid import UUID

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from call_logs import (
    CLEAN,
    LOG,
    PERSON,
    SO_FAR,
    STEPS,
    WEEK,
    WEEKS,
    by_person,
    workbook,
)
from whittle_rs import ModelError
from whittle_rs._bridge import ABSENT, code_cells, split_table
from whittle_rs._cli.files import parquet


def test_a_sheet_is_chosen_by_name_or_number(plan):
    book = workbook(old=LOG[:80], new=LOG)
    assert plan(book, "--sheet", "NEW")[:2] == plan(book, "--sheet", "2")[:2] == (0, CLEAN)


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_lines_are_counted_through_notes_of_several_lines(plan, ending):
    notes = np.where(LOG.index % 11 == 0, 'said "no",\nthen\n\nyes', "")
    text = LOG.assign(notes=notes).to_csv(index=False, lineterminator="\n")
    assert plan(text.replace("\n", ending).encode())[:2] == (0, CLEAN)
    wrong = (text + "x,2026-01-26,0,5,0,").replace("\n", ending).encode()
    assert f"line {text.count(chr(10)) + 1}: action is '5'" in plan(wrong)[2]


def rows_by_the_csv_module(text, separator, has_quotes):
    """The rows of three cells with their lines, or None if the text must be refused."""
    form = {"delimiter": separator, "quotechar": '"' if has_quotes else None}
    reader = csv.reader(io.StringIO(text), strict=True, skipinitialspace=True, **form)
    try:
        rows = [(reader.line_num, row or [""]) for row in reader][1:]
    except csv.Error:
        return None
    for _, row in rows:
        lost = "".join(cell for cell in row if "\n" in cell)
        takes_rows = separator in lost and lost.count(separator) >= lost.count("\n") * (
            len(row) - 1
        )
        if takes_rows or "".join(row[3:]).strip():
            return None
    return [(line, (row + 2 * [ABSENT])[:3]) for line, row in rows]


@pytest.mark.parametrize(("separator", "has_quotes"), [(",", True), ("\t", True), ("\t", False)])
def test_the_core_splits_text_as_the_csv_module_does(separator, has_quotes):
    random, outcomes = np.random.default_rng(0), Counter()
    regular = ["a", "", " a ", "#", "\\", '"b"', '""', '"c,d"', '"e""f"', 'g"', "\u2028", "\x0c"]
    irregular = [' "h"', ' ""', '"\n"', "i,j", '"k', '"l"m', '"n" ', "\n", '"\u00e9""', 'e""f']
    for _ in range(3000):
        cells = random.choice(2 * regular + irregular, 6)
        text = "x,y,z\n{},{},{}\n{},{},{}".format(*cells).replace(",", separator)
        text += "\n" * random.integers(2)
        try:
            _, lines, cells = split_table(text.encode(), 0, separator, has_quotes, len)
            columns = [code_cells(x, np.arange(len(lines), dtype=np.intp)) for x in cells]
            assert all(len(set(labels)) == len(labels) for labels, _ in columns)
            found = [
                (x, [labels[codes[k]] for labels, codes in columns]) for k, x in enumerate(lines)
            ]
        except ModelError:
            found = None
        assert found == rows_by_the_csv_module(text, separator, has_quotes), text
        outcomes[found is None] += 1
    assert min(outcomes[True], outcomes[False]) > 500


@pytest.mark.parametrize("width", [1, 3, 9000])
def test_the_core_codes_any_rows_of_each_column(width):
    random = np.random.default_rng(0)
    cells = random.integers(500, size=(70_000 // width + 2, width)).astype(str)
    text = "\n".join(map(",".join, cells)).encode()
    header, lines, columns = split_table(text, 0, ",", True, len)
    assert header == list(cells[0]) and list(lines) == list(range(2, len(cells) + 1))
    for share in (0, 0.3, 1):
        rows = np.flatnonzero(random.random(len(lines)) < share)
        for column, written in zip(columns, cells[1:][rows].T.tolist(), strict=True):
            labels, codes = code_cells(column, rows)
            assert labels == list(dict.fromkeys(written)) and [labels[k] for k in codes] == written


def test_a_header_alone_has_no_rows(plan):
    text = LOG[:0].to_csv(index=False)
    for given in (text, text.strip(), text + "\n,,\n" + text, workbook(log=LOG[:0])):
        assert "there are no rows below the header" in plan(given)[2]


@pytest.mark.parametrize(
    "saved", [lambda log: log, pd.DataFrame.to_parquet], ids=["csv", "parquet"]
)
def test_a_row_is_idle_only_if_all_its_cells_are(plan, saved):
    log = LOG.reindex([*range(50), -1, -2, *range(50, len(LOG))]).reset_index(drop=True)
    assert plan(saved(log))[:2] == (0, CLEAN)
    code, _, said = plan(saved(log.assign(note=np.where(log.index == 51, "x", ""))))
    assert code == 2 and re.search("(line 53|row 52): state is ''", said)


@pytest.mark.parametrize("name", ['"state"', ' "state"'])
def test_a_name_may_be_quoted(plan, name):
    assert plan(LOG.to_csv(index=False).replace("state", name, 1))[:2] == (0, CLEAN)


@pytest.mark.parametrize("name", ['state"', '"""state"""'])
def test_a_quote_that_is_part_of_a_name_makes_it_another(plan, name):
    code, _, said = plan(LOG.to_csv(index=False).replace("state", name, 1))
    assert code == 2 and "no header has the column state" in said
    assert plan(LOG.assign(x=0).to_csv(index=False).replace(",x", f",{name}"))[:2] == (0, CLEAN)


def test_a_wide_header_over_short_rows_is_refused_before_it_fills_the_memory(plan):
    header = "state,action," + ",".join(f"x{k}" for k in range(200_000))
    code, _, said = plan(header + "\n" * 5_000_000)
    assert code != 0 and "of memory" in said


@pytest.mark.parametrize("form", ["{}", "P{}", "p-{}"])
def test_plain_ids_need_no_closer_look(plan, monkeypatch, form):
    monkeypatch.delattr("whittle_rs._cli.plan.cells._name")
    code, found, _ = plan(LOG.assign(id=PERSON.map(form.format)))
    assert code == 0 and found[form.format(7)] == CLEAN["Zo\u00eb 7"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_an_endless_line_is_refused(plan, encoding):
    text = LOG.to_csv(index=False)
    assert plan((text + "," * 2**16).encode(encoding))[:2] == (0, CLEAN)
    for endless in ("x" * 2**24 + ",,", ("," + 1023 * " ") * 2**15, '"' + "x\n" * 2**23 + '"'):
        said = plan((text + endless).encode(encoding))[2]
        assert f"line {len(LOG) + 2} is over 16 MiB long" in said
    assert "no header has" in plan(("x" * 2**24 + text).encode(encoding))[2]


def test_names_inside_a_cell_of_two_lines_are_no_header(plan):
    code, _, said = plan('"a,state,action,\nb",c,d,e,f,g\n1,2,3,4,5,6\n')
    assert code == 2 and "no header has the column state" in said


def test_a_stray_quote_is_refused_even_if_a_later_cell_restores_the_width(plan):
    text = 'id,state,action,next,a,b\nann,0,1,1,"k,"c,d"\nann,1,0,0,,\n'
    code, _, said = plan(text)
    assert code == 2 and "line 2 has broken quotes" in said


@pytest.mark.parametrize("closing", ["", 'rim 17"'])
def test_a_stray_quote_swallows_no_rows(plan, closing):
    notes = {50: '"call back', 300: closing}
    lines = LOG.to_csv(index=False, sep="\t").splitlines()
    text = "".join(f"{line}\t{notes.get(k, 'x')}\n" for k, line in enumerate(lines))
    code, found, said = plan(text)
    assert (code, found) == (0, CLEAN) and "line 51 has broken quotes" in said
    assert plan(text.replace("\t", ","))[0] == 2


@pytest.mark.parametrize("closing", ['rim 17"', 'a 17" rim'])
def test_a_stray_quote_is_one_however_far_off_the_next_is(plan, closing):
    notes = {50: '"call back', 300: closing}
    lines = LOG.to_csv(index=False, sep="\t").splitlines()
    text = "".join(f"{line}\t{notes.get(k, 'x' * 70_000)}\n" for k, line in enumerate(lines[:301]))
    code, found, said = plan(text + "\n".join(lines[301:]))
    assert (code, found) == (0, CLEAN) and "line 51 has broken quotes" in said


def sheet_of(log, change):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in [list(log.columns), *log.to_numpy(object).tolist()]:
        book.active.append(row)
    change(book.active)
    book.save(saved)
    return saved.getvalue()


def with_values(book, value, settings='fullCalcOnLoad="1"'):
    """As other programs write formulas."""
    with (
        zipfile.ZipFile(io.BytesIO(book)) as old,
        zipfile.ZipFile(saved := io.BytesIO(), "w") as new,
    ):
        for name in old.namelist():
            text = re.sub(
                r"<f>(\d)</f><v ?/?>(</v>)?", rf"<f>\1</f><v>{value}</v>", old.read(name).decode()
            )
            new.writestr(name, text.replace('fullCalcOnLoad="1"', settings))
    return saved.getvalue()


def test_formulas_count_only_if_they_were_calculated(plan):
    book = sheet_of(LOG.assign(state="=" + LOG["state"].astype(str)), lambda _: None)
    for uncalculated in (
        book,
        with_values(book, "0"),
        with_values(book, "0", 'calcMode="manual" calcOnSave="0"'),
    ):
        code, _, said = plan(uncalculated)
        assert code == 2 and "line 2: state is a formula; it was never calculated" in said
    assert (
        plan(with_values(book, r"\1", ""))[:2] == plan(with_values(book, r"\1"))[:2] == (0, CLEAN)
    )
    assert plan(sheet_of(LOG.assign(unused="=1"), lambda _: None))[:2] == (0, CLEAN)


def test_merged_cells_notes_and_far_formats_change_nothing(plan):
    def decorate(sheet):
        for first in range(2, len(LOG), WEEKS):
            sheet.merge_cells(f"A{first}:A{first + WEEKS - 1}")
        sheet["H3"], sheet["G400"] = "checked", "end"
        sheet["XFD1"].font = sheet["B900"].font = openpyxl.styles.Font(bold=True)

    assert plan(sheet_of(by_person(LOG), decorate))[:2] == (0, CLEAN)


@pytest.mark.parametrize(
    ("form", "shown"),
    [
        *((form, "00012") for form in ("00000", "00000;-00000", "[$-409]00000", "_(#00000_)")),
        ('"P_#"000\\-0', "P_#001-2"),
        ('"P"000\\-0', "P001-2"),
        *((form, "12") for form in ("0.00", "#,000", '"x";00')),
    ],
)
def test_ids_are_written_as_the_workbook_shows_them(plan, form, shown):
    def formatted(sheet):
        for (cell,) in sheet.iter_rows(min_row=2, max_col=1):
            cell.number_format = form

    assert plan(sheet_of(LOG.assign(id=PERSON), formatted))[1][shown] == CLEAN["Zo\u00eb 12"]


def test_ids_that_a_spreadsheet_rounded_are_named(plan):
    for log in (
        LOG.assign(id=[f"{1e17 + k * 1e12:.5E}" for k in PERSON]),
        workbook(log=LOG.assign(id=1e17 + 1e3 * PERSON)),
    ):
        code, _, said = plan(log)
        assert code == 2 and "a spreadsheet has rounded it" in said
    long = 10**15 + 10 * PERSON
    assert "only 15 digits" in plan(workbook(log=LOG.assign(id=long)))[2]
    some = plan(workbook(log=LOG.assign(id=long.where(PERSON > 30, PERSON))))[2]
    assert "id is '1000000000000310'; a spreadsheet keeps only 15 digits" in some
    assert "15 digits" not in plan(LOG.assign(id=long.where(PERSON == 3, PERSON)))[2]


def test_parquet_names_its_rows_and_its_faults(plan):
    assert plan(LOG.astype({"id": "category"}).to_parquet(row_group_size=50))[:2] == (0, CLEAN)
    wrong = LOG.assign(action=LOG["action"].mask(LOG.index == 70, 5))
    assert "row 71: action is '5'" in plan(wrong.to_parquet(row_group_size=50))[2]
    assert "no rows" in plan(LOG[:0].to_parquet())[2]
    zeros = LOG.assign(id=np.where(PERSON, PERSON, np.where(LOG.index % 3, 0.0, -0.0)))
    assert plan(zeros.to_parquet())[:2] == plan(LOG.assign(id=PERSON))[:2]
    assert "'state' twice" in plan(LOG.assign(State=0).to_parquet())[2]


@pytest.mark.parametrize("unit", ["ms", "us", "ns"])
@pytest.mark.parametrize("zone", [None, "UTC", "-03:30"])
def test_timestamps_in_parquet_are_written_out_many_at_a_time(plan, monkeypatch, unit, zone):
    random = np.random.default_rng(0)
    since_midnight = random.integers(10**7, size=len(LOG)) * (WEEK != 1)
    times = pd.to_datetime(LOG["date"]).to_numpy(f"M8[{unit}]") + since_midnight.to_numpy("m8[ms]")

    def saved(times):
        log = pa.Table.from_pandas(STEPS).append_column(
            "date", pa.array(times, pa.timestamp(unit, zone))
        )
        pq.write_table(log.take(random.permutation(len(log))), file := io.BytesIO())
        return file.getvalue()

    monkeypatch.setattr(parquet, "text_of", lambda x: "" if isinstance(x, datetime) else str(x))
    code, found, said = plan(saved(times))
    assert (code, found) == (0, SO_FAR)
    assert f"from {LOG['date'].min()} to {LOG['date'].max()}T" in said
    assert ("Z, a step of 7" in said) == bool(zone)
    times[7] = "NaT"
    assert "date is ''; the value is missing" in plan(saved(times))[2]


def test_a_doubled_column_is_refused_before_any_row_is_read(plan):
    assert "'state' twice, again in place 4" in plan('id,state,action,State\n"broken')[2]


@pytest.mark.parametrize(
    ("family", "details", "name_of"),
    [
        ("large_string", [], str),
        ("string_view", [], str),
        ("binary_view", [], lambda k: bytes([255, k])),
        ("dictionary", [pa.int8(), pa.string()], str),
        ("uuid", [], lambda k: UUID(int=k)),
        ("decimal32", [5], Decimal),
    ],
)
def test_parquet_may_store_its_ids_in_any_type(plan, family, details, name_of):
    if not hasattr(pa, family):
        pytest.skip("this pyarrow is older than the type")
    kind = getattr(pa, family)(*details)
    names = [getattr(name, "bytes", name) for name in map(name_of, PERSON)]
    log = pa.Table.from_pandas(LOG.drop(columns="id")).append_column("id", pa.array(names, kind))
    log = log.append_column("unused", pa.nulls(len(LOG)))
    pq.write_table(log, saved := io.BytesIO(), row_group_size=50)
    expected = {str(name_of(int(name[4:]))): row for name, row in CLEAN.items()}
    assert plan(saved.getvalue())[:2] == (0, expected)
