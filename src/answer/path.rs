//! What a sweep found, which is the better action of every state at every price, and what
//! follows from it: the indices, or a witness that there are none.

use super::accuracy;
use crate::arm::{ByEarning, Model, Scales};

/// Prices this many times a state's scale make poor witnesses.
const REMOTE: f64 = 1e3;

/// Judging a violation takes a pass over the path, so only this many of the widest are judged.
const MOST_VIOLATORS: usize = 64;

/// The strictly better action, if there is one.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Better {
    Rest,
    Either,
    Act,
}

impl Better {
    pub fn of(acts: bool) -> Self {
        if acts { Self::Act } else { Self::Rest }
    }

    /// By state: whether acting is strictly better.
    pub fn policy(all: &[Self]) -> Vec<bool> {
        all.iter().map(|&better| better == Self::Act).collect()
    }

    pub fn reverse(&mut self) {
        *self = Self::of(*self == Self::Rest);
    }
}

/// A range of prices over which one policy is optimal.
#[derive(Debug, Clone, Copy)]
pub struct Segment {
    pub high: f64,
    pub low: f64,
    /// The policy's reward and resource, from the start distribution.
    pub earning: ByEarning<f64>,
}

impl Segment {
    /// A price halfway between its ends, which is infinite if one of those is.
    pub fn middle(self) -> f64 {
        if self.high == f64::INFINITY { self.high } else { self.high / 2.0 + self.low / 2.0 }
    }
}

/// A state's better action changes on entering a segment.
#[derive(Debug, Clone, Copy)]
pub struct Change {
    pub segment: usize,
    pub state: usize,
    /// The state's own crossing, which is sharper than the segment's edge inside a tie.
    pub price: f64,
    pub from: Better,
    pub to: Better,
}

/// A state that is strictly better active at one price, and passive at a lower one.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Witness {
    /// Its number, from 0.
    pub state: usize,
    /// A price at which acting is better there.
    pub active_price: f64,
    /// A lower price, at which resting is.
    pub passive_price: f64,
}

/// Segments and changes run from the highest price to the lowest.
#[derive(Debug, Clone, Default)]
pub struct Path {
    pub segments: Vec<Segment>,
    /// The better actions on the first segment.
    pub first: Vec<Better>,
    pub changes: Vec<Change>,
    /// Whether states only ever switched one way, with every marginal resource positive.
    pub pcl: bool,
}

/// A witness, and the segments that its prices are from.
#[derive(Clone, Copy)]
pub struct Violation {
    pub witness: Witness,
    pub active: TestPrice,
    pub passive: TestPrice,
    /// The lesser [`TestPrice::clarity`] of the two.
    pub clarity: f64,
}

/// A price well inside a segment, where the advantage is farthest from the zeros at its ends.
#[derive(Clone, Copy)]
pub struct TestPrice {
    pub segment: usize,
    pub price: f64,
    /// The segment's width, as a share of its prices.
    pub width: f64,
}

impl TestPrice {
    /// A remote price is hard for anyone to check.
    fn clarity(self, scale: f64) -> f64 {
        self.width / (1.0 + self.price.abs() / (REMOTE * scale))
    }
}

impl Path {
    /// Each state's index: the supremum of the prices at which acting is strictly better.
    pub fn indices(&self, scales: &Scales) -> Result<Vec<f64>, Violation> {
        let top = |&better: &Better| {
            if better == Better::Act { f64::INFINITY } else { f64::NEG_INFINITY }
        };
        let mut index: Vec<f64> = self.first.iter().map(top).collect();
        let mut violators = Vec::new();
        for &Change { state, price, to, .. } in &self.changes {
            match (to, index[state] > f64::NEG_INFINITY) {
                (Better::Act, false) => index[state] = price,
                (Better::Rest, true) => violators.push((state, price)),
                _ => {}
            }
        }
        let scale = |i: usize| scales.price(i) * scales.price_unit();
        if violators.len() > MOST_VIOLATORS {
            let width = |&(i, price): &(usize, f64)| (index[i] - price) / price.abs().max(scale(i));
            violators.select_nth_unstable_by(MOST_VIOLATORS, |a, b| width(b).total_cmp(&width(a)));
            violators.truncate(MOST_VIOLATORS);
        }
        let violations = violators.into_iter().filter_map(|(i, _)| self.violation(i, scale(i)));
        violations.max_by(|a, b| a.clarity.total_cmp(&b.clarity)).map_or(Ok(index), Err)
    }

    /// The state's clearest violation.
    fn violation(&self, state: usize, scale: f64) -> Option<Violation> {
        let mut changes = self.changes.iter().filter(|change| change.state == state).peekable();
        let mut better = self.first[state];
        let mut active = None::<TestPrice>;
        let mut best = None::<Violation>;
        for k in 0..self.segments.len() {
            better = changes.next_if(|change| change.segment == k).map_or(better, |c| c.to);
            let test = self.test_price(k, scale);
            let clarity = test.clarity(scale);
            if better == Better::Act && active.is_none_or(|old| clarity > old.clarity(scale)) {
                active = Some(test);
            } else if let (Better::Rest, Some(active)) = (better, active) {
                let clarity = clarity.min(active.clarity(scale));
                if best.is_none_or(|old| clarity > old.clarity) {
                    let witness =
                        Witness { state, active_price: active.price, passive_price: test.price };
                    best = Some(Violation { witness, active, passive: test, clarity });
                }
            }
        }
        best
    }

    fn test_price(&self, segment: usize, scale: f64) -> TestPrice {
        let Segment { high, low, .. } = self.segments[segment];
        let size = |price: f64| price.abs().max(scale);
        let (width, price) = match (high.is_finite(), low.is_finite()) {
            (true, true) => ((high - low) / size(high).max(size(low)), high / 2.0 + low / 2.0),
            (true, false) => (1.0, high - size(high)),
            (false, true) => (1.0, low + size(low)),
            (false, false) => (1.0, 0.0),
        };
        TestPrice { segment, price, width }
    }

    /// Gives each state that has only one action that action, and not indifference.
    pub fn pin(&mut self, model: &Model) {
        for i in (0..self.first.len()).filter(|&i| !model.has_choice(i)) {
            self.first[i] = Better::of(model.allows(1, i));
        }
    }

    /// Forgets the prices below `lowest`, and a range that is only a tie above it.
    pub fn cut(&mut self, lowest: f64, scales: &Scales) {
        let scale = scales.least_price * scales.price_unit();
        let above =
            |segment: &&Segment| accuracy::is_real(segment.high - lowest, lowest, scale, 0.0);
        let kept = self.segments.iter().take_while(above).count();
        self.segments.truncate(kept);
        self.changes.retain(|change| change.segment < kept);
        self.segments.iter_mut().for_each(|segment| segment.low = segment.low.max(lowest));
    }

    /// Whether it covers all prices.
    pub fn is_whole(&self) -> bool {
        self.segments.first().is_some_and(|first| first.high == f64::INFINITY)
            && self.segments.last().is_some_and(|last| last.low == f64::NEG_INFINITY)
    }

    /// Whether no finite price has overflowed, and so would read as infinite.
    pub fn is_in_range(&self) -> bool {
        self.changes.iter().all(|change| change.price.is_finite())
    }

    /// The better actions on a segment.
    pub fn better(&self, segment: usize) -> Vec<Better> {
        let mut better = self.first.clone();
        for change in self.changes.iter().take_while(|change| change.segment <= segment) {
            better[change.state] = change.to;
        }
        better
    }

    /// Makes `state` indifferent from its last change up to `segment` until its next.
    pub fn make_indifferent(&mut self, state: usize, segment: usize) {
        let own = self.changes.iter_mut().filter(|change| change.state == state);
        let (mut earlier, mut later): (Vec<_>, Vec<_>) = own.partition(|x| x.segment <= segment);
        match earlier.last_mut() {
            Some(last) => last.to = Better::Either,
            None => self.first[state] = Better::Either,
        }
        if let Some(next) = later.first_mut() {
            next.from = Better::Either;
        }
    }
}
