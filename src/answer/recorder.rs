//! Builds a [`Path`] range by range, in the order and the units of whatever traces it.

use super::accuracy;
use super::path::{Better, Change, Path, Segment};
use crate::arm::{ByEarning, Scales};

#[derive(Clone, Default)]
pub struct Recorder {
    segments: Vec<Segment>,
    first: Vec<Better>,
    changes: Vec<Change>,
    current: Vec<Better>,
    /// States that switched since the last segment, with their prices; and those flat on it.
    switched: Vec<(usize, f64)>,
    flats: Vec<usize>,
    states: usize,
    /// Whether another method is finding the end of the last segment again.
    reopened: bool,
    confirmed: Extent,
    /// Whether any two pivots shared a price.
    pub tied: bool,
    /// Whether the segments so far meet the conditions of [`Path::pcl`].
    pub pcl: bool,
}

/// A position in the record, to which it can be cut back.
#[derive(Clone, Copy, Default)]
struct Extent {
    segments: usize,
    changes: usize,
    low: f64,
}

impl Recorder {
    pub fn new(states: usize) -> Self {
        let segments = Vec::with_capacity(states + 1);
        Self { segments, changes: Vec::with_capacity(states), states, pcl: true, ..Self::default() }
    }

    /// The path from a high price to a low one, without earnings, on which the action of each state
    /// in `switches` is reversed at its price. `better` is given for the high end, and left at the
    /// low. The path's `pcl` says only that no state goes back to resting.
    pub fn of_switches(
        better: &mut [Better],
        switches: impl IntoIterator<Item = (usize, f64)>,
        [mut high, low]: [f64; 2],
        scales: &Scales,
    ) -> Path {
        let mut record = Self::new(better.len());
        let is_real =
            |high: f64, low: f64| accuracy::is_real(high - low, low, scales.least_price, 0.0);
        for (state, price) in switches {
            if is_real(high, price) {
                record.segment(high, price, [0.0; 2], &[], |i| better[i]);
            }
            record.pcl &= better[state] == Better::Rest;
            better[state].reverse();
            record.switched(state, price);
            high = price;
        }
        if low == f64::NEG_INFINITY || is_real(high, low) {
            record.segment(high, low, [0.0; 2], &[], |i| better[i]);
        }
        record.finish(1.0)
    }

    pub fn segments(&self) -> usize {
        self.segments.len()
    }

    pub fn is_empty(&self) -> bool {
        self.segments.is_empty()
    }

    pub fn switched(&mut self, state: usize, price: f64) {
        self.switched.push((state, price));
    }

    /// Adds a segment on which the advantage of `flats` rests at zero.
    pub fn segment(
        &mut self,
        high: f64,
        low: f64,
        earning: ByEarning<f64>,
        flats: &[usize],
        better: impl Fn(usize) -> Better,
    ) {
        let segment = self.segments.len();
        let changes = self.changes.len();
        if segment == 0 {
            self.first = (0..self.states).map(&better).collect();
            self.current = self.first.clone();
        }
        let at_the_edge = self.flats.iter().chain(flats).map(|&state| (state, high));
        // Latest first: a state that switched twice in a tie is recorded once.
        for (state, price) in self.switched.drain(..).rev().chain(at_the_edge) {
            let from = self.current[state];
            let to = better(state);
            if from != to {
                self.current[state] = to;
                self.changes.push(Change { segment, state, price, from, to });
            }
        }
        flats.clone_into(&mut self.flats);
        match (std::mem::take(&mut self.reopened), self.segments.last_mut()) {
            (true, Some(last)) if self.changes.len() == changes => return last.low = low,
            (true, Some(last)) => last.low = high,
            _ => {}
        }
        self.segments.push(Segment { high, low, earning });
    }

    /// Whether the segments so far go down to `price`.
    pub fn reaches(&self, price: f64) -> bool {
        self.segments.last().is_some_and(|segment| segment.low <= price)
    }

    /// In how many states the last segment differs from these better actions.
    pub fn switches_to(&self, better: &[Better]) -> usize {
        self.current.iter().zip(better).filter(|(now, then)| now != then).count()
    }

    /// The highest price that they do not reach.
    pub fn below(&self) -> f64 {
        self.segments.last().map_or(f64::INFINITY, |segment| segment.low.next_down())
    }

    /// Notes that the record ends at a price that is sharp for every state.
    pub fn confirm(&mut self) {
        let low = self.segments.last().map_or(f64::INFINITY, |segment| segment.low);
        self.confirmed = Extent { segments: self.segments.len(), changes: self.changes.len(), low };
    }

    /// Forgets everything after the last confirmed price. Another method could not go on from a
    /// blurred price, where the recorded policy need not be the optimal one.
    pub fn retreat(&mut self) {
        let Extent { segments, changes, low } = self.confirmed;
        for change in self.changes.drain(changes..).rev() {
            self.current[change.state] = change.from;
        }
        self.segments.truncate(segments);
        if let Some(last) = self.segments.last_mut() {
            last.low = low;
        }
    }

    /// Makes ready for another method to go on. Returns a price well inside the last segment, where
    /// no tie needs to be broken, and the policy there.
    pub fn reopen(&mut self) -> Option<(f64, Vec<bool>)> {
        self.switched.clear();
        self.confirm();
        let last = self.segments.last()?;
        self.reopened = true;
        Some((last.middle(), Better::policy(&self.current)))
    }

    /// Goes on with a `piece` of the same path, if the two share a segment. Returns whether they
    /// did, or else whether the piece has nothing below this record.
    pub fn take_in(&mut self, piece: &Path) -> bool {
        let shared = match self.segments.last_mut() {
            None if piece.segments[0].high < f64::INFINITY => return false,
            None => {
                self.segments.push(piece.segments[0]);
                self.first = piece.first.clone();
                self.current = piece.first.clone();
                0
            }
            Some(last) => {
                // A piece may begin inside a segment, and two methods end it at slightly different prices.
                let overlap = Segment { high: last.high.min(piece.segments[0].high), ..*last };
                let shared = piece.segments.partition_point(|x| x.low >= overlap.middle());
                if shared == piece.segments.len() {
                    return true;
                } else if overlap.high <= overlap.low || piece.better(shared) != self.current {
                    return false;
                }
                last.low = piece.segments[shared].low;
                shared
            }
        };
        let last = self.segments.len() - 1;
        for change in piece.changes.iter().filter(|change| change.segment > shared) {
            self.current[change.state] = change.to;
            self.changes.push(Change { segment: change.segment - shared + last, ..*change });
        }
        self.segments.extend(&piece.segments[shared + 1..]);
        self.pcl &= piece.pcl;
        true
    }

    /// Multiplies the prices by `unit`, which is negative if the sweep ran bottom-up.
    pub fn finish(self, unit: f64) -> Path {
        let Self { mut segments, mut first, mut changes, current, pcl, .. } = self;
        // Adding zero turns −0 into 0.
        let convert = |price: f64| price * unit + 0.0;
        changes.iter_mut().for_each(|change| change.price = convert(change.price));
        for segment in &mut segments {
            let (a, b) = (convert(segment.high), convert(segment.low));
            segment.high = a.max(b);
            segment.low = a.min(b);
        }
        if unit < 0.0 {
            first = current;
            segments.reverse();
            changes.reverse();
            for change in &mut changes {
                change.segment = segments.len() - change.segment;
                (change.from, change.to) = (change.to, change.from);
            }
        }
        Path { segments, first, changes, pcl }
    }
}
