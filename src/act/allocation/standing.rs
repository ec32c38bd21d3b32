//! The allocator's answer, kept up to date while one arm moves at a time.
//!
//! The jumps are in one order. Those before the first that does not fit are *taken*, and each arm's
//! next one is *waiting*. When an arm moves, the line between the two shifts by a few jumps. What is
//! left of the budget then goes to the best of the waiting jumps that are small enough.

use super::BUDGET_SLACK;
use crate::act::policy::{Bidders, Jump, Reach, Round, Rule};
use crate::runtime::{Result, memory};
use std::cmp::Reverse;
use std::collections::BTreeSet;

/// Sizes that agree in all but this many bits are looked through together.
const FINE_BITS: u32 = 50;

/// The least is granted first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Key {
    rank: Reverse<i64>,
    order: u64,
    arm: usize,
    /// How many of the arm's jumps come before it.
    level: usize,
}

const FIRST: Key = Key { rank: Reverse(i64::MAX), order: 0, arm: 0, level: 0 };

#[derive(Clone, Default)]
struct Arm {
    order: u64,
    /// Its lowest action, and what that uses.
    lowest: (usize, f64),
    /// All its jumps in turn, each with the least room in which the arm could take it or a smaller one.
    jumps: Vec<(Jump, f64)>,
    taken: usize,
}

pub struct Standing {
    arms: Vec<Arm>,
    taken: BTreeSet<Key>,
    waiting: BTreeSet<Key>,
    /// The waiting jumps again, by the room that they need. It is not kept if all need the same.
    by_size: Option<BTreeSet<(u64, Key)>>,
    left: f64,
    /// The arms that got some of what was left, with their actions.
    extras: Vec<(usize, usize)>,
    /// The arms whose actions may have changed since the caller last emptied this.
    pub changed: Vec<usize>,
}

impl Standing {
    /// None of the `arms` has entered yet. If they are `counted`, every jump uses 1.
    pub fn new(arms: usize, budget: f64, counted: bool) -> Result<Self> {
        memory::ensure(memory::bytes_of::<(Arm, [Key; 8])>(arms))?;
        Ok(Self {
            arms: vec![Arm::default(); arms],
            taken: BTreeSet::new(),
            waiting: BTreeSet::new(),
            by_size: (!counted).then(BTreeSet::new),
            left: budget * (1.0 + BUDGET_SLACK),
            extras: Vec::new(),
            changed: Vec::new(),
        })
    }

    pub fn action(&self, k: usize) -> usize {
        let extra = self.extras.iter().rfind(|extra| extra.0 == k);
        extra.map_or_else(|| self.taken_action(k), |extra| extra.1)
    }

    /// Arm `k` is in a new state. Of two jumps of one rank, that of the lower `order` comes first.
    pub fn enter(&mut self, round: &Round, bidders: &impl Bidders, k: usize, order: u64) {
        while self.arms[k].taken > 0 {
            self.give_back(k);
        }
        self.set_waiting(k, false);
        let lowest = bidders.first_allowed(k, 0).unwrap_or_default();
        let arm = &mut self.arms[k];
        self.left += arm.lowest.1 - lowest.1;
        arm.order = order;
        arm.lowest = lowest;
        arm.jumps.clear();
        let mut from = lowest.0;
        let mut rank = i64::MAX;
        while let Some(jump) = round.jump(bidders, k, reach(round, from)) {
            // A jump that outranks the one before it is granted straight after that.
            rank = rank.min(jump.rank);
            let least = match round.policy.rule {
                Rule::Worths { .. } => {
                    let next = bidders.first_allowed(k, from + 1).unwrap_or_default();
                    next.1 - bidders.resource(k, from).unwrap_or(0.0)
                }
                _ => jump.more,
            };
            arm.jumps.push((Jump { rank, ..jump }, least));
            from = jump.action;
        }
        self.set_waiting(k, true);
        self.changed.push(k);
    }

    /// Brings the actions up to date.
    pub fn settle(&mut self, round: &Round, bidders: &impl Bidders) {
        self.changed.extend(self.extras.drain(..).map(|extra| extra.0));
        while let Some(&last) = self.taken.last()
            && (self.left < 0.0 || self.waiting.first().is_some_and(|&first| first < last))
        {
            self.give_back(last.arm);
            self.take_while_they_fit();
        }
        self.take_while_they_fit();
        self.spend_the_rest(round, bidders);
    }

    fn take_while_they_fit(&mut self) {
        while let Some(&key) = self.waiting.first() {
            let more = self.arms[key.arm].jumps[key.level].0.more;
            if more > self.left {
                break;
            }
            self.set_waiting(key.arm, false);
            self.taken.insert(key);
            self.arms[key.arm].taken += 1;
            self.left -= more;
            self.set_waiting(key.arm, true);
            self.changed.push(key.arm);
        }
    }

    /// Undoes the last jump that arm `k` took.
    fn give_back(&mut self, k: usize) {
        self.set_waiting(k, false);
        let arm = &mut self.arms[k];
        arm.taken -= 1;
        self.left += arm.jumps[arm.taken].0.more;
        self.taken.remove(&self.next_key(k).expect("it has that jump"));
        self.set_waiting(k, true);
        self.changed.push(k);
    }

    /// Goes on past the first jump that did not fit, as the allocator does.
    fn spend_the_rest(&mut self, round: &Round, bidders: &impl Bidders) {
        let Some(by_size) = &self.by_size else { return };
        let mut room = self.left.max(0.0);
        let mut passed = None;
        // The jumps that arms have offered since they got an extra, or were refused one.
        let mut offered: Vec<(Key, Jump)> = Vec::new();
        loop {
            let waiting = self.best_that_may_fit(by_size, room, passed);
            let best = (0..offered.len()).min_by_key(|&k| offered[k].0);
            let (key, jump) = match (best, waiting) {
                (Some(k), _) if waiting.is_none_or(|key| offered[k].0 < key) => {
                    offered.swap_remove(k)
                }
                (_, Some(key)) => (key, self.arms[key.arm].jumps[key.level].0),
                _ => return,
            };
            passed = passed.max(Some(key));
            let next = if jump.more <= room {
                room -= jump.more;
                self.extras.push((key.arm, jump.action));
                self.changed.push(key.arm);
                round.jump(bidders, key.arm, reach(round, jump.action))
            } else {
                round.smaller_jump(bidders, key.arm, reach(round, self.action(key.arm)), room)
            };
            offered.extend(next.map(|jump| (Key { rank: Reverse(jump.rank), ..key }, jump)));
        }
    }

    /// The first waiting jump after the `passed` one whose arm could take something in this `room`.
    fn best_that_may_fit(
        &self,
        by_size: &BTreeSet<(u64, Key)>,
        room: f64,
        passed: Option<Key>,
    ) -> Option<Key> {
        let may_fit =
            |key: &Key| Some(*key) > passed && self.arms[key.arm].jumps[key.level].1 <= room;
        let mut best = None::<Key>;
        let mut from = 0;
        while let Some(&(class, _)) = by_size.range((from, FIRST)..).next()
            && class <= size_class(room)
        {
            let keys = by_size.range((class, passed.unwrap_or(FIRST))..(class + 1, FIRST));
            let better = keys.map(|entry| entry.1).take_while(|&key| best.is_none_or(|x| key < x));
            best = better.into_iter().find(may_fit).or(best);
            from = class + 1;
        }
        best
    }

    fn taken_action(&self, k: usize) -> usize {
        let arm = &self.arms[k];
        arm.taken.checked_sub(1).map_or(arm.lowest.0, |last| arm.jumps[last].0.action)
    }

    fn next_key(&self, k: usize) -> Option<Key> {
        let Arm { order, ref jumps, taken, .. } = self.arms[k];
        jumps.get(taken).map(|(jump, _)| Key {
            rank: Reverse(jump.rank),
            order,
            arm: k,
            level: taken,
        })
    }

    /// Lists the next jump of arm `k` as waiting, or strikes it off.
    fn set_waiting(&mut self, k: usize, waits: bool) {
        let Some(key) = self.next_key(k) else { return };
        let sized = (size_class(self.arms[k].jumps[key.level].1), key);
        if waits {
            self.waiting.insert(key);
            self.by_size.as_mut().map(|set| set.insert(sized));
        } else {
            self.waiting.remove(&key);
            self.by_size.as_mut().map(|set| set.remove(&sized));
        }
    }
}

fn reach(round: &Round, from: usize) -> Reach {
    Reach { from, ceiling: usize::MAX, must_pay: round.at_most }
}

/// Classes are in the order of their sizes, which are not negative.
fn size_class(size: f64) -> u64 {
    (size + 0.0).to_bits() >> FINE_BITS
}
