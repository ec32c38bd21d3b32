//! Which state is where, among the rows or columns of a matrix that shrinks as it is eliminated.

/// The live states come first.
pub struct Layout {
    states: Vec<usize>,
    places: Vec<usize>,
}

impl Layout {
    pub fn new(len: usize) -> Self {
        Self { states: (0..len).collect(), places: (0..len).collect() }
    }

    pub fn len(&self) -> usize {
        self.states.len()
    }

    pub fn states(&self) -> &[usize] {
        &self.states
    }

    pub fn place(&self, state: usize) -> usize {
        self.places[state]
    }

    /// Exchanges `state` with the last live one and drops it. Returns the two places.
    pub fn retire(&mut self, state: usize) -> (usize, usize) {
        let place = self.places[state];
        let last = self.len() - 1;
        self.places[self.states[last]] = place;
        self.states.swap_remove(place);
        (place, last)
    }
}
