//! Filling large dense matrices quickly, and interruptibly.

use crate::error::Result;
use crate::linalg::{Mat, MatMut};
use crate::model::StageForm;
use crate::real::Real;
use crate::runtime::Context;

/// A matrix whose pages are already mapped. Filled by columns, it would fault them all in the
/// first pass, with the threads clearing the same pages and nobody watching for Ctrl-C.
pub(crate) fn resident<T: Real>(rows: usize, cols: usize, context: Context) -> Result<Mat<T>> {
    const BAND_BYTES: usize = 8 << 20;
    const PAGE_BYTES: usize = 4 << 10;
    let mut matrix = Mat::zeros(rows, cols)?;
    let height = BAND_BYTES.div_ceil(cols * size_of::<T>());
    if rows > height {
        let threads = context.threads_for(f64::INFINITY);
        context.each(threads, matrix.view_mut().bands(height), |(_, mut band), context| {
            for i in 0..band.rows() {
                let pages = band.row(i).iter_mut().step_by(PAGE_BYTES / size_of::<T>());
                pages.for_each(|entry| *entry = T::zero());
            }
            context.check()
        })?;
    }
    Ok(matrix)
}

/// Fills column `i` of `out` with the row that `add` adds to zeros for `i`.
pub(crate) fn transposed<T: Real>(
    form: &StageForm<T>,
    out: MatMut<T>,
    context: Context,
    add: impl Fn(usize, &mut [T]) + Sync,
) -> Result<()> {
    /// Rows built before they are turned: whole cache lines, and little enough to stay cached.
    const BLOCK: usize = 16;
    const STRIP: usize = 8 * BLOCK;
    let n = out.rows();
    let threads = context.threads_for(form.pass_work().max((n * n * BLOCK) as f64));
    context.each(threads, out.strips(STRIP), |(first, strip), context| {
        let mut rows = Mat::zeros(BLOCK.min(strip.cols()), n)?;
        for (offset, mut block) in strip.strips(BLOCK) {
            let mut rows = rows.view_mut().block(0..block.cols(), 0..n);
            for k in 0..rows.rows() {
                rows.row(k).fill(T::zero());
                add(first + offset + k, rows.row(k));
            }
            block.transpose_from(rows.view());
            if n > STRIP {
                context.check()?;
            }
        }
        Ok(())
    })
}
