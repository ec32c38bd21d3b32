//! Random moves: of one arm, and of many copies at once.

use super::arms::{Arms, Choice};
use crate::runtime::{Result, memory, prefetch};
use fastrand::Rng;
use rand_distr::{Binomial, Distribution};
use std::convert::Infallible;

/// A row of up to this many entries is searched from end to end, which needs no branch.
const SHORT_ROW: usize = 8;

/// The arms' rows as running sums, to draw from.
pub struct Draws<'a> {
    arms: &'a Arms,
    sums: Vec<f64>,
}

impl<'a> Draws<'a> {
    pub fn new(arms: &'a Arms) -> Result<Self> {
        let mut sums = memory::with_capacity(arms.chances.len())?;
        for choice in &arms.choices {
            // A row that is shared has been met before.
            if choice.entries().start == sums.len() {
                sums.extend(running_sums(&arms.chances[choice.entries()]));
            }
        }
        Ok(Self { arms, sums })
    }

    /// In continuous time, the rate of leaving.
    pub fn outflow(&self, choice: &Choice) -> f64 {
        self.sums[choice.entries()].last().copied().unwrap_or(0.0)
    }

    #[inline(always)]
    pub fn next_state(&self, choice: &Choice, random: &mut Rng) -> usize {
        let position = draw(&self.sums[choice.entries()], random);
        if choice.is_full {
            position
        } else {
            self.arms.targets[choice.entries()][position] as usize
        }
    }

    /// Adds to `counts`, by state, where so many `copies` go that make this choice.
    pub fn move_copies(&self, choice: &Choice, copies: u64, counts: &mut [u64], random: &mut Rng) {
        if copies <= choice.entries().len() as u64 {
            (0..copies).for_each(|_| counts[self.next_state(choice, random)] += 1);
        } else {
            scatter(self.arms.row(choice), choice.entries().len(), copies, counts, random);
        }
    }

    /// Asks for the memory that [`Self::next_state`] will read.
    #[inline(always)]
    pub fn expect(&self, choice: &Choice) {
        let entries = choice.entries();
        for place in [entries.start, entries.start + entries.len() / 2, entries.end.wrapping_sub(1)]
        {
            prefetch(self.sums.as_ptr().wrapping_add(place));
        }
        if !choice.is_full {
            prefetch(self.arms.targets.as_ptr().wrapping_add(entries.start));
        }
    }

    /// About how much memory a step of all arms ranges over.
    pub fn bytes(&self) -> usize {
        size_of_val(&self.sums[..]) + size_of_val(&self.arms.choices[..])
    }
}

pub fn running_sums(terms: &[f64]) -> impl Iterator<Item = f64> {
    let mut sum = 0.0;
    terms.iter().map(move |term| {
        sum += term;
        sum
    })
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

/// Adds a multinomial draw to `counts`. `row` has `len` states with positive chances that sum to 1.
pub fn scatter(
    row: impl Iterator<Item = (usize, f64)>,
    len: usize,
    mut copies: u64,
    counts: &mut [u64],
    random: &mut Rng,
) {
    let mut rest = 1.0;
    for (k, (state, chance)) in row.enumerate() {
        let is_last = k + 1 == len || chance >= rest;
        let moved = if is_last { copies } else { binomial(copies, chance / rest, random) };
        counts[state] += moved;
        copies -= moved;
        rest -= chance;
        if copies == 0 {
            break;
        }
    }
}

pub fn binomial(trials: u64, chance: f64, random: &mut Rng) -> u64 {
    Binomial::new(trials, chance).expect("it is a probability").sample(&mut Source(random))
}

/// Our generator, as `rand_distr` wants it.
struct Source<'a>(&'a mut Rng);

impl rand_core::TryRng for Source<'_> {
    type Error = Infallible;

    fn try_next_u32(&mut self) -> std::result::Result<u32, Infallible> {
        Ok(self.0.u32(..))
    }

    fn try_next_u64(&mut self) -> std::result::Result<u64, Infallible> {
        Ok(self.0.u64(..))
    }

    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> std::result::Result<(), Infallible> {
        self.0.fill(bytes);
        Ok(())
    }
}
