//! Filling large dense matrices quickly, and interruptibly.

use crate::arm::StageForm;
use crate::kernel::{Mat, MatMut, Real, transpose, transpose_rows};
use crate::runtime::{Job, Result};

/// A matrix with anything in it, whose pages are already mapped. Filled by columns, it would fault
/// them all in the first pass, with the threads clearing the same pages and nobody watching for Ctrl-C.
pub fn resident<T: Real>(rows: usize, cols: usize, job: Job) -> Result<Mat<T>> {
    const BAND_BYTES: usize = 8 << 20;
    const PAGE_BYTES: usize = 4 << 10;
    let mut matrix = Mat::unwritten(rows, cols)?;
    let height = BAND_BYTES.div_ceil(cols * size_of::<T>());
    if rows > height {
        let threads = job.threads_for(f64::INFINITY);
        job.each(threads, matrix.view_mut().bands(height), |(_, mut band), job| {
            for i in 0..band.rows() {
                let pages = band.row(i).iter_mut().step_by(PAGE_BYTES / size_of::<T>());
                pages.for_each(|entry| *entry = T::zero());
            }
            job.check()
        })?;
    }
    Ok(matrix)
}

/// Fills column `i` of the square `out` with a multiple of row `i` of `I − Ψa`. `choice` gives the
/// action `a` and the multiple, which is 1, 0 or −1.
pub fn transposed<T: Real>(
    form: &StageForm<T>,
    out: MatMut<T>,
    job: Job,
    choice: impl Fn(usize) -> (usize, f64) + Sync,
) -> Result<()> {
    /// Rows that are turned together: whole cache lines, and few enough to stay cached.
    const BLOCK: usize = 16;
    const STRIP: usize = 8 * BLOCK;
    let n = out.rows();
    let threads = job.threads_for(form.pass_work().max((n * n * BLOCK) as f64));
    job.each(threads, out.strips(STRIP), |(start, strip), job| {
        let mut written = None;
        for (offset, mut block) in strip.strips(BLOCK) {
            let first = start + offset;
            if !turn_plain_rows(form, block.reborrow(), first, &choice) {
                let rows = match &mut written {
                    Some(rows) => rows,
                    None => written.insert(Mat::unwritten(BLOCK.min(n), n)?),
                };
                let mut rows = rows.view_mut().block(0..block.cols(), 0..n);
                for k in 0..rows.rows() {
                    let (action, sign) = choice(first + k);
                    form.write_row(action, first + k, sign, rows.row(k));
                }
                transpose(block, rows.view());
            }
            if n > 4 * STRIP {
                job.check()?;
            }
        }
        Ok(())
    })
}

/// Fills the columns from `first` on straight from the caller's rows, if those are multiples of
/// them. Returns whether they were.
fn turn_plain_rows<T: Real>(
    form: &StageForm<T>,
    block: MatMut<T>,
    first: usize,
    choice: &impl Fn(usize) -> (usize, f64),
) -> bool {
    let states = first..first + block.cols();
    let is_plain = |i: usize| form.plain_row(choice(i).0, i).is_some();
    let Some(mut block) = block.typed::<f64>().filter(|_| states.clone().all(is_plain)) else {
        return false;
    };
    transpose_rows(block.reborrow(), &|k| {
        let i = first + k;
        let (action, sign) = choice(i);
        let row = form.arm.model.matrix(action, i).stored(i, form.states());
        (row, -sign * form.steps[i][action].factor.approx())
    });
    for i in states {
        let (action, sign) = choice(i);
        block.row(i)[i - first] = sign * form.plain_diagonal(action, i).approx();
    }
    true
}
