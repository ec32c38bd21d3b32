//! What a sweep found, which is the better action of every state at every price, and what
//! follows from it: the indices, or a witness that there are none.

/// Prices this many times the floor make poor witnesses.
const REMOTE: f64 = 1e3;

/// The strictly better action, if there is one.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Better {
    Rest,
    Either,
    Act,
}

/// A range of prices over which one policy is optimal.
#[derive(Debug, Clone, Copy)]
pub struct Segment {
    pub high: f64,
    pub low: f64,
    /// The policy's reward and resource, from the start distribution.
    pub earning: [f64; 2],
}

/// A state's sign changes on entering a segment.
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
    pub state: usize,
    pub active_price: f64,
    pub passive_price: f64,
}

/// Segments and changes run from the highest price to the lowest.
#[derive(Debug)]
pub struct Path {
    pub segments: Vec<Segment>,
    /// The signs on the first segment.
    pub first: Vec<Better>,
    pub changes: Vec<Change>,
    /// Whether states only ever switched one way, with every marginal resource positive.
    pub(crate) pcl: bool,
    /// Whether any two pivots shared a price.
    pub(crate) tied: bool,
    /// The estimated error of the prices, as a share of `max(|price|, floor)`.
    pub(crate) error: f64,
    pub(crate) floor: f64,
    /// The largest tolerance under which something that mattered was called zero.
    pub(crate) doubt: f64,
}

impl Path {
    /// Each state's index: the supremum of the prices at which acting is strictly better.
    pub(crate) fn indices(&self) -> Result<Vec<f64>, Witness> {
        let top =
            |sign: &Better| if *sign == Better::Act { f64::INFINITY } else { f64::NEG_INFINITY };
        let mut index: Vec<f64> = self.first.iter().map(top).collect();
        let mut violators = Vec::new();
        for &Change { state, price, to, .. } in &self.changes {
            match (to, index[state] > f64::NEG_INFINITY) {
                (Better::Act, false) => index[state] = price,
                (Better::Rest, true) => violators.push(state),
                _ => {}
            }
        }
        let witnesses = violators.into_iter().filter_map(|state| self.witness(state));
        witnesses.max_by(|a, b| a.0.total_cmp(&b.0)).map_or(Ok(index), |(_, witness)| Err(witness))
    }

    /// The state's clearest witness and how clear it is. Each price is the middle of a wide
    /// segment, where the advantage is farthest from the zeros that it may touch at the ends.
    fn witness(&self, state: usize) -> Option<(f64, Witness)> {
        let mut changes = self.changes.iter().filter(|change| change.state == state).peekable();
        let (mut sign, mut active, mut best) = (self.first[state], (0.0, 0.0), None);
        for (k, segment) in self.segments.iter().enumerate() {
            sign = changes.next_if(|change| change.segment == k).map_or(sign, |change| change.to);
            let (width, price) = self.interior(segment);
            // A remote price is hard for anyone to check.
            let width = width / (1.0 + price.abs() / (REMOTE * self.floor));
            if sign == Better::Act && width > active.0 {
                active = (width, price);
            } else if sign == Better::Rest && width.min(active.0) > best.map_or(0.0, |(old, _)| old)
            {
                let witness = Witness { state, active_price: active.1, passive_price: price };
                best = Some((width.min(active.0), witness));
            }
        }
        best
    }

    /// A segment's width as a share of its prices, and a price well inside it.
    fn interior(&self, &Segment { high, low, .. }: &Segment) -> (f64, f64) {
        let size = |price: f64| price.abs().max(self.floor);
        match (high.is_finite(), low.is_finite()) {
            (true, true) => ((high - low) / size(high).max(size(low)), high / 2.0 + low / 2.0),
            (true, false) => (1.0, high - size(high)),
            (false, true) => (1.0, low + size(low)),
            (false, false) => (1.0, 0.0),
        }
    }

    /// Whether every state goes through the same signs on both paths, at prices within
    /// `tolerance` of each other.
    pub(crate) fn agrees_with(&self, other: &Self, tolerance: f64) -> bool {
        let by_state = |path: &Self| {
            let mut changes = path.changes.clone();
            changes.sort_by_key(|change| change.state);
            changes
        };
        let same = |(a, b): (Change, Change)| {
            (a.state, a.to) == (b.state, b.to)
                && (a.price - b.price).abs() <= tolerance * a.price.abs().max(self.floor)
        };
        self.first == other.first
            && self.changes.len() == other.changes.len()
            && by_state(self).into_iter().zip(by_state(other)).all(same)
    }
}

/// Builds a [`Path`] in the sweep's own order and units.
pub(crate) struct Recorder {
    segments: Vec<Segment>,
    first: Vec<Better>,
    changes: Vec<Change>,
    signs: Vec<Better>,
    /// States that switched since the last segment, with their prices; and those flat on it.
    switched: Vec<(usize, f64)>,
    flats: Vec<usize>,
    states: usize,
    pub tied: bool,
    pub doubt: f64,
}

impl Recorder {
    pub fn new(states: usize) -> Self {
        Self {
            segments: Vec::with_capacity(states + 1),
            first: Vec::new(),
            changes: Vec::with_capacity(states),
            signs: Vec::new(),
            switched: Vec::new(),
            flats: Vec::new(),
            states,
            tied: false,
            doubt: 0.0,
        }
    }

    pub fn switched(&mut self, state: usize, price: f64) {
        self.switched.push((state, price));
    }

    /// Adds a segment on which the advantage of `flats` rests at zero.
    pub fn segment(
        &mut self,
        high: f64,
        low: f64,
        earning: [f64; 2],
        flats: Vec<usize>,
        sign: impl Fn(usize) -> Better,
    ) {
        let segment = self.segments.len();
        if segment == 0 {
            self.first = (0..self.states).map(&sign).collect();
            self.signs = self.first.clone();
        }
        let at_the_edge = self.flats.iter().chain(&flats).map(|&state| (state, high));
        // Latest first: a state that switched twice in a tie is recorded once.
        for (state, price) in self.switched.drain(..).rev().chain(at_the_edge) {
            let (from, to) = (self.signs[state], sign(state));
            if from != to {
                self.signs[state] = to;
                self.changes.push(Change { segment, state, price, from, to });
            }
        }
        self.flats = flats;
        self.segments.push(Segment { high, low, earning });
    }

    /// Multiplies the prices by `unit`, which is negative if the sweep ran bottom-up.
    pub fn finish(self, unit: f64, floor: f64, pcl: bool, error: f64) -> Path {
        let Self { mut segments, mut first, mut changes, signs, tied, doubt, .. } = self;
        // Adding zero turns −0 into 0.
        let convert = |price: f64| price * unit + 0.0;
        changes.iter_mut().for_each(|change| change.price = convert(change.price));
        for segment in &mut segments {
            let (a, b) = (convert(segment.high), convert(segment.low));
            (segment.high, segment.low) = (a.max(b), a.min(b));
        }
        if unit < 0.0 {
            first = signs;
            segments.reverse();
            changes.reverse();
            for change in &mut changes {
                change.segment = segments.len() - change.segment;
                (change.from, change.to) = (change.to, change.from);
            }
        }
        Path { segments, first, changes, pcl, tied, error, floor, doubt }
    }
}
