//! The relaxed problem as a linear programme, for a general solver.
//!
//! A variable is how many arms take one action in one state at one step. The first rows are the
//! steps' uses of the resource. Each later one says that a state's arms at a step are those that
//! came there. States that no arm can have reached are left out.

use super::Span;
use crate::act::arms::{Arms, Place};
use crate::runtime::{Job, Result, memory};

const UNREACHED: i64 = -1;

#[derive(Default)]
pub struct Linear {
    /// By variable: its discounted reward, and its place in a table of the span.
    pub gains: Vec<f64>,
    pub places: Vec<i64>,
    /// The nonzero entries of the matrix.
    pub rows: Vec<i64>,
    pub columns: Vec<i64>,
    pub values: Vec<f64>,
    /// By row: what it must add up to. The steps' budgets are left at 0.
    pub sums: Vec<f64>,
}

impl Arms {
    /// The span's prices and softness play no part.
    pub fn linear(&self, span: Span, job: Job) -> Result<Linear> {
        let mut linear = Linear { sums: memory::zeros(span.discounts.len())?, ..Linear::default() };
        for &place in &self.places {
            self.add_arm(&mut linear, span, place, job)?;
        }
        Ok(linear)
    }

    fn add_arm(&self, linear: &mut Linear, span: Span, place: Place, job: Job) -> Result<()> {
        let n = place.states;
        let mut weight = 1.0;
        // By state: its row at this step, and at the next.
        let mut now = memory::filled(UNREACHED, n)?;
        let mut next = memory::filled(UNREACHED, n)?;
        for (row, &count) in now.iter_mut().zip(place.part(span.start)) {
            *row = if count > 0.0 { linear.add_row(count)? } else { UNREACHED };
        }
        for (t, &discount) in span.discounts.iter().enumerate() {
            job.check()?;
            let reached = (0..n).filter(|&i| now[i] != UNREACHED);
            for (i, a) in reached.flat_map(|i| (0..place.actions).map(move |a| (i, a))) {
                let k = place.at_step(span.first + t) + i * place.actions + a;
                let choice = self.choices[k];
                let mut later = 0.0;
                if !choice.is_allowed() {
                    continue;
                }
                linear.add_entry(t as i64, choice.resource)?;
                linear.add_entry(now[i], 1.0)?;
                if t + 1 == span.discounts.len() {
                    later = discount * self.mean(&choice, place.part(span.terminal));
                } else {
                    for (j, chance) in self.row(&choice) {
                        if next[j] == UNREACHED {
                            next[j] = linear.add_row(0.0)?;
                        }
                        linear.add_entry(next[j], -chance)?;
                    }
                }
                let at = place.in_table(span.discounts.len()).start + t * place.width() + a * n + i;
                linear.end_variable(weight * (choice.reward + later), at)?;
            }
            std::mem::swap(&mut now, &mut next);
            next.fill(UNREACHED);
            weight *= discount;
        }
        Ok(())
    }
}

impl Linear {
    fn add_row(&mut self, sum: f64) -> Result<i64> {
        memory::extend(&mut self.sums, [sum]).map(|()| self.sums.len() as i64 - 1)
    }

    fn add_entry(&mut self, row: i64, value: f64) -> Result<()> {
        if value == 0.0 {
            return Ok(());
        }
        memory::extend(&mut self.rows, [row])?;
        memory::extend(&mut self.columns, [self.gains.len() as i64])?;
        memory::extend(&mut self.values, [value])
    }

    fn end_variable(&mut self, gain: f64, place: usize) -> Result<()> {
        memory::extend(&mut self.gains, [gain])?;
        memory::extend(&mut self.places, [place as i64])
    }
}
