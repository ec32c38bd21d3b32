//! Backward induction on values that are piecewise linear in the price.
//!
//! All states' values are kept on one falling grid of prices. Its first and last columns are for
//! the prices `±∞`, and hold slopes: a column has a *weight*, 0 for those two and otherwise 1, by
//! which rewards count in it. A new column goes wherever an advantage changes sign.

mod crossings;
mod envelope;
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
    /// A value may overflow, or be lost; or it may bend where two actions meet that were not compared.
    Unsuited,
}

/// A state whose advantage may be flat, or for which digits are lacking. The values are sound all
/// the same.
pub(super) struct Doubt {
    pub state: usize,
    /// The two actions that were compared.
    pub pair: ByAction<usize>,
    /// Its likely index, and a few prices at which the right signs would prove it, if there are
    /// such.
    pub index: f64,
    pub prices: Vec<f64>,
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
    worths: Vec<Vec<f64>>,
    /// The lower and the higher of the two actions that are being compared.
    pair: ByAction<usize>,
    envelope: Vec<envelope::Corner>,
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
    pub fn begin(&mut self, terminal: &[f64], actions: usize) -> Result<()> {
        let n = terminal.len();
        let terminal = terminal.iter().copied();
        self.columns = 0;
        self.worths.resize(actions, Vec::new());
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

    /// Goes back one step, and writes that step's indices, by action from 1 up and state.
    pub(super) fn step(&mut self, aim: Aim, index: &mut [f64], job: Job) -> Result<Option<Stop>> {
        with_simd!(simd => step_back(simd, self, aim, index, job))
    }

    fn make_room(&mut self, n: usize, columns: usize) -> Result<()> {
        if columns + BLOCK <= self.stride && self.values.len() == n * self.stride {
            return Ok(());
        }
        let old = self.stride;
        let stride = (columns + columns / 2 + 2 * BLOCK).next_multiple_of(BLOCK);
        let by_state = self.worths.iter_mut().chain([&mut self.values]).map(|list| (list, n));
        for (list, rows) in by_state.chain([(&mut self.prices, 1), (&mut self.weights, 1)]) {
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
        let rewards = || table.choices(i).iter().map(|choice| choice.earned[REWARD]);
        let worth = rewards().fold(f64::NEG_INFINITY, Lane::max).abs();
        let mut most = Bounds { worth, ..Bounds::default() };
        let mut own = rewards().map(f64::abs).fold(0.0, Lane::max);
        for (action, choice) in table.choices(i).iter().enumerate() {
            let mut sum = Bounds { size: choice.earned.map(f64::abs), ..Bounds::default() };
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

    /// Sets what each action is worth in state `i`.
    #[inline(always)]
    fn weigh<S: Simd>(&mut self, simd: S, i: usize) {
        let zero = Vector::splat(simd, 0.0);
        let stride = self.stride;
        let used = self.columns.next_multiple_of(2 * S::LANES);
        let values = &self.values[..];
        for (action, (choice, out)) in
            self.table.choices(i).iter().zip(&mut self.worths).enumerate()
        {
            let [reward, resource] =
                [zero.same(choice.earned[REWARD]), zero.same(choice.earned[RESOURCE])];
            let (targets, chances) = self.table.slices(i, action);
            let prices = self.prices[..used].chunks_exact(2 * S::LANES);
            let weights = self.weights[..used].chunks_exact(2 * S::LANES);
            let outs = out[i * stride..][..used].chunks_exact_mut(2 * S::LANES);
            for (pair, ((price, weight), out)) in prices.zip(weights).zip(outs).enumerate() {
                let (price, weight) = (read_pair(simd, price), read_pair(simd, weight));
                let mut worth = [zero; 2];
                for k in 0..2 {
                    worth[k] = (reward * weight[k]).minus_product(resource, price[k]);
                }
                for (&j, &chance) in targets.iter().zip(chances) {
                    let next =
                        read_pair(simd, &values[j as usize * stride + 2 * pair * S::LANES..]);
                    for k in 0..2 {
                        worth[k] = worth[k].plus_product(zero.same(chance), next[k]);
                    }
                }
                worth[1].write(out, 1);
                worth[0].write(out, 0);
            }
        }
    }

    /// The columns in which the pair of actions is in doubt in state `i`: from the first in which the lower
    /// is not clearly better to the last in which the higher is not.
    #[inline(always)]
    fn compare<S: Simd>(&self, simd: S, i: usize, error: ByEarning<f64>) -> Range<usize> {
        let zero = Vector::splat(simd, 0.0);
        let mut number = zero;
        let columns = zero.same(self.columns as f64);
        (0..S::LANES).for_each(|lane| number.lanes_mut()[lane] = lane as f64);
        let mut first = columns;
        let mut last = zero.same(-1.0);
        let used = self.columns.next_multiple_of(S::LANES);
        let lower = &self.worths[self.pair[0]][i * self.stride..][..used];
        let higher = &self.worths[self.pair[1]][i * self.stride..][..used];
        let (prices, weights) = (&self.prices[..used], &self.weights[..used]);
        for k in 0..used / S::LANES {
            let error = (zero.same(error[REWARD]) * Vector::read(simd, weights, k))
                .plus_product(zero.same(error[RESOURCE]), Vector::read(simd, prices, k).abs());
            let advantage = Vector::read(simd, higher, k) - Vector::read(simd, lower, k);
            first = first.min((zero - error).above(advantage).select(columns, number));
            last = (advantage.at_most(error) & columns.above(number)).select(number, last);
            number = number + zero.same(S::LANES as f64);
        }
        first.least() as usize..(last.largest() + 1.0) as usize
    }

    /// How much more the higher of the pair is worth.
    #[inline(always)]
    fn advantage(&self, i: usize, column: usize) -> f64 {
        let place = i * self.stride + column;
        self.worths[self.pair[1]][place] - self.worths[self.pair[0]][place]
    }

    /// An amount of each earning, at a column's price.
    #[inline(always)]
    fn amount(&self, amounts: ByEarning<f64>, column: usize) -> f64 {
        self.weights[column] * amounts[REWARD] + self.prices[column].abs() * amounts[RESOURCE]
    }

    #[inline(never)]
    fn measure_drift(&mut self) {
        let table = &self.table;
        let resource = (0..table.states).map(|i| table.most_resource(i)).fold(0.0, f64::max);
        let typical = [self.least.min(RANGE), resource];
        let mut most = 0f64;
        let columns = (0..self.columns).map(|column| ([column; 2], [1.0, 0.0]));
        let inserted = self.insertions.iter().map(|x| ([x.place - 1, x.place], x.shares));
        for ([high, low], shares) in columns.chain(inserted) {
            let (mut least_rise, mut most_rise) = (f64::INFINITY, f64::NEG_INFINITY);
            for row in (0..table.states).map(|i| i * self.stride) {
                let mixed =
                    |list: &[f64]| shares[0] * list[row + high] + shares[1] * list[row + low];
                let best = self.worths.iter().map(|x| mixed(x)).fold(f64::NEG_INFINITY, Lane::max);
                let rise = best - mixed(&self.values);
                least_rise = Lane::min(least_rise, rise);
                most_rise = Lane::max(most_rise, rise);
            }
            let amount =
                shares[0] * self.amount(typical, high) + shares[1] * self.amount(typical, low);
            most = most.max((most_rise - least_rise) / amount);
        }
        self.drift = typical.map(|amount| most * amount);
    }

    /// Inserts the new columns, and makes each state's value the best of its actions'.
    #[inline(always)]
    fn merge<S: Simd>(&mut self, simd: S, n: usize) -> Result<()> {
        self.insertions
            .sort_unstable_by(|a, b| a.place.cmp(&b.place).then(b.price.total_cmp(&a.price)));
        self.insertions.dedup_by_key(|insertion| insertion.price);
        let old = self.columns;
        let new = self.columns + self.insertions.len();
        self.make_room(n, new)?;
        let stride = self.stride;
        let ([rest, act], others) = self.worths.split_first_chunk().expect("it has two actions");
        let rows = rest.chunks_exact(stride).zip(act.chunks_exact(stride)).enumerate();
        for (values, (i, (rest, act))) in self.values.chunks_exact_mut(stride).zip(rows) {
            let mut from = 0;
            for shift in 0..self.insertions.len() + 1 {
                let insertion = self.insertions.get(shift);
                let to = insertion.map_or(old, |insertion| insertion.place);
                // Whole vectors run past the end, onto what is written next.
                for k in (from..to).step_by(S::LANES) {
                    let read = |row: &[f64]| Vector::read(simd, &row[k..][..S::LANES], 0);
                    let mut best = read(rest).max(read(act));
                    for other in others {
                        best = best.max(read(&other[i * stride..]));
                    }
                    best.write(&mut values[k + shift..][..S::LANES], 0);
                }
                if let Some(&Insertion { shares, .. }) = insertion {
                    let mixed = |row: &[f64]| shares[0] * row[to - 1] + shares[1] * row[to];
                    let others = others.iter().map(|other| mixed(&other[i * stride..]));
                    values[to + shift] = others.fold(Lane::max(mixed(rest), mixed(act)), Lane::max);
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
    let n = induction.table.states;
    let unit = induction.unit;
    let drift = induction.drift.map(|drift| drift * earlier as f64);
    induction.offset = induction.offset.max(induction.table.centre.abs());
    // The rewards were rounded with their offset in them, and what that could make is no advantage.
    let blur = 2.0 * input_rounding(1) * induction.offset;
    induction.doubts.clear();
    induction.insertions.clear();
    induction.new_bounds.clear();
    for i in 0..n {
        job.check_after(n * induction.columns, &mut induction.unchecked)?;
        let (bounds, own) = induction.bounds_of(i);
        if bounds.size.iter().any(|&size| size > RANGE || (size > 0.0 && size < 1.0 / RANGE)) {
            return Ok(Some(Stop::Unsuited));
        }
        induction.new_bounds.push(bounds);
        let error =
            EARNINGS.map(|k| 2.0 * bounds.error[k] + if earlier > 0 { drift[k] } else { 0.0 });
        if own > 0.0 {
            induction.least = Lane::min(induction.least, own);
        }
        let margins = envelope::Margins {
            error,
            blurred: [Lane::max(error[REWARD], blur), error[RESOURCE]],
            negligible: bounds.size.map(|size| unit / 2.0 * size),
            promise,
            scale: if own > 0.0 { own } else { induction.least } / induction.table.most_resource(i),
        };
        induction.weigh(simd, i);
        if let Some(stop) = induction.rank_the_actions(simd, i, margins, index) {
            return Ok(Some(stop));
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
