//! Watches the rounds of policy iteration at one price, for the ways in which they can go astray.

use std::collections::HashSet;

/// A guess saves digits on the way to a policy. But it can be undone, so each price gets only a few.
const GUESSES: usize = 3;
/// A boundary is swinging once this many rounds in a row have undone most of the one before.
const SWINGS: usize = 3;

#[derive(Default)]
pub(super) struct Rounds {
    /// By state: the round in which it last switched. Rounds are counted over all prices.
    switched_in: Vec<usize>,
    round: usize,
    /// How many states switched in the last round.
    switches: usize,
    /// What the present price has had of each.
    guesses: usize,
    swings: usize,
    /// A digest of the present policy, and those of the policies before it at this price.
    digest: u64,
    seen: HashSet<u64>,
    /// An arm on which a guess has led in a circle has small marginals that are not zero, and so would
    /// fool more guesses.
    trusts_guesses: bool,
    /// Marginals that the input's rounding could make count as zero. That too can lead in a circle, at a
    /// price so large that they decide actions. From then on the input is taken exactly as given.
    pub takes_input_exactly: bool,
}

impl Rounds {
    pub fn new(states: usize) -> Self {
        Self { switched_in: vec![0; states], trusts_guesses: true, ..Self::default() }
    }

    pub fn turn_to_a_new_price(&mut self) {
        self.round += 1;
        self.guesses = 0;
        self.swings = 0;
        self.seen.clear();
    }

    pub fn may_guess(&self) -> bool {
        self.trusts_guesses && self.guesses < GUESSES
    }

    /// Leaves in `wrong` the states that are to switch in this round. Any of them will improve the policy.
    ///
    /// A boundary may swing from one end of a chain to the other, and come only one state nearer to its
    /// place each time. Then only the half that `gain` most are switched, which makes it a bisection.
    pub fn choose<G: Ord>(
        &mut self,
        wrong: &mut Vec<usize>,
        gain: impl Fn(usize) -> G,
        is_guessed: bool,
    ) {
        let undone = wrong.iter().filter(|&&i| self.switched_in[i] == self.round).count();
        self.swings = if 4 * undone > 3 * self.switches { self.swings + 1 } else { 0 };
        if self.swings >= SWINGS {
            wrong.sort_by_key(|&i| gain(i));
            wrong.drain(..wrong.len() / 2);
        }
        self.round += 1;
        self.switches = wrong.len();
        self.guesses += usize::from(is_guessed);
        self.seen.insert(self.digest);
        for &i in wrong.iter() {
            self.switched_in[i] = self.round;
            self.digest ^= fastrand::Rng::with_seed(i as u64).u64(..);
        }
        if !wrong.is_empty() && self.seen.contains(&self.digest) {
            self.leave_the_circle();
        }
    }

    fn leave_the_circle(&mut self) {
        self.takes_input_exactly |= self.guesses == 0;
        self.trusts_guesses = false;
        self.guesses = 0;
        self.seen.clear();
    }
}
