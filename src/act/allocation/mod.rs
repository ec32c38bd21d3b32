//! Shares a budget among arms, in whole jumps down the ranks that a [policy](super::policy) gives.
//!
//! [`Allocator`] is the rule. The other two find the same actions sooner: [`Threshold`] where
//! every arm that acts uses 1, and [`Standing`] where only one arm changes at a time.

mod listed;
mod standing;
mod threshold;

pub use listed::Listed;
pub use standing::Standing;
pub use threshold::Threshold;

use super::draws::binomial;
use super::policy::{Bidders, Jump, Reach, Round, Rule};
use crate::runtime::{Job, Result, memory};
use fastrand::Rng;
use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap};

/// Resources in tenths must fit a budget in tenths, however their sum was rounded.
pub const BUDGET_SLACK: f64 = 1e-12;

/// Copies that are alike, and take the same action.
#[derive(Clone, Copy)]
pub struct Lot {
    pub bidder: usize,
    pub copies: u64,
    /// Of two jumps of one rank, that of the lower order comes first.
    pub order: u64,
    pub action: usize,
    ceiling: usize,
}

impl Lot {
    pub fn new(bidder: usize, copies: u64, order: u64) -> Self {
        Self { bidder, copies, order, action: 0, ceiling: usize::MAX }
    }
}

/// A lot's next jump. The greatest is granted first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Bid {
    rank: i64,
    order: Reverse<u64>,
    lot: Reverse<usize>,
    action: u32,
}

/// It is reused from round to round.
#[derive(Default)]
pub struct Allocator {
    /// The caller lists the bidders here, and then reads their actions. A lot whose copies take
    /// different actions is divided, and the new ones come last.
    pub lots: Vec<Lot>,
    bids: BinaryHeap<Bid>,
    left: f64,
}

/// What does not change while jumps are granted.
struct Terms<'a, B> {
    round: &'a Round<'a>,
    bidders: &'a B,
    must_pay: bool,
}

impl<B: Bidders> Terms<'_, B> {
    fn reach(&self, lot: &Lot) -> Reach {
        Reach { from: lot.action, ceiling: lot.ceiling, must_pay: self.must_pay }
    }

    /// What a higher action adds to the resource of one copy.
    fn more(&self, lot: &Lot, action: usize) -> f64 {
        let resource = |action: usize| self.bidders.resource(lot.bidder, action).unwrap_or(0.0);
        resource(action) - resource(lot.action)
    }
}

impl Allocator {
    /// Gives the lots their actions. All start at their lowest, whatever that uses. With a generator,
    /// the copies of lots that tie in rank and in order are taken in a random order.
    pub fn allocate(
        &mut self,
        round: &Round,
        bidders: &impl Bidders,
        mut random: Option<&mut Rng>,
        job: Job,
    ) -> Result<()> {
        self.left = round.budget * (1.0 + BUDGET_SLACK);
        for lot in &mut self.lots {
            let (lowest, used) = bidders.first_allowed(lot.bidder, 0).unwrap_or_default();
            lot.action = lowest;
            self.left -= lot.copies as f64 * used;
        }
        if let Rule::Worths { plan: Some(plan), .. } = round.policy.rule {
            self.round_the_plan(plan, round, bidders)?;
            self.climb(&Terms { round, bidders, must_pay: false }, random.as_deref_mut(), job)?;
            self.lots.iter_mut().for_each(|lot| lot.ceiling = usize::MAX);
        }
        self.climb(&Terms { round, bidders, must_pay: round.at_most }, random, job)
    }

    /// Sets the ceilings, so that the arms in each state are as near to the plan as whole arms can be.
    /// The earlier ones get the higher actions.
    fn round_the_plan(
        &mut self,
        plan: &[f64],
        round: &Round,
        bidders: &impl Bidders,
    ) -> Result<()> {
        let cell = |lot: &Lot| {
            let seat = bidders.seat(lot.bidder);
            seat.table + seat.state
        };
        // By state of each arm: how many copies are there, and how many of those have been seen.
        let mut counts = HashMap::<usize, [u64; 2]>::new();
        memory::ensure(memory::bytes_of::<[u64; 8]>(self.lots.len()))?;
        self.lots.iter().for_each(|lot| counts.entry(cell(lot)).or_default()[0] += lot.copies);
        for k in 0..self.lots.len() {
            let seat = bidders.seat(self.lots[k].bidder);
            let share = |action: usize| plan[round.place(seat, action, seat.actions)];
            let [all, seen] = counts.entry(cell(&self.lots[k])).or_default();
            let per_share = *all as f64 / (0..seat.actions).map(share).sum::<f64>();
            let mut higher = 0.0;
            for action in (0..seat.actions).rev() {
                higher += share(action);
                let reached =
                    if action == 0 { *all } else { (higher * per_share - 0.5).ceil() as u64 };
                let copies = reached.saturating_sub(*seen).min(self.lots[k].copies);
                *seen += copies;
                if copies > 0 {
                    let part = self.divide(k, copies)?;
                    self.lots[part].ceiling = action;
                    if part == k {
                        break;
                    }
                }
            }
        }
        Ok(())
    }

    /// Grants jumps while any fits.
    fn climb<B: Bidders>(
        &mut self,
        terms: &Terms<B>,
        mut random: Option<&mut Rng>,
        job: Job,
    ) -> Result<()> {
        let mut bids = std::mem::take(&mut self.bids).into_vec();
        bids.clear();
        memory::grow(&mut bids, self.lots.len())?;
        let mut smallest = f64::INFINITY;
        for (k, lot) in self.lots.iter().enumerate() {
            smallest = smallest.min(smallest_rise(terms.bidders, lot.bidder));
            bids.extend(self.bid(k, terms.round.jump(terms.bidders, lot.bidder, terms.reach(lot))));
        }
        self.bids = bids.into();
        let mut unchecked = 0;
        while smallest <= self.left.max(0.0)
            && let Some(bid) = self.bids.pop()
        {
            job.check_after(1, &mut unchecked)?;
            let ties = |other: &Bid| (other.rank, other.order) == (bid.rank, bid.order);
            if let Some(random) =
                random.as_deref_mut().filter(|_| self.bids.peek().is_some_and(ties))
            {
                let mut tied = vec![bid];
                while self.bids.peek().is_some_and(ties) {
                    memory::extend(&mut tied, self.bids.pop())?;
                }
                let granted = self.draw_among(&tied, terms, random);
                tied.into_iter().zip(granted).try_for_each(|(bid, k)| self.grant(bid, k, terms))?;
            } else {
                let lot = &self.lots[bid.lot.0];
                let copies =
                    spend(&mut self.left, lot.copies, terms.more(lot, bid.action as usize));
                self.grant(bid, copies, terms)?;
            }
        }
        Ok(())
    }

    fn bid(&self, lot: usize, jump: Option<Jump>) -> Option<Bid> {
        let order = Reverse(self.lots[lot].order);
        jump.map(|jump| Bid {
            rank: jump.rank,
            order,
            lot: Reverse(lot),
            action: jump.action as u32,
        })
    }

    /// So many of a lot's copies take its jump, which has been paid for. Both they and the rest bid again.
    fn grant<B: Bidders>(&mut self, bid: Bid, copies: u64, terms: &Terms<B>) -> Result<()> {
        let Terms { round, bidders, .. } = *terms;
        let k = bid.lot.0;
        let lot = self.lots[k];
        if copies < lot.copies {
            let smaller =
                round.smaller_jump(bidders, lot.bidder, terms.reach(&lot), self.left.max(0.0));
            self.bids.extend(self.bid(k, smaller));
        }
        if copies > 0 {
            let moved = self.divide(k, copies)?;
            self.lots[moved].action = bid.action as usize;
            let next = round.jump(bidders, lot.bidder, terms.reach(&self.lots[moved]));
            self.bids.extend(self.bid(moved, next));
        }
        Ok(())
    }

    /// Sets so many of a lot's copies apart, and returns the number of their lot.
    fn divide(&mut self, k: usize, copies: u64) -> Result<usize> {
        let lot = self.lots[k];
        if copies == lot.copies {
            return Ok(k);
        }
        self.lots[k].copies -= copies;
        memory::extend(&mut self.lots, [Lot { copies, ..lot }]).map(|()| self.lots.len() - 1)
    }

    /// Pays for the `tied` jumps as far as they fit, with all their copies in one random order.
    /// Returns how many of each. A fair coin puts each copy in the first half of that order or the
    /// second, and a half is divided again only if the budget runs out inside it.
    fn draw_among<B: Bidders>(
        &mut self,
        tied: &[Bid],
        terms: &Terms<B>,
        random: &mut Rng,
    ) -> Vec<u64> {
        let lot = |k: usize| &self.lots[tied[k].lot.0];
        let more = |k: usize| terms.more(lot(k), tied[k].action as usize);
        let mut granted = vec![0; tied.len()];
        let mut parts = vec![(0..tied.len()).map(|k| (k, lot(k).copies)).collect::<Vec<_>>()];
        while let Some(mut part) = parts.pop() {
            let room = self.left.max(0.0);
            part.retain(|&(k, copies)| copies > 0 && more(k) <= room);
            let wanted: f64 = part.iter().map(|&(k, copies)| copies as f64 * more(k)).sum();
            if part.len() == 1 || wanted <= room {
                part.iter()
                    .for_each(|&(k, copies)| granted[k] += spend(&mut self.left, copies, more(k)));
                continue;
            }
            let first_half = part.iter_mut().map(|(k, copies)| {
                let early = binomial(*copies, 0.5, random);
                *copies -= early;
                (*k, early)
            });
            let first_half = first_half.collect();
            parts.extend([part, first_half]);
        }
        granted
    }
}

/// Pays for as many of the `copies` as fit in what is `left`, at so much `more` each. Returns how many.
fn spend(left: &mut f64, copies: u64, more: f64) -> u64 {
    let fit = if more > 0.0 { copies.min((left.max(0.0) / more) as u64) } else { copies };
    *left -= fit as f64 * more;
    fit
}

/// The least that any jump of a bidder adds to the resource.
#[inline(always)]
fn smallest_rise(bidders: &impl Bidders, bidder: usize) -> f64 {
    let mut smallest = f64::INFINITY;
    let mut below = f64::NEG_INFINITY;
    for resource in (0..bidders.seat(bidder).actions).filter_map(|a| bidders.resource(bidder, a)) {
        smallest = smallest.min(resource - below);
        below = resource;
    }
    smallest
}
