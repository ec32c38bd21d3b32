//! Splits the text of a log into columns, each as its distinct cells and a code for each row.
//!
//! The cells are those that Python's `csv` module gives in its strict form, which takes several
//! times as long. The `csv` crate cannot serve, since it accepts broken quotes in silence.

use super::results::{Flat, owned};
use crate::runtime::{Error, Result, memory};
use pyo3::{prelude::*, types::PyList, types::PyString};
use std::borrow::Cow;

type Cells<'a> = Vec<Cow<'a, str>>;
type Labels<'a> = indexmap::IndexSet<Cow<'a, str>, foldhash::fast::RandomState>;
type Column<'py> = (Bound<'py, PyList>, Flat<u32>);

/// Stands for a cell beyond the end of a short row.
pub const ABSENT: &str = "\0absent";
/// In bytes. Anything longer is no row of a log, and its cells would take many times its size.
const LONGEST_ROW: usize = 1 << 24;
/// Coding these a column at a time lets the misses of the cache overlap.
const CELLS_A_BLOCK: usize = 1 << 13;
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

    /// Returns the cells of some more rows of this `width`, and adds their last lines to `ends`.
    fn read_block(&mut self, width: usize, ends: &mut Vec<u32>) -> Result<Cells<'a>> {
        let (mut block, mut row) = (Cells::new(), Cells::new());
        while block.len() < CELLS_A_BLOCK && !self.rest.is_empty() {
            self.read_row(&mut row)?;
            if row.iter().skip(width).any(|cell| !cell.trim().is_empty()) {
                let problem = format!("has {} cells, but the header has {width}", row.len());
                let advice = format!("is a {:?} in a cell unquoted?", char::from(self.separator));
                return Err(fault(self.lines, format!("{problem}; {advice}")));
            }
            row.resize(width, ABSENT.into());
            block.append(&mut row);
            memory::extend(ends, [self.lines as u32])?;
        }
        Ok(block)
    }
}

fn fault(line: usize, problem: String) -> Error {
    Error::model("line", &[], format!("{line} {problem}"))
}

/// Returns the header, which follows `lines` lines; the last line of each row; and the columns.
///
/// `limits` is given the header. It says for each column how many rows it may have without any
/// cell twice. A column that passes its limit comes back empty.
#[pyfunction]
pub fn split_table<'a, 'py>(
    text: &'a [u8],
    lines: usize,
    separator: char,
    has_quotes: bool,
    limits: Bound<'py, PyAny>,
) -> PyResult<(Cells<'a>, Flat<u32>, Vec<Column<'py>>)> {
    let py = limits.py();
    let text = str::from_utf8(text).map_err(|x| Error::model("text", &[], x.to_string()))?;
    let rest = text.splitn(lines + 1, '\n').last().unwrap_or("");
    let mut text = Text { rest, lines, separator: separator as u8, has_quotes: true };
    let (mut header, mut ends) = (Cells::new(), Vec::new());
    text.read_row(&mut header)?;
    text.has_quotes = has_quotes;
    let limits: Vec<usize> = limits.call1((&header,))?.extract()?;
    let mut columns = memory::collect(header.iter().map(|_| (Labels::default(), Vec::new())))?;
    while !text.rest.is_empty() {
        let rows_before = ends.len();
        let mut block = text.read_block(header.len(), &mut ends)?;
        for (k, (labels, codes)) in columns.iter_mut().enumerate() {
            if codes.len() == rows_before {
                let cells = block[k..].iter_mut().step_by(header.len()).map(std::mem::take);
                let bytes = memory::bytes_of::<Cow<str>>(2 * labels.len());
                labels.try_reserve(cells.len()).map_err(|_| memory::refused(bytes))?;
                memory::extend(codes, cells.map(|cell| labels.insert_full(cell).0 as u32))?;
            }
            if labels.len() == codes.len() && codes.len() > limits[k] {
                (*labels, *codes) = Default::default();
            }
        }
        py.check_signals()?;
    }
    let columns = columns.into_iter().map(|(labels, codes)| {
        let list = PyList::empty(py);
        for label in labels {
            list.append(PyString::from_bytes(py, label.as_bytes())?)?;
        }
        Ok((list, owned(py, codes)))
    });
    Ok((header, owned(py, ends), columns.collect::<PyResult<_>>()?))
}
