//! Beta beliefs, by calibration: one pass for each price, which serves all the beliefs whose index is near it.
//!
//! The advantage of pulling is convex in the price. So its tangents cross zero below the index, and its chords above.

use super::{Asked, Terms, passes, runs, whole_and_first};
use crate::runtime::{Job, Result, memory, vectorized};

/// The advantage of pulling at one price, and the discounted number of pulls, which is minus its slope.
#[derive(Clone, Copy)]
struct Tangent {
    price: f64,
    advantage: f64,
    pulls: f64,
}

/// A belief whose index is being looked for.
#[derive(Clone, Copy)]
struct Search {
    place: usize,
    level: f64,
    successes: f64,
    /// The level at which its pass must begin.
    top: f64,
    /// The index is between these.
    low: f64,
    high: f64,
    /// The prices and advantages that are nearest to it: from below, and from above.
    nearest: [Option<[f64; 2]>; 2],
}

impl Search {
    fn middle(&self) -> f64 {
        self.low.midpoint(self.high)
    }

    fn take(&mut self, Tangent { price, advantage, pulls }: Tangent) {
        self.nearest[usize::from(advantage <= 0.0)] = Some([price, advantage]);
        self.low = self.low.max(price + advantage / pulls);
        // The advantage falls at least as fast as the price rises.
        self.high = self.high.min(price + advantage.max(0.0));
        if let [Some([below, gain]), Some([above, loss])] = self.nearest {
            self.high = self.high.min(below + (above - below) * gain / (gain - loss));
        }
    }
}

/// The index of each belief Beta(`a`, `b`), with so many pulls `remaining`.
pub fn bernoulli([a, b, remaining]: [&[f64]; 3], terms: Terms, job: Job) -> Result<Vec<f64>> {
    let mut asked = memory::collect((0..a.len()).map(|place| {
        let [(successes, first_success), (failures, first_failure)] =
            [a[place], b[place]].map(whole_and_first);
        let level = successes + failures;
        Asked { place, first: [first_success, first_failure], level, end: level + remaining[place] }
    }))?;
    let mut index = memory::zeros(a.len())?;
    for run in runs(&mut asked) {
        let mut lattice =
            Lattice { first: run[0].first, end: run[0].end, terms, band: Band::default() };
        let mut searches = memory::with_capacity(run.len())?;
        for together in run.chunk_by(|x, y| x.level == y.level) {
            let level = together[0].level;
            let top =
                level + terms.lookahead(lattice.end - level, |more| 0.5 / (level + more).sqrt())?;
            searches.extend(together.iter().map(|&Asked { place, .. }| {
                let successes = whole_and_first(a[place]).0;
                let low = lattice.mean(level, successes);
                Search { place, level, successes, top, low, high: 1.0, nearest: [None; 2] }
            }));
        }
        let mut waiting = vec![searches];
        while let Some(mut searches) = waiting.pop() {
            searches.retain(|search| {
                index[search.place] = search.middle();
                search.high - search.low > terms.tolerance
            });
            if !searches.is_empty() {
                waiting.extend(lattice.narrow(searches, job)?);
            }
        }
    }
    Ok(index)
}

/// The beliefs that whole pulls lead to from the `first` counts. A belief's *level* is the number of those pulls.
struct Lattice {
    first: [f64; 2],
    end: f64,
    terms: Terms,
    band: Band,
}

/// The beliefs of one level whose option is neither all that stopping gains, nor negligible. They begin at `lowest`
/// successes. Each has its option, and the discounted pulls that are spared by stopping.
#[derive(Default)]
struct Band {
    lowest: f64,
    options: Vec<f64>,
    spared: Vec<f64>,
}

impl Lattice {
    #[inline(always)]
    fn mean(&self, level: f64, successes: f64) -> f64 {
        (self.first[0] + successes) / (self.first[0] + self.first[1] + level)
    }

    /// Tries the median of the likely indices, and returns the searches whose index is above it and below.
    fn narrow(&mut self, mut searches: Vec<Search>, job: Job) -> Result<[Vec<Search>; 2]> {
        let mut likely = memory::collect(searches.iter().map(Search::middle))?;
        let price = *likely.select_nth_unstable_by(searches.len() / 2, f64::total_cmp).1;
        let lengths: Vec<usize> = passes(&searches, |x| [x.level, x.top]).map(<[_]>::len).collect();
        let mut first = 0;
        for length in lengths {
            vectorized!(self.pass(price, &mut searches[first..first + length], job))?;
            first += length;
        }
        let side = |is_above: bool| {
            memory::collect(searches.iter().copied().filter(|x| (x.high > price) == is_above))
        };
        Ok([side(true)?, side(false)?])
    }

    /// Goes back through the levels at one price, and gives each search its tangent.
    #[inline(always)]
    fn pass(&mut self, price: f64, searches: &mut [Search], job: Job) -> Result<()> {
        let discount = self.terms.discount;
        let mut level = searches.iter().map(|search| search.top).fold(0.0, f64::max);
        let mut later = self.terms.annuity(self.end - level);
        let negligible = self.terms.negligible(self.end - searches[searches.len() - 1].level);
        let below_the_price =
            (price * (self.first[0] + self.first[1] + level) - self.first[0]).ceil();
        self.band.lowest = below_the_price.clamp(0.0, level + 1.0);
        self.band.options.clear();
        self.band.spared.clear();
        let mut searches = searches.iter_mut().peekable();
        let mut unchecked = 0;
        while searches.peek().is_some() {
            job.check_after(self.band.options.len() + 50, &mut unchecked)?;
            // The band gains the belief that stops just below it, and the one that never stops just above.
            let stopped = (price - self.mean(level, self.band.lowest - 1.0)) * later;
            let Band { lowest, options, spared } = &mut self.band;
            for (list, below) in [(&mut *options, stopped), (&mut *spared, later)] {
                memory::grow(list, 2)?;
                list.insert(0, below);
                list.push(0.0);
            }
            *lowest -= 1.0;
            level -= 1.0;
            let now = 1.0 + discount * later;
            let step = (self.first[0] + self.first[1] + level).recip();
            let first_mean = (self.first[0] + *lowest) * step;
            let len = options.len() - 1;
            for list in [&mut *options, &mut *spared] {
                for k in 0..len {
                    let mean = first_mean + f64::from(k as i32) * step;
                    list[k] = discount * (list[k] + mean * (list[k + 1] - list[k]));
                }
                list.pop();
            }
            while let Some(search) = searches.next_if(|search| search.level == level) {
                let place = search.successes - *lowest;
                let gain = (self.first[0] + search.successes) * step - price;
                let [option, spared] =
                    [&options, &spared].map(|list| list.get(place as usize).map_or(0.0, |&x| x));
                let (advantage, pulls) =
                    if place < 0.0 { (gain, 1.0) } else { (gain * now + option, now - spared) };
                search.take(Tangent { price, advantage, pulls: pulls.max(1.0) });
            }

            // Beliefs with fewer than no successes, or more than the level, do not exist.
            let gain = |k: usize| (first_mean + k as f64 * step - price) * now;
            let mut kept = len.min((level - *lowest + 1.0) as usize);
            while kept > 0 && options[kept - 1] <= negligible && gain(kept - 1) >= 0.0 {
                kept -= 1;
            }
            let stopping = (0..kept)
                .take_while(|&k| *lowest + (k as f64) < 0.0 || gain(k) + options[k] <= 0.0)
                .count();
            for list in [options, spared] {
                list.truncate(kept);
                list.drain(..stopping);
            }
            *lowest += stopping as f64;
            later = now;
        }
        Ok(())
    }
}
