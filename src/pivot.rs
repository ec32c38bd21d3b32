//! The paper's algorithm, which is called the *sweep* here: the parametric simplex method on the
//! price, with one state changing its action at each pivot.
//!
//! Under the present policy, `f[i] − λ·g[i]` is the advantage of acting in state `i` at the price
//! `λ`, where `f` and `g` are the paper's marginal reward and marginal resource. The price falls
//! until the advantage of some state `j` reaches zero. That price is the index of `j`, which then
//! switches, and a rank-one update of the tableau gives the next policy's `f` and `g`.
//!
//! The paper's three algorithms are this one loop. They differ only in what the tableau keeps:
//!
//! | algorithm | [`Keep`] | rows | columns | proves indexability |
//! |---|---|---|---|---|
//! | FP, fast pivoting | `Minimal` | of states yet to switch | the same | no |
//! | RP, reduced pivoting | `Reduced` | of states yet to switch | all | yes |
//! | CP, conventional pivoting | `All` | all | all | yes |
//!
//! There is one departure. The paper divides by the pivot `1 + D[j, j]`, where `I + D` is its
//! matrix `A`, and that vanishes if the next policy has two closed classes. So the price is kept in
//! the basis, as in Lemke's method. It is one more entry of `f` and `g`, which become a *point* and
//! a *ray*, and a pivot is
//!
//! ```text
//! c = g / g[j]        f −= f[j]·c        D −= c · D[j, :]        g = ±c − D[:, j]
//! ```
//!
//! This follows the paper's path. At a policy with two classes the ray has a zero for the price,
//! which stays put until one class has been rerouted. Bottom-up, `g` and the price are negated.

mod course;
mod observer;
mod probes;
mod range_ends;
mod ranges;
mod ratio_test;
pub(crate) mod rules;
mod start;
mod tableau;
mod vectors;

pub use course::Direction;
pub(crate) use course::{Course, Stuck, Swept};
pub(crate) use probes::rounding_unit;
pub(crate) use range_ends::RangeEnds;
pub(crate) use start::sweep;
pub(crate) use tableau::{Keep, SparsePlan};

use crate::answer::Recorder;
use crate::kernel::Real;
use crate::runtime::{Job, vectorized};
use course::{Halt, Progress};
use probes::{Pivot, Probes};
use ranges::Ranges;
use ratio_test::RatioTest;
use tableau::{Absorbed, Tableau};
use vectors::Vectors;

impl<T: Real> Sweep<'_, T> {
    /// Follows the optimal policy down the prices, and records which action is better where.
    fn run(&mut self, record: &mut Recorder) -> Result<(), Halt> {
        while let Some(j) = self.choose_next_state() {
            self.prepare_tableau(j)?;
            let step = self.move_to_breakpoint(j);
            self.pivot_on(j)?;
            self.test_ratios(j, step);
            self.record_breakpoint(j, record)?;
            if self.ranges.is_finished {
                return Ok(());
            }
        }
        Ok(self.record_last_range(record)?)
    }

    /// The state whose advantage reaches zero first: the paper's largest ratio `f[j] / g[j]`.
    fn choose_next_state(&mut self) -> Option<usize> {
        self.test.choose(self.vectors.rounded(), self.tableau.guessed())
    }

    /// The tableau delays its updates, so as to make many as one matrix product. This has it make
    /// them when enough are waiting, and tells it which states are likely to follow `j`.
    fn prepare_tableau(&mut self, j: usize) -> Result<(), Halt> {
        // Only CP still has the row of a state that switches back.
        if !self.tableau.holds_row(j) {
            return Err(Stuck::RowDropped.into());
        }
        self.progress.count_pivot(self.job)?;
        match self.tableau.absorb_if_full(self.job)? {
            Absorbed::Applied => {}
            Absorbed::Breakdown => return Err(Stuck::Degenerate.into()),
            Absorbed::FilledIn => return Err(Stuck::FilledIn.into()),
            Absorbed::Afresh(line) => self.vectors.restart(line),
        }
        if self.tableau.will_guess(j) {
            self.test.nearness(self.vectors.rounded(), &mut self.nearness);
        }
        Ok(())
    }

    /// Sets `c`, and moves the point to where state `j` is indifferent. Returns how much that
    /// changed the advantage of `j`, or 0 if the point had just been solved and so lay anywhere.
    fn move_to_breakpoint(&mut self, j: usize) -> f64 {
        let Vectors { point, ray, c, just_solved, .. } = &mut self.vectors;
        let step = point[j];
        let reciprocal = T::of(1.0) / ray[j];
        vectorized!(for ((c, point), &slope) in c.iter_mut().zip(&mut **point).zip(&**ray) {
            *c = (slope * reciprocal).flush();
            *point = *point - step * *c;
        });
        c[j] = T::of(1.0);
        point[j] = T::zero();
        let Some(sizes) = just_solved.take() else { return step.approx() };
        self.probes.restart(
            &sizes,
            (step * reciprocal).approx().abs(),
            self.vectors.rounded().point,
        );
        0.0
    }

    /// Switches state `j`: updates the tableau, and turns the ray to that of the new policy.
    fn pivot_on(&mut self, j: usize) -> Result<(), Halt> {
        let Vectors { ray, c, .. } = &mut self.vectors;
        let side = T::of(self.test.side[j]);
        let row = self.tableau.pivot(j, c, &self.nearness, self.job)?;
        vectorized!(for ((entry, &c), &row) in ray.iter_mut().zip(&**c).zip(row) {
            *entry = rules::turned(side, c, row);
        });
        self.ranges.side_left = side.approx();
        if self.tableau.keep() == Keep::Minimal {
            // FP forgets the state, and so cannot see whether it should ever switch back.
            ray[j] = T::zero();
            self.test.side[j] = 0.0;
        } else {
            ray[j] = side;
            self.test.side[j] = -side.approx();
        }
        Ok(())
    }

    /// Finds how far each state is from switching, and how large the error of that has become.
    fn test_ratios(&mut self, state: usize, step: f64) {
        let multiples = self.tableau.multiples();
        let pivot = Pivot { number: self.progress.pivots, state, step, multiples };
        self.test.run(&mut self.probes, Some(pivot), self.vectors.rounded());
    }
}

/// A sweep under way, in the number type `T`. [`start`] makes one, and [`ranges`] has the two steps
/// that record what it finds.
struct Sweep<'a, T> {
    vectors: Vectors<T>,
    tableau: Tableau<'a, T>,
    test: RatioTest,
    probes: Probes,
    ranges: Ranges<'a>,
    /// By state, how soon it is likely to switch.
    nearness: Vec<f64>,
    progress: Progress,
    job: Job<'a>,
}
