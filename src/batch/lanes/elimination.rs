//! The steps of a sparse LU that serve every policy of every arm of a pattern.

use super::pattern::Pattern;
use crate::kernel::{Ordering, Rows};
use crate::runtime::{Job, Result};
use std::collections::BTreeMap;

/// The matrix is a list of *cells*: the pattern's slots, and then the fill. Rows are eliminated one
/// after another, and the lists are in that order.
#[derive(Default)]
pub(super) struct Elimination {
    pub cells: usize,
    pub rows: Vec<Row>,
    /// The entries left of the diagonal, and those right of it.
    pub left: Vec<Left>,
    pub right: Vec<Entry>,
    /// For each entry on the left: the cells that its multiples of other cells are added to.
    pub products: Vec<Product>,
}

/// A state, and how many entries it has on each side.
#[derive(Clone, Copy)]
pub(super) struct Row {
    pub state: u32,
    pub left: u32,
    pub right: u32,
}

#[derive(Clone, Copy)]
pub(super) struct Entry {
    pub column: u32,
    pub cell: u32,
}

#[derive(Clone, Copy)]
pub(super) struct Left {
    pub entry: Entry,
    pub products: u32,
}

#[derive(Clone, Copy)]
pub(super) struct Product {
    pub target: u32,
    pub source: u32,
}

impl Elimination {
    /// `None` if it would take more than this many products.
    pub fn new(pattern: &Pattern, n: usize, most: usize, job: Job) -> Result<Option<Self>> {
        let links = Rows::of(n, pattern.len(), job, |i| pattern.row(i).map(|(_, j)| (j, ())))?;
        let Ordering { states, places, .. } = Ordering::new(links, job)?;
        let mut steps = Self { cells: pattern.len(), ..Self::default() };
        let mut starts = vec![0];
        for (place, &state) in states.iter().enumerate() {
            job.check()?;
            let entries = pattern.row(state as usize).skip(1);
            // By place of its column: the cell of each entry.
            let mut row: BTreeMap<_, _> =
                entries.map(|(slot, j)| (places[j] as usize, slot as u32)).collect();
            let entry = |(k, cell): (usize, u32)| Entry { column: states[k], cell };
            let before = steps.left.len();
            while let Some((k, cell)) =
                row.first_entry().filter(|x| *x.key() < place).map(|x| x.remove_entry())
            {
                let made = steps.products.len();
                let pivot_row = &steps.right[starts[k]..starts[k + 1]];
                for above in pivot_row.iter().filter(|above| above.column != state) {
                    let column = places[above.column as usize] as usize;
                    let target = *row.entry(column).or_insert(steps.cells as u32);
                    steps.cells = steps.cells.max(target as usize + 1);
                    steps.products.push(Product { target, source: above.cell });
                }
                let products = (steps.products.len() - made) as u32;
                steps.left.push(Left { entry: entry((k, cell)), products });
            }
            if steps.products.len() > most {
                return Ok(None);
            }
            let left = (steps.left.len() - before) as u32;
            steps.rows.push(Row { state, left, right: row.len() as u32 });
            steps.right.extend(row.into_iter().map(entry));
            starts.push(steps.right.len());
        }
        Ok(Some(steps))
    }
}
