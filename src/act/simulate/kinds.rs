//! The distinct arms of a simulation, as tables to draw from.

use crate::batch::{Batch, Kind};
use crate::runtime::{Job, Result, memory, prefetch};
use fastrand::Rng;

/// A row of up to this many entries is searched from end to end, which needs no branch.
const SHORT_ROW: usize = 8;

/// Where an arm's choices are in the list of all.
#[derive(Clone, Copy)]
pub(super) struct Place {
    pub first_choice: usize,
    pub states: usize,
    pub actions: usize,
}

/// One action in one state. A forbidden action has the values of another.
#[derive(Clone, Copy)]
#[repr(align(32))]
pub(super) struct Choice {
    pub reward: f64,
    pub resource: f64,
    pub row: Row,
}

#[derive(Clone, Copy)]
pub struct Row {
    /// Its place in the tables of draws.
    start: usize,
    len: u32,
    /// Whether it leads to states 0, 1, 2 and so on, so that no target needs looking up.
    full: bool,
    pub allowed: bool,
}

#[derive(Default)]
pub struct Kinds {
    pub(super) places: Vec<Place>,
    /// By state of all arms, and then by action.
    pub(super) choices: Vec<Choice>,
    /// Running sums of each row's positive entries, and the states that they lead to.
    sums: Vec<f64>,
    targets: Vec<u32>,
    pub(super) continuous: bool,
    pub(super) forbids: bool,
    /// Whether there are only resting, which uses 0, and acting, which uses 1.
    pub(super) counted: bool,
}

impl Kinds {
    /// Validates the arms, which are all in discrete time or all in continuous time.
    pub fn new(batches: &[Batch], job: Job) -> Result<Self> {
        let mut kinds = Self { counted: true, ..Self::default() };
        for batch in batches {
            batch.validate(job)?;
            kinds.continuous |= matches!(batch.kind, Kind::Continuous | Kind::DecisionsInTime);
            kinds.forbids |= batch.forbids();
            kinds.add(batch, job)?;
        }
        Ok(kinds)
    }

    fn add(&mut self, batch: &Batch, job: Job) -> Result<()> {
        let n = batch.states;
        let count = batch.actions.len();
        let first = self.choices.len();
        memory::grow(&mut self.places, batch.count())?;
        memory::grow(&mut self.choices, batch.count().saturating_mul(n * count))?;
        self.counted &= count == 2;
        let varies =
            |a: usize| batch.actions[a].transitions.values().is_some_and(|x| !x.is_shared());
        let shared: Vec<bool> = (0..count).map(|a| !batch.forbids() && !varies(a)).collect();
        let mut actions = Vec::new();
        for k in 0..batch.count() {
            actions.clear();
            actions.extend((0..count).map(|a| batch.action_of(a, k)));
            self.places.push(Place { first_choice: self.choices.len(), states: n, actions: count });
            for (i, a) in (0..n).flat_map(|i| (0..count).map(move |a| (i, a))) {
                job.check_at(self.choices.len())?;
                let taken = (a..count).chain(0..a).find(|&a| actions[a].allows(i)).unwrap_or(a);
                let action = &actions[taken];
                let row = if k > 0 && shared[a] {
                    self.choices[first + i * count + a].row
                } else {
                    self.add_row(n, action.matrix.entries(i, n), taken == a)?
                };
                let [reward, resource] = action.earned(i);
                self.counted &= resource == taken as f64;
                self.choices.push(Choice { reward, resource, row });
            }
        }
        Ok(())
    }

    fn add_row(
        &mut self,
        most: usize,
        entries: impl Iterator<Item = (usize, f64)>,
        allowed: bool,
    ) -> Result<Row> {
        memory::grow(&mut self.sums, most)?;
        memory::grow(&mut self.targets, most)?;
        let start = self.sums.len();
        let mut sum = 0.0;
        let mut full = true;
        for (j, weight) in entries.filter(|&(_, weight)| weight > 0.0) {
            sum += weight;
            full = full && j == self.sums.len() - start;
            self.sums.push(sum);
            self.targets.push(j as u32);
        }
        Ok(Row { start, len: (self.sums.len() - start) as u32, full, allowed })
    }

    #[inline(always)]
    fn sums(&self, row: Row) -> &[f64] {
        &self.sums[row.start..][..row.len as usize]
    }

    /// The sum of a row's positive entries: in continuous time, the rate of leaving.
    pub fn outflow(&self, row: Row) -> f64 {
        self.sums(row).last().copied().unwrap_or(0.0)
    }

    #[inline(always)]
    pub fn next_state(&self, row: Row, random: &mut Rng) -> usize {
        let position = draw(self.sums(row), random);
        if row.full { position } else { self.targets[row.start + position] as usize }
    }

    /// Asks for the memory that [`Self::next_state`] will read.
    #[inline(always)]
    pub fn expect(&self, row: Row) {
        let first = self.sums.as_ptr().wrapping_add(row.start);
        let len = row.len as usize;
        for place in [0, len / 2, len.wrapping_sub(1)] {
            prefetch(first.wrapping_add(place));
        }
        if !row.full {
            prefetch(self.targets.as_ptr().wrapping_add(row.start));
        }
    }

    /// About how much memory a step of all arms ranges over.
    pub fn bytes(&self) -> usize {
        size_of_val(&self.sums[..]) + size_of_val(&self.choices[..])
    }
}

/// A position in a list of running sums, with probability in proportion to its own term.
#[inline(always)]
pub fn draw(sums: &[f64], random: &mut Rng) -> usize {
    let earlier = &sums[..sums.len() - 1];
    let total = sums[sums.len() - 1];
    let point = random.f64() * total;
    if sums.len() <= SHORT_ROW {
        earlier.iter().filter(|&&sum| sum <= point).count()
    } else {
        earlier.partition_point(|&sum| sum <= point)
    }
}
