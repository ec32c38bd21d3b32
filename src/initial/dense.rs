//! The block solve `D = (M1 − M0) · M⁻¹`, by LU of `Mᵀ`.

use super::{RARELY_VISITED, REFERENCE_MOVES, Values, busier_state, size_of_terms};
use crate::error::Result;
use crate::linalg::{self, Mat, MatMut, MatRef};
use crate::model::StageForm;
use crate::real::{Real, largest, total};
use crate::runtime::simd::vectorized;
use crate::runtime::{Context, Phase};

pub(crate) struct DenseSystem<T> {
    /// The factors of `Mᵀ`; none if the policy freezes every state, so that `I − Ψ` is diagonal
    /// and is inverted as it stands, without a reference state.
    factors: Option<Mat<T>>,
    /// It changes places with the last state, so that the dense border is eliminated last.
    reference: usize,
    pub values: Values<T>,
    /// An estimate of how much `M⁻¹` magnifies rounding.
    pub condition: f64,
}

impl<T: Real> DenseSystem<T> {
    pub fn new(stage: &StageForm<T>, active: &[bool], context: Context) -> Result<Self> {
        if stage.arm.frozen() && stage.leak() > 0.0 && !active.contains(&true) {
            return Ok(Self::diagonal(stage));
        }
        let n = stage.states();
        // The two directions start from different references, and so round differently.
        let mut reference = if active[0] { 0 } else { n - 1 };
        context.enter(Phase::Assembly);
        let mut lu = resident(n, n, context)?;
        for moves_left in (0..=REFERENCE_MOVES).rev() {
            context.enter(Phase::Assembly);
            transposed(
                stage,
                lu.view_mut(),
                context,
                |i, row| {
                    let action = usize::from(active[i]);
                    stage.add_row(action, i, 1.0, row);
                    row[reference] = row[n - 1];
                    row[n - 1] = stage.steps[i][action].length;
                },
                |place| swapped(place, reference, n),
            )?;
            context.enter(Phase::Factorization);
            linalg::factor(lu.view_mut(), context)?;
            if moves_left == 0 || stage.leak() * RARELY_VISITED >= 1.0 {
                break;
            }
            match busier_state(&visits(lu.view())) {
                Some(place) => reference = swapped(place, reference, n),
                None => break,
            }
        }
        context.enter(Phase::Solves);
        Self::solved(stage, active, lu, reference)
    }

    fn diagonal(stage: &StageForm<T>) -> Self {
        let value = |i: usize, k: usize| {
            let step = &stage.steps[i][0];
            let idle = step.earned[k].approx() == 0.0;
            if idle { T::zero() } else { step.earned[k] / (stage.rate * step.length) }
        };
        let relative = [0, 1].map(|k| (0..stage.states()).map(|i| value(i, k)).collect::<Vec<_>>());
        let size = [largest(&relative[0]), largest(&relative[1])];
        let values = Values { relative, level: [T::zero(); 2], size };
        Self { factors: None, reference: stage.states() - 1, values, condition: 1.0 }
    }

    /// Solves for the policy's values; for a probe whose solution shows the condition; and for a
    /// reward at the reference alone, whose values are in proportion to the times to reach it.
    fn solved(stage: &StageForm<T>, active: &[bool], lu: Mat<T>, reference: usize) -> Result<Self> {
        let n = stage.states();
        let mut sides = Mat::zeros(4, n)?;
        sides.view_mut().row(3)[n - 1] = T::of(1.0);
        let mut random = fastrand::Rng::with_seed(0);
        for place in 0..n {
            let i = swapped(place, reference, n);
            let [reward, resource] = stage.steps[i][usize::from(active[i])].earned;
            let probe = T::of(place as f64 / n as f64 + random.f64() - 1.0);
            for (k, side) in [reward, resource, probe].into_iter().enumerate() {
                sides.view_mut().row(k)[place] = side;
            }
        }
        linalg::solve_transposed(lu.view(), sides.view_mut());
        let sides = sides.view();
        let relative = [0, 1].map(|k| {
            let mut values = sides.row(k).to_vec();
            values[n - 1] = T::zero();
            values.swap(reference, n - 1);
            values
        });
        let level = [0, 1].map(|k| sides.row(k)[n - 1]);
        let longest = largest(sides.row(3)) / sides.row(3)[n - 1].approx().abs();
        let size = size_of_terms(stage, active, longest);
        let reciprocals = (0..n).map(|k| lu.view().row(k)[k].approx());
        let condition = reciprocals.chain([1.0]).fold(largest(sides.row(2)), f64::max);
        Ok(Self {
            factors: Some(lu),
            reference,
            values: Values { relative, level, size },
            condition,
        })
    }

    /// The state whose column of `D` is row `place` of [`Self::tableau`], and the reverse.
    pub fn state_at(&self, place: usize) -> usize {
        swapped(place, self.reference, self.values.relative[0].len())
    }

    /// `Dᵀ`, with a last column for the observer of `start`.
    pub fn tableau(&self, stage: &StageForm<T>, start: &[f64], context: Context) -> Result<Mat<T>> {
        let n = stage.states();
        context.enter(Phase::Assembly);
        let mut table = resident(n, n + 1, context)?;
        let inverse_diagonal: Vec<T> = match self.factors {
            Some(_) => Vec::new(),
            None => stage.steps.iter().map(|s| T::of(1.0) / (stage.rate * s[0].length)).collect(),
        };
        transposed(
            stage,
            table.view_mut(),
            context,
            |i, row| {
                let length = if i < n {
                    stage.add_row(1, i, 1.0, row);
                    stage.add_row(0, i, -1.0, row);
                    stage.steps[i][1].length - stage.steps[i][0].length
                } else {
                    row.iter_mut().zip(start).for_each(|(x, &p)| *x = -stage.rate * T::of(p));
                    T::of(-1.0)
                };
                if self.factors.is_some() {
                    row[self.reference] = row[n - 1];
                    row[n - 1] = length;
                } else {
                    vectorized!(for (x, &inverse) in row.iter_mut().zip(&inverse_diagonal) {
                        *x = (*x * inverse).flush();
                    });
                }
            },
            |place| place,
        )?;
        if let Some(lu) = &self.factors {
            context.enter(Phase::Solves);
            linalg::solve(lu.view(), table.view_mut(), context)?;
        }
        Ok(table)
    }
}

fn swapped(k: usize, reference: usize, n: usize) -> usize {
    match k {
        _ if k == reference => n - 1,
        _ if k == n - 1 => reference,
        _ => k,
    }
}

/// A matrix whose pages are already mapped. Filled by columns, it would fault them all in the
/// first pass, with the threads clearing the same pages and nobody watching for Ctrl-C.
fn resident<T: Real>(rows: usize, cols: usize, context: Context) -> Result<Mat<T>> {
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

/// Fills column `place` of `out` with the row that `add` adds to zeros for `state(place)`.
fn transposed<T: Real>(
    stage: &StageForm<T>,
    out: MatMut<T>,
    context: Context,
    add: impl Fn(usize, &mut [T]) + Sync,
    state: impl Fn(usize) -> usize + Sync,
) -> Result<()> {
    /// Rows built before they are turned: whole cache lines, and little enough to stay cached.
    const BLOCK: usize = 16;
    const STRIP: usize = 8 * BLOCK;
    let n = out.rows();
    let threads = context.threads_for(stage.pass_work().max((n * n * BLOCK) as f64));
    context.each(threads, out.strips(STRIP), |(first, strip), context| {
        let mut rows = Mat::zeros(BLOCK.min(strip.cols()), n)?;
        for (offset, mut block) in strip.strips(BLOCK) {
            let mut rows = rows.view_mut().block(0..block.cols(), 0..n);
            for k in 0..rows.rows() {
                rows.row(k).fill(T::zero());
                add(state(first + offset + k), rows.row(k));
            }
            block.transpose_from(rows.view());
            if n > STRIP {
                context.check()?;
            }
        }
        Ok(())
    })
}

/// Expected visits to each place between visits to the last: the null vector of `U`'s other rows.
fn visits<T: Real>(lu: MatRef<T>) -> Vec<T> {
    let n = lu.rows();
    let mut visits = vec![T::of(1.0); n];
    vectorized!(for k in (0..n - 1).rev() {
        visits[k] = -total(&lu.row(k)[k + 1..], &visits[k + 1..], |u, v| u * v).flush();
    });
    visits
}
