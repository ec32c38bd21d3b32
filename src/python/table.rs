//! Splits the text of a log into columns, and codes the cells of those that are needed.
//!
//! The cells are those that Python's `csv` module gives in its strict form, which takes several
//! times as long. The `csv` crate cannot serve, since it accepts broken quotes in silence.

use super::results::{Flat, owned};
use crate::runtime::{Error, Result, memory};
use indexmap::IndexSet;
use numpy::PyReadonlyArray1;
use pyo3::{prelude::*, types::PyList, types::PyString};
use std::borrow::Cow;

type Cells<'a> = Vec<Cow<'a, str>>;

/// Stands for a cell beyond the end of a short row.
pub const ABSENT: &str = "\0absent";
/// In bytes. Anything longer is no row of a log, and its cells would take many times its size.
const LONGEST_ROW: usize = 1 << 24;
/// A column is its cells end to end, each followed by this byte, which no text in UTF-8 has.
const END_OF_CELL: u8 = 0xff;
const TAKES_ROWS: &str = "one cell would take in the rows below";

/// What is left of a text, once so many lines have been read.
struct Text<'a> {
    rest: &'a str,
    lines: usize,
    separator: u8,
    /// If not, a quote is a character like any other.
    has_quotes: bool,
}

impl<'a> Text<'a> {
    /// Adds the cells of the next row to `row`, which is empty.
    fn read_row(&mut self, row: &mut Cells<'a>) -> Result<()> {
        let Self { rest: whole, lines, separator, has_quotes } = *self;
        let broken = |why| fault(lines + 1, format!("has broken quotes ({why})"));
        // The line breaks inside cells, and the separators in those cells.
        let (mut breaks, mut swallowed) = (0, 0);
        // Each of several files that were joined may begin with a byte-order mark.
        let mut rest = whole.trim_start_matches('\u{feff}');
        loop {
            let text = rest.trim_start_matches(' ');
            // A doubled quote closes one quoted part and opens the next.
            let mut quoted = 0;
            while has_quotes && text[quoted..].starts_with('"') {
                let closing = text[quoted + 1..].bytes().position(|x| x == b'"');
                quoted += 2 + closing.ok_or_else(|| broken("one is never closed"))?;
            }
            let plain = text[quoted..].bytes().take_while(|&x| x != separator && x != b'\n');
            let (cell, after) = text.split_at(quoted + plain.count());
            if whole.len() - after.len() > LONGEST_ROW {
                if cell.contains('\n') && cell.contains(char::from(separator)) {
                    return Err(broken(TAKES_ROWS));
                }
                return Err(fault(lines + 1, format!("is over {} MiB long", LONGEST_ROW >> 20)));
            }
            memory::grow(row, 1)?;
            if quoted == 0 {
                row.push(cell.into());
            } else if quoted < cell.len() {
                return Err(broken("text follows the closing one"));
            } else {
                let cell = &cell[1..quoted - 1];
                if cell.contains('\n') {
                    breaks += cell.matches('\n').count();
                    swallowed += cell.matches(char::from(separator)).count();
                }
                row.push(if cell.contains('"') {
                    cell.replace("\"\"", "\"").into()
                } else {
                    cell.into()
                });
            }
            rest = after.get(1..).unwrap_or("");
            if after.bytes().next() != Some(separator) {
                break;
            }
        }
        (self.rest, self.lines) = (rest, lines + 1 + breaks);
        let takes_rows = swallowed > 0 && swallowed >= breaks * (row.len() - 1);
        if takes_rows { Err(broken(TAKES_ROWS)) } else { Ok(()) }
    }
}

fn fault(line: usize, problem: String) -> Error {
    Error::model("line", &[], format!("{line} {problem}"))
}

/// Returns the header, which follows `lines` lines; the last line of each row; and the columns.
///
/// `check` is given the header before any row is read.
#[pyfunction]
pub fn split_table<'a>(
    text: &'a [u8],
    lines: usize,
    separator: char,
    has_quotes: bool,
    check: Bound<PyAny>,
) -> PyResult<(Cells<'a>, Flat<u32>, Vec<Flat<u8>>)> {
    let py = check.py();
    let text = str::from_utf8(text).map_err(|x| Error::model("text", &[], x.to_string()))?;
    let rest = text.splitn(lines + 1, '\n').last().unwrap_or("");
    let mut text = Text { rest, lines, separator: separator as u8, has_quotes: true };
    let (mut header, mut row, mut ends) = (Cells::new(), Cells::new(), Vec::new());
    text.read_row(&mut header)?;
    text.has_quotes = has_quotes;
    check.call1((&header,))?;
    let width = header.len();
    let mut columns = memory::collect(header.iter().map(|_| Vec::new()))?;
    while !text.rest.is_empty() {
        text.read_row(&mut row)?;
        if row.iter().skip(width).any(|cell| !cell.trim().is_empty()) {
            let problem = format!("has {} cells, but the header has {width}", row.len());
            let advice = format!("is a {separator:?} in a cell unquoted?");
            return Err(fault(text.lines, format!("{problem}; {advice}")).into());
        }
        row.resize(width, ABSENT.into());
        for (column, cell) in columns.iter_mut().zip(row.drain(..)) {
            memory::grow(column, cell.len() + 1)?;
            column.extend_from_slice(cell.as_bytes());
            column.push(END_OF_CELL);
        }
        memory::extend(&mut ends, [text.lines as u32])?;
        py.check_signals()?;
    }
    Ok((header, owned(py, ends), columns.into_iter().map(|cells| owned(py, cells)).collect()))
}

/// Returns the distinct cells in some rising `rows` of a column, and which of them each row has.
#[pyfunction]
pub fn code_cells<'py>(
    column: PyReadonlyArray1<'py, u8>,
    rows: PyReadonlyArray1<isize>,
) -> PyResult<(Bound<'py, PyList>, Flat<u32>)> {
    let (py, labels) = (column.py(), PyList::empty(column.py()));
    let mut wanted = rows.as_slice()?.iter().peekable();
    let mut known = IndexSet::with_hasher(foldhash::fast::RandomState::default());
    let mut codes = memory::with_capacity(wanted.len())?;
    for (row, cell) in (0..).zip(column.as_slice()?.split(|&x| x == END_OF_CELL)) {
        if wanted.next_if_eq(&&row).is_some() {
            let bytes = memory::bytes_of::<&[u8]>(2 * known.len());
            known.try_reserve(1).map_err(|_| memory::refused(bytes))?;
            codes.push(known.insert_full(cell).0 as u32);
            if codes.len().is_multiple_of(1 << 16) {
                py.check_signals()?;
            }
        }
    }
    for label in known {
        labels.append(PyString::from_bytes(py, label)?)?;
    }
    Ok((labels, owned(py, codes)))
}
