//! The policies that the core follows by itself. Each says which jump an arm would take next.
//!
//! An arm starts at its lowest allowed action, and a *jump* takes it to a higher one. The
//! [allocator](super::allocation) grants jumps in the order of their ranks.

use crate::kernel::priority_rank;
use fastrand::Rng;

/// A gain within this share of the price may be nothing but the rounding of the price's own term.
pub const NO_GAIN: f64 = 1e-9;
/// Priorities of this size can tell any two turns apart.
const FIRST_TURN: f64 = (1u64 << 52) as f64;
/// The fractional part of the golden ratio. Its multiples spread evenly along any run of turns.
const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;

/// What the rows of a policy's table mean.
#[derive(Clone, Copy)]
pub enum Rule<'a> {
    /// For each action from 1 up, the priority of taking it or a higher one. Actions of equal priority
    /// are one jump, and an arm whose jump does not fit gets no more.
    Priorities,
    /// Such priorities, drawn afresh whenever the arms are chosen. There is no table.
    Random,
    /// The actions of two policies for one arm. A `share` of the arms follow the second, and the rest
    /// the first. Earlier arms have their way, and later ones make up the budget.
    Turns { share: f64 },
    /// What each action is worth, with the resource paid for at the step's price. A jump's rank is its
    /// gain for each unit of the resource. In place of one that does not fit, an arm offers a smaller
    /// one that pays. A `plan` is a table like that one, of the proportions in which the arms in a
    /// state are first to take the actions.
    Worths { prices: &'a [f64], plan: Option<&'a [f64]> },
}

#[derive(Clone, Copy)]
pub struct Policy<'a> {
    pub rule: Rule<'a>,
    /// For each arm: by step if `by_step`, then by row, and then by state.
    pub table: &'a [f64],
    pub by_step: bool,
    /// Whether ties go at random, and not to the earlier arm.
    pub random_ties: bool,
}

/// An arm in its present state, as a policy sees it.
#[derive(Clone, Copy)]
pub struct Seat {
    /// Where the arm's numbers begin in the policy's table.
    pub table: usize,
    pub states: usize,
    pub actions: usize,
    pub state: usize,
    /// Its position among the arms.
    pub turn: usize,
}

/// Those who want the budget: arms, or the copies of an arm that are in one state.
pub trait Bidders {
    fn seat(&self, bidder: usize) -> Seat;
    /// `None` if the action is forbidden.
    fn resource(&self, bidder: usize, action: usize) -> Option<f64>;

    /// The lowest action from `from` up that is allowed, with its resource.
    #[inline(always)]
    fn first_allowed(&self, bidder: usize, from: usize) -> Option<(usize, f64)> {
        (from..self.seat(bidder).actions).find_map(|a| Some((a, self.resource(bidder, a)?)))
    }
}

#[derive(Clone, Copy)]
pub struct Jump {
    pub rank: i64,
    pub action: usize,
    /// What it adds to the resource.
    pub more: f64,
}

/// Which jumps an arm may offer.
#[derive(Clone, Copy)]
pub struct Reach {
    pub from: usize,
    pub ceiling: usize,
    pub must_pay: bool,
}

/// One sharing of a budget.
#[derive(Clone, Copy)]
pub struct Round<'a> {
    pub policy: Policy<'a>,
    pub step: usize,
    pub budget: f64,
    /// Whether to leave the budget unspent rather than take a jump that does not pay.
    pub at_most: bool,
    /// It stands for all this round's random priorities. Without it they are all equal, and so leave
    /// the choice to the order of ties.
    pub seed: Option<u64>,
}

impl Round<'_> {
    /// The place of a seat's number in one `row` of the table, which has so many `rows`.
    #[inline(always)]
    pub fn place(&self, seat: Seat, row: usize, rows: usize) -> usize {
        let step = if self.policy.by_step { self.step } else { 0 };
        seat.table + (step * rows + row) * seat.states + seat.state
    }

    /// The priority of taking `action`, which is at least 1, or a higher one.
    #[inline(always)]
    pub fn priority(&self, seat: Seat, action: usize) -> f64 {
        let table = self.policy.table;
        match self.policy.rule {
            Rule::Priorities => table[self.place(seat, action - 1, seat.actions - 1)],
            Rule::Random => {
                let own = (((seat.turn as u64) << 16) + action as u64).wrapping_mul(GOLDEN);
                self.seed.map_or(1.0, |seed| Rng::with_seed(seed ^ own).f64())
            }
            Rule::Turns { share } => {
                let spread = (seat.turn as u64 + 1).wrapping_mul(GOLDEN) as f64 / u64::MAX as f64;
                if action as f64 <= table[self.place(seat, usize::from(spread < share), 2)] {
                    FIRST_TURN - seat.turn as f64
                } else {
                    ((seat.turn + 1) * seat.actions - action) as f64 - FIRST_TURN
                }
            }
            Rule::Worths { .. } => unreachable!("worths are compared, and have no priorities"),
        }
    }

    /// The jump that a bidder would take next.
    #[inline(always)]
    pub fn jump(&self, bidders: &impl Bidders, bidder: usize, reach: Reach) -> Option<Jump> {
        match self.policy.rule {
            Rule::Worths { .. } => self.best_gain(bidders, bidder, reach, f64::INFINITY),
            _ => self.next_priority(bidders, bidder, reach),
        }
    }

    /// What it offers in place of that, if only `room` is left of the budget.
    pub fn smaller_jump(
        &self,
        bidders: &impl Bidders,
        bidder: usize,
        reach: Reach,
        room: f64,
    ) -> Option<Jump> {
        let Rule::Worths { .. } = self.policy.rule else { return None };
        self.best_gain(bidders, bidder, Reach { must_pay: true, ..reach }, room)
    }

    #[inline(always)]
    fn next_priority(&self, bidders: &impl Bidders, bidder: usize, reach: Reach) -> Option<Jump> {
        let seat = bidders.seat(bidder);
        let (lowest, _) = bidders.first_allowed(bidder, 0)?;
        let used = bidders.resource(bidder, reach.from)?;
        let mut least = f64::INFINITY;
        let mut found = None::<Jump>;
        for action in lowest + 1..seat.actions {
            least = least.min(self.priority(seat, action));
            let rank = priority_rank(least);
            if found.is_some_and(|jump| jump.rank != rank) || (reach.must_pay && least <= 0.0) {
                break;
            }
            if let Some(resource) = bidders.resource(bidder, action).filter(|_| action > reach.from)
            {
                found = Some(Jump { rank, action, more: resource - used });
            }
        }
        found
    }

    /// Of the jumps that fit in `room`, the one with the highest gain. A tie goes to the smallest.
    fn best_gain(
        &self,
        bidders: &impl Bidders,
        bidder: usize,
        Reach { from, ceiling, must_pay }: Reach,
        room: f64,
    ) -> Option<Jump> {
        let Rule::Worths { prices, .. } = self.policy.rule else { return None };
        let price = prices[self.step % prices.len()];
        let seat = bidders.seat(bidder);
        let worth = |action: usize| self.policy.table[self.place(seat, action, seat.actions)];
        let used = bidders.resource(bidder, from)?;
        let jump = |action: usize| {
            let more = Some(bidders.resource(bidder, action)? - used).filter(|&x| x <= room)?;
            let gain = (worth(action) - worth(from)) / more + price;
            // A jump that uses nothing is of no help in spending the budget.
            let may_lose = !must_pay && more > 0.0;
            let rank = priority_rank(if gain.is_nan() { f64::NEG_INFINITY } else { gain });
            (may_lose || gain > NO_GAIN * price.abs()).then_some(Jump { rank, action, more })
        };
        let higher = from + 1..=ceiling.min(seat.actions - 1);
        higher.filter_map(jump).min_by_key(|jump| std::cmp::Reverse(jump.rank))
    }
}
