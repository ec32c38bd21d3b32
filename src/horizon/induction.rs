//! Backward induction on values that are piecewise linear in the price.
//!
//! All states' values are kept on one falling grid of prices. Its first and last columns are for
//! the prices `±∞`, and hold slopes: a column has a *weight*, 0 for those two and otherwise 1, by
//! which rewards count in it. A new column goes wherever an advantage changes sign.

mod crossings;
mod relative;

use super::{RANGE, centre, table::Table};
use crate::answer::{Witness, accuracy};
use crate::arm::{ByAction, ByEarning, EARNINGS, RESOURCE, REWARD, input_rounding};
use crate::kernel::{Lane, MOST_LANES, Vector};
use crate::runtime::{Job, Result, Simd, memory, with_simd};
use std::ops::Range;

/// Columns that are worked on together.
const BLOCK: usize = 2 * MOST_LANES;

/// What is asked of one step's indices.
#[derive(Clone, Copy)]
pub(super) struct Aim {
    pub promise: f64,
    /// If the data are constant, they are to hold for this many earlier steps too. Unless it is 0, the
    /// values are left as they were.
    pub earlier: usize,
}

/// Why the induction cannot go on.
pub(super) enum Stop {
    NotIndexable(Witness),
    /// A value may overflow, or be lost.
    OutOfRange,
}

/// A state whose advantage may be flat, or for which digits are lacking. The values are sound all
/// the same.
pub(super) struct Doubt {
    pub state: usize,
    /// Its likely index, and a few prices at which the right signs would prove it, if there are
    /// such.
    pub index: f64,
    pub prices: Vec<f64>,
}

impl Doubt {
    fn flat(state: usize) -> Self {
        Self { state, index: f64::NAN, prices: Vec::new() }
    }
}

/// Bounds on one state's value, for each earning: on its terms, and on its error.
#[derive(Clone, Copy, Default)]
struct Bounds {
    size: ByEarning<f64>,
    error: ByEarning<f64>,
    /// The size of its better reward, which adds to the scale of those that lead to it.
    worth: f64,
}

/// A column to be inserted before column `place`: these multiples of that one's neighbour and itself.
#[derive(Clone, Copy)]
struct Insertion {
    place: usize,
    shares: [f64; 2],
    price: f64,
}

/// Rows are `stride` apart, which leaves whole blocks of room. It is reused from arm to arm.
#[derive(Default)]
pub struct Induction {
    /// The arm at the step that is to be taken back.
    pub(super) table: Table,
    columns: usize,
    stride: usize,
    prices: Vec<f64>,
    weights: Vec<f64>,
    /// By state: its value at the next step, and what each action is worth at this one.
    values: Vec<f64>,
    worths: ByAction<Vec<f64>>,
    bounds: Vec<Bounds>,
    new_bounds: Vec<Bounds>,
    insertions: Vec<Insertion>,
    /// The least size of any state's own rewards so far.
    least: f64,
    /// The size of the largest amount that was taken off any step's rewards so far.
    offset: f64,
    /// The rounding of one step, as a share of its terms.
    unit: f64,
    /// Whether to measure the drift: by how much, at the most, the last step changed the differences
    /// between values. With constant data no earlier step changes any advantage by more.
    pub measures: bool,
    drift: ByEarning<f64>,
    unchecked: usize,
    /// The doubts about the step that was taken back last.
    pub(super) doubts: Vec<Doubt>,
}

impl Induction {
    /// Starts from the values after the last step.
    pub fn begin(&mut self, terminal: impl ExactSizeIterator<Item = f64> + Clone) -> Result<()> {
        let n = terminal.len();
        self.columns = 0;
        self.make_room(n, 3)?;
        // With a column at 0, errors are linear in the price between any two columns.
        self.prices[..3].copy_from_slice(&[1.0, 0.0, -1.0]);
        self.weights[..3].copy_from_slice(&[0.0, 1.0, 0.0]);
        self.bounds.clear();
        let offset = centre(terminal.clone());
        for (row, reward) in self.values.chunks_exact_mut(self.stride).zip(terminal) {
            let value = reward - offset;
            row[..3].copy_from_slice(&[0.0, value, 0.0]);
            let worth = value.abs();
            self.bounds.push(Bounds { size: [worth, 0.0], error: [0.0; 2], worth });
        }
        self.columns = 3;
        self.offset = offset.abs();
        self.least = f64::INFINITY;
        self.measures = false;
        self.unit = accuracy::rounding::<f64>(n as f64);
        Ok(())
    }

    /// Goes back one step, and writes that step's indices.
    pub(super) fn step(&mut self, aim: Aim, index: &mut [f64], job: Job) -> Result<Option<Stop>> {
        with_simd!(simd => step_back(simd, self, aim, index, job))
    }

    fn make_room(&mut self, n: usize, columns: usize) -> Result<()> {
        if columns + BLOCK <= self.stride && self.values.len() == n * self.stride {
            return Ok(());
        }
        let old = self.stride;
        let stride = (columns + columns / 2 + 2 * BLOCK).next_multiple_of(BLOCK);
        let [rest, act] = &mut self.worths;
        let lists = [&mut self.values, rest, act, &mut self.prices, &mut self.weights];
        for (list, rows) in lists.into_iter().zip([n, n, n, 1, 1]) {
            let mut longer = memory::zeros(rows * stride)?;
            if self.columns > 0 {
                for i in 0..rows {
                    longer[i * stride..][..self.columns]
                        .copy_from_slice(&list[i * old..][..self.columns]);
                }
            }
            *list = longer;
        }
        self.stride = stride;
        Ok(())
    }

    /// The bounds of state `i` at this step, and the size of its own rewards.
    #[inline(always)]
    fn bounds_of(&self, i: usize) -> (Bounds, f64) {
        let Self { ref table, unit, .. } = *self;
        let earned = table.states[i].earned;
        let [rest, act] = earned[REWARD];
        let mut most = Bounds { worth: rest.max(act).abs(), ..Bounds::default() };
        let mut own = rest.abs().max(act.abs());
        for action in 0..2 {
            let mut sum =
                Bounds { size: EARNINGS.map(|k| earned[k][action].abs()), ..Bounds::default() };
            for (j, weight) in table.row(i, action) {
                let next = &self.bounds[j];
                for k in EARNINGS {
                    sum.size[k] += weight * next.size[k];
                    sum.error[k] += weight * next.error[k];
                }
                sum.worth += weight * next.worth;
            }
            for k in EARNINGS {
                most.size[k] = Lane::max(most.size[k], sum.size[k]);
                most.error[k] = Lane::max(most.error[k], sum.error[k] + unit * sum.size[k]);
            }
            own = Lane::max(own, sum.worth);
        }
        (most, own)
    }

    /// Sets what each action is worth in state `i`. Returns the columns in doubt: from the first in
    /// which resting is not clearly better to the last in which acting is not.
    #[inline(always)]
    fn compare<S: Simd>(&mut self, simd: S, i: usize, error: ByEarning<f64>) -> Range<usize> {
        let table = &self.table;
        let zero = Vector::splat(simd, 0.0);
        let stride = self.stride;
        let earned = table.states[i].earned;
        let mut number = zero;
        let columns = zero.same(self.columns as f64);
        (0..S::LANES).for_each(|lane| number.lanes_mut()[lane] = lane as f64);
        let mut first = columns;
        let mut last = zero.same(-1.0);
        let used = self.columns.next_multiple_of(2 * S::LANES);
        let rows = [table.slices(i, 0), table.slices(i, 1)];
        let prices = self.prices[..used].chunks_exact(2 * S::LANES);
        let weights = self.weights[..used].chunks_exact(2 * S::LANES);
        let values = &self.values[..];
        let [rest, act] = &mut self.worths;
        let outs = [&mut rest[i * stride..][..used], &mut act[i * stride..][..used]];
        for (pair, (price, weight)) in prices.zip(weights).enumerate() {
            let (price, weight) = (read_pair(simd, price), read_pair(simd, weight));
            let mut worths = [[zero; 2]; 2];
            for (action, worth) in worths.iter_mut().enumerate() {
                for k in 0..2 {
                    let reward = zero.same(earned[REWARD][action]) * weight[k];
                    worth[k] = reward.minus_product(zero.same(earned[RESOURCE][action]), price[k]);
                }
                for (&j, &chance) in rows[action].0.iter().zip(rows[action].1) {
                    let next =
                        read_pair(simd, &values[j as usize * stride + 2 * pair * S::LANES..]);
                    for k in 0..2 {
                        worth[k] = worth[k].plus_product(zero.same(chance), next[k]);
                    }
                }
                for k in 0..2 {
                    worth[k].write(outs[action], 2 * pair + k);
                }
            }
            for k in 0..2 {
                let error = (zero.same(error[REWARD]) * weight[k])
                    .plus_product(zero.same(error[RESOURCE]), price[k].abs());
                let advantage = worths[1][k] - worths[0][k];
                first = first.min((zero - error).above(advantage).select(columns, number));
                last = (advantage.at_most(error) & columns.above(number)).select(number, last);
                number = number + zero.same(S::LANES as f64);
            }
        }
        first.least() as usize..(last.largest() + 1.0) as usize
    }

    #[inline(always)]
    fn advantage(&self, i: usize, column: usize) -> f64 {
        self.worths[1][i * self.stride + column] - self.worths[0][i * self.stride + column]
    }

    /// An amount of each earning, at a column's price.
    #[inline(always)]
    fn amount(&self, amounts: ByEarning<f64>, column: usize) -> f64 {
        self.weights[column] * amounts[REWARD] + self.prices[column].abs() * amounts[RESOURCE]
    }

    #[inline(never)]
    fn measure_drift(&mut self) {
        let table = &self.table;
        let resource = table.states.iter().map(|state| state.most_resource).fold(0.0, f64::max);
        let typical = [self.least.min(RANGE), resource];
        let mut most = 0f64;
        let columns = (0..self.columns).map(|column| ([column; 2], [1.0, 0.0]));
        let inserted = self.insertions.iter().map(|x| ([x.place - 1, x.place], x.shares));
        for ([high, low], shares) in columns.chain(inserted) {
            let (mut least_rise, mut most_rise) = (f64::INFINITY, f64::NEG_INFINITY);
            for row in (0..table.states.len()).map(|i| i * self.stride) {
                let mixed =
                    |list: &[f64]| shares[0] * list[row + high] + shares[1] * list[row + low];
                let rise =
                    Lane::max(mixed(&self.worths[0]), mixed(&self.worths[1])) - mixed(&self.values);
                least_rise = Lane::min(least_rise, rise);
                most_rise = Lane::max(most_rise, rise);
            }
            let amount =
                shares[0] * self.amount(typical, high) + shares[1] * self.amount(typical, low);
            most = most.max((most_rise - least_rise) / amount);
        }
        self.drift = typical.map(|amount| most * amount);
    }

    /// Inserts the new columns, and makes each state's value the better of its actions'.
    #[inline(always)]
    fn merge<S: Simd>(&mut self, simd: S, n: usize) -> Result<()> {
        self.insertions
            .sort_unstable_by(|a, b| a.place.cmp(&b.place).then(b.price.total_cmp(&a.price)));
        self.insertions.dedup_by_key(|insertion| insertion.price);
        let old = self.columns;
        let new = self.columns + self.insertions.len();
        self.make_room(n, new)?;
        let rows =
            self.worths[0].chunks_exact(self.stride).zip(self.worths[1].chunks_exact(self.stride));
        for (values, (rest, act)) in self.values.chunks_exact_mut(self.stride).zip(rows) {
            let mut from = 0;
            for shift in 0..self.insertions.len() + 1 {
                let insertion = self.insertions.get(shift);
                let to = insertion.map_or(old, |insertion| insertion.place);
                // Whole vectors run past the end, onto what is written next.
                for k in (from..to).step_by(S::LANES) {
                    let read = |row: &[f64]| Vector::read(simd, &row[k..][..S::LANES], 0);
                    read(rest).max(read(act)).write(&mut values[k + shift..][..S::LANES], 0);
                }
                if let Some(&Insertion { shares, .. }) = insertion {
                    let mixed = |row: &[f64]| shares[0] * row[to - 1] + shares[1] * row[to];
                    values[to + shift] = Lane::max(mixed(rest), mixed(act));
                }
                from = to;
            }
        }
        let mut to = old;
        for (shift, insertion) in self.insertions.iter().enumerate().rev() {
            (insertion.place..to).rev().for_each(|k| self.prices[k + shift + 1] = self.prices[k]);
            self.prices[insertion.place + shift] = insertion.price;
            to = insertion.place;
        }
        self.weights[old - 1..new].fill(1.0);
        self.weights[new - 1] = 0.0;
        self.columns = new;
        Ok(())
    }
}

/// The first two vectors of `values`.
#[inline(always)]
fn read_pair<S: Simd>(simd: S, values: &[f64]) -> [Vector<S>; 2] {
    // Reading the second vector first leaves one check of the length.
    let second = Vector::read(simd, values, 1);
    [Vector::read(simd, values, 0), second]
}

#[inline(always)]
fn step_back<S: Simd>(
    simd: S,
    induction: &mut Induction,
    Aim { promise, earlier }: Aim,
    index: &mut [f64],
    job: Job,
) -> Result<Option<Stop>> {
    let n = index.len();
    let unit = induction.unit;
    let drift = induction.drift.map(|drift| drift * earlier as f64);
    induction.offset = induction.offset.max(induction.table.centre.abs());
    // The rewards were rounded with their offset in them, and what that could make is no advantage.
    let blur = 2.0 * input_rounding(1) * induction.offset;
    induction.doubts.clear();
    induction.insertions.clear();
    induction.new_bounds.clear();
    for (i, index) in index.iter_mut().enumerate() {
        job.check_after(n * induction.columns, &mut induction.unchecked)?;
        let state = induction.table.states[i];
        let (bounds, own) = induction.bounds_of(i);
        if bounds.size.iter().any(|&size| size > RANGE || (size > 0.0 && size < 1.0 / RANGE)) {
            return Ok(Some(Stop::OutOfRange));
        }
        induction.new_bounds.push(bounds);
        let error =
            EARNINGS.map(|k| 2.0 * bounds.error[k] + if earlier > 0 { drift[k] } else { 0.0 });
        let blurred = [Lane::max(error[REWARD], blur), error[RESOURCE]];
        let mut doubt = induction.compare(simd, i, blurred);
        if own > 0.0 {
            induction.least = Lane::min(induction.least, own);
        }
        if !state.has_choice() {
            *index = state.forced_index();
            continue;
        }
        let scale = if own > 0.0 { own } else { induction.least } / state.most_resource;
        let negligible = bounds.size.map(|size| unit / 2.0 * size);
        let mut may_be_flat = false;
        if blurred != error {
            let scale = scale + induction.offset / state.most_resource;
            may_be_flat = induction.may_be_flat(i, &doubt, blurred, promise, scale);
            doubt = induction.narrowed(i, doubt, error);
        }
        let found = induction.index(i, doubt, error, negligible, promise, scale);
        match if may_be_flat { Err(Doubt::flat(i)) } else { found } {
            Ok(found) => *index = found,
            Err(doubt) => match induction.witness(i, blurred, scale) {
                Some(witness) => return Ok(Some(Stop::NotIndexable(witness))),
                None => {
                    *index = doubt.index;
                    induction.doubts.push(doubt);
                }
            },
        }
    }
    if earlier > 0 {
        return Ok(None);
    } else if induction.measures {
        induction.measure_drift();
    }
    std::mem::swap(&mut induction.bounds, &mut induction.new_bounds);
    induction.merge(simd, n).map(|()| None)
}
