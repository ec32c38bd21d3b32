//! Splits the text of a log into columns, each as its distinct cells and a code for each row.
//!
//! The cells are those that Python's `csv` module gives in its strict form, which takes several
//! times as long. The `csv` crate cannot serve, since it accepts broken quotes in silence.

use super::results::{Flat, owned};
use crate::runtime::{Error, Result, memory};
use pyo3::{prelude::*, types::PyList, types::PyString};
use std::borrow::Cow;

type Row<'a> = Vec<Cow<'a, str>>;
type Labels<'a> = indexmap::IndexSet<Cow<'a, str>, foldhash::fast::RandomState>;
type Column<'py> = (Bound<'py, PyList>, Flat<u32>);

/// Stands for a cell beyond the end of a short row.
pub const ABSENT: &str = "\0absent";

/// What is left of a text, once so many lines have been read.
struct Text<'a> {
    rest: &'a str,
    lines: usize,
    separator: char,
}

impl<'a> Text<'a> {
    fn read_row(&mut self, row: &mut Row<'a>, has_quotes: bool) -> Result<()> {
        let (line, separator) = (self.lines + 1, self.separator);
        let broken = |why| Error::model("line", &[], format!("{line} has broken quotes ({why})"));
        // The line breaks inside cells, and the separators in those cells.
        let (mut breaks, mut swallowed) = (0, 0);
        // Each of several files that were joined may begin with a byte-order mark.
        self.rest = self.rest.trim_start_matches('\u{feff}');
        row.clear();
        loop {
            let text = self.rest.trim_start_matches(' ');
            // A doubled quote closes one quoted part and opens the next.
            let mut quoted = 0;
            while has_quotes && text[quoted..].starts_with('"') {
                quoted += 2 + text[quoted + 1..].find('"').ok_or_else(|| broken("one is open"))?;
            }
            let plain = text[quoted..].bytes().take_while(|&x| x != separator as u8 && x != b'\n');
            let (cell, rest) = text.split_at(quoted + plain.count());
            let cell = match quoted {
                0 => cell,
                _ if quoted == cell.len() => &cell[1..quoted - 1],
                _ => return Err(broken("text follows the closing one")),
            };
            if quoted > 0 && cell.contains('\n') {
                breaks += cell.matches('\n').count();
                swallowed += cell.matches(separator).count();
            }
            let is_escaped = quoted > 0 && cell.contains('"');
            memory::grow(row, 1)?;
            row.push(if is_escaped { cell.replace("\"\"", "\"").into() } else { cell.into() });
            self.rest = rest.get(1..).unwrap_or("");
            if !rest.starts_with(separator) {
                break;
            }
        }
        self.lines += 1 + breaks;
        let takes_rows = swallowed > 0 && swallowed >= breaks * (row.len() - 1);
        if takes_rows { Err(broken("one cell would take in the rows below")) } else { Ok(()) }
    }
}

/// Returns the header, which follows `lines` lines; the line of each row; and the columns.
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
) -> PyResult<(Row<'a>, Flat<u32>, Vec<Column<'py>>)> {
    let py = limits.py();
    let text = str::from_utf8(text).map_err(|x| Error::model("text", &[], x.to_string()))?;
    let rest = text.splitn(lines + 1, '\n').last().unwrap_or("");
    let mut text = Text { rest, lines, separator };
    let (mut header, mut row, mut ends) = (Row::new(), Row::new(), Vec::new());
    text.read_row(&mut header, true)?;
    let limits: Vec<usize> = limits.call1((&header,))?.extract()?;
    let mut columns = memory::collect(header.iter().map(|_| (Labels::default(), Vec::new())))?;
    while !text.rest.is_empty() {
        text.read_row(&mut row, has_quotes)?;
        if row.iter().skip(header.len()).any(|cell| !cell.trim().is_empty()) {
            let (line, cells, width) = (text.lines, row.len(), header.len());
            let problem = format!("{line} has {cells} cells, but the header has {width}");
            let advice = format!("is a {separator:?} in a cell unquoted?");
            Err(Error::model("line", &[], format!("{problem}; {advice}")))?;
        }
        let cells = row.drain(..).chain(std::iter::repeat(ABSENT.into()));
        for (((labels, codes), cell), &limit) in columns.iter_mut().zip(cells).zip(&limits) {
            if codes.len() == ends.len() {
                labels.try_reserve(1).map_err(|_| memory::refused(labels.len() as u64 * 64))?;
                memory::extend(codes, [labels.insert_full(cell).0 as u32])?;
                if labels.len() == codes.len() && codes.len() > limit {
                    (*labels, *codes) = Default::default();
                }
            }
        }
        memory::extend(&mut ends, [text.lines as u32])?;
        py.check_signals()?;
    }
    let columns = columns.into_iter().map(|(labels, codes)| {
        let list = PyList::empty(py);
        labels.iter().try_for_each(|x| list.append(PyString::from_bytes(py, x.as_bytes())?))?;
        Ok((list, owned(py, codes)))
    });
    Ok((header, owned(py, ends), columns.collect::<PyResult<_>>()?))
}
