//! Watches the rounds of policy iteration at one price for a round that undoes the one before.
//!
//! That has two causes. A guess may have been wrong. Or a boundary swings from one end of a chain to
//! the other, and comes only one state nearer to its place each time.

/// A guess saves digits on the way to a policy. But it can be undone, so each price gets only a few.
const GUESSES: usize = 3;
/// A boundary is swinging once this many rounds have undone the one before.
const SWINGS: usize = 2;

pub(super) struct Rounds {
    /// By state: the round in which it last switched. Rounds are counted over all prices.
    switched_in: Vec<usize>,
    round: usize,
    /// How many states switched in the last round, and whether they did on a guess.
    switches: usize,
    was_guessed: bool,
    /// What the present price has had of each.
    guesses: usize,
    swings: usize,
    /// An arm that has fooled one guess has small marginals that are not zero, and would fool more.
    trusts_guesses: bool,
}

impl Rounds {
    pub fn new(states: usize) -> Self {
        Self {
            switched_in: vec![0; states],
            round: 0,
            switches: 0,
            was_guessed: false,
            guesses: 0,
            swings: 0,
            trusts_guesses: true,
        }
    }

    pub fn turn_to_a_new_price(&mut self) {
        self.round += 1;
        self.guesses = 0;
        self.swings = 0;
    }

    pub fn may_guess(&self) -> bool {
        self.trusts_guesses && self.guesses < GUESSES
    }

    /// Leaves in `wrong` the states that are to switch in this round. Any of them will improve the
    /// policy. So while a boundary swings, only the half that `gain` most do, which makes it a bisection.
    pub fn choose<G: Ord>(
        &mut self,
        wrong: &mut Vec<usize>,
        gain: impl Fn(usize) -> G,
        is_guessed: bool,
    ) {
        let undone = wrong.iter().filter(|&&i| self.switched_in[i] == self.round).count();
        if 4 * undone > 3 * self.switches {
            self.trusts_guesses &= !(self.was_guessed && undone == self.switches);
            self.swings += 1;
            if self.swings >= SWINGS {
                wrong.sort_by_key(|&i| gain(i));
                wrong.drain(..wrong.len() / 2);
            }
        }
        self.round += 1;
        wrong.iter().for_each(|&i| self.switched_in[i] = self.round);
        self.switches = wrong.len();
        self.was_guessed = is_guessed;
        self.guesses += usize::from(is_guessed);
    }
}
