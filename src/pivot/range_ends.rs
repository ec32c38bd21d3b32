//! One range of prices, whose optimal policies are known at both ends.

use super::Direction;

/// A sweep that takes this many pivots for each switch has run on into a tie beyond the range.
const PIVOTS_A_SWITCH: usize = 4;
/// It is allowed the pivots of this many more switches, for states that switch and switch back.
const SPARE_SWITCHES: usize = 16;

/// The high end and the low end: each a price, and the states that act there.
#[derive(Clone, Copy)]
pub struct RangeEnds<'a>(pub [(f64, &'a [bool]); 2]);

impl<'a> RangeEnds<'a> {
    /// The end at which a sweep in this `direction` begins, with the price as that sweep sees it.
    pub fn entry(self, direction: Direction) -> (f64, &'a [bool]) {
        let (price, active) = self.0[direction.first_action()];
        (direction.sign() * price, active)
    }

    pub fn most_pivots(self) -> usize {
        let [(_, high), (_, low)] = self.0;
        let switches = high.iter().zip(low).filter(|(high, low)| high != low).count();
        PIVOTS_A_SWITCH * (switches + SPARE_SWITCHES)
    }
}
