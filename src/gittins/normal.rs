//! Normal beliefs. Only the lead of the mean over the price matters, so one pass gives every index.
//!
//! An option is smooth on each side of the lead at which pulling stops. It is kept at the nodes of Gauss's rule on panels
//! that begin there, so its mean over the next lead is exact to about ten digits.

use super::{Asked, Terms, passes, runs, whole_and_first};
use crate::runtime::{Job, Result, memory, vectorized};
use std::f64::consts::TAU;

/// Gauss's rule on [−1, 1]: its positive nodes, with their weights.
const RULE: [[f64; 2]; 5] = [
    [0.148_874_338_981_631_2, 0.295_524_224_714_752_9],
    [0.433_395_394_129_247_2, 0.269_266_719_309_996_3],
    [0.679_409_568_299_024_4, 0.219_086_362_515_982],
    [0.865_063_366_688_984_5, 0.149_451_349_150_580_6],
    [0.973_906_528_517_171_7, 0.066_671_344_308_688_1],
];
const NODES: usize = 2 * RULE.len();
/// A panel is at most this many standard deviations of a step wide, and is made anew at `NARROWEST`.
const WIDEST: f64 = 2.5;
const NARROWEST: f64 = 2.0;
/// Steps of more standard deviations than this have a chance below 1e-15.
const REACH: f64 = 8.0;
/// Newton's method has settled at a step of this share of the tolerance.
const SETTLED: f64 = 1e-3;

/// The place of a node in a panel of width 1, and its weight.
fn node(k: usize) -> [f64; 2] {
    let [place, weight] = RULE[k / 2];
    [0.5 + if k.is_multiple_of(2) { place } else { -place } / 2.0, weight / 2.0]
}

/// The option as a function of the lead, at one level.
struct Curve {
    /// Pulling stops below this lead, and spares so many discounted pulls.
    boundary: f64,
    annuity: f64,
    width: f64,
    /// Beyond the last panel the option is negligible.
    panels: Vec<[f64; NODES]>,
}

/// The chances of the nodes to which a step leads, panel by panel from the `first`.
#[derive(Default)]
struct Chances {
    first: isize,
    panels: Vec<[f64; NODES]>,
}

impl Curve {
    #[inline(always)]
    fn lead(&self, panel: isize, k: usize) -> f64 {
        self.boundary + (panel as f64 + node(k)[0]) * self.width
    }

    /// Sets the `chances` of a step of standard deviation `step` from a `lead`, each times `factor` of its length.
    #[inline(always)]
    fn spread(&self, lead: f64, step: f64, factor: impl Fn(f64) -> f64, chances: &mut Chances) {
        let panel =
            |distance: f64| ((lead + distance - self.boundary) / self.width).floor() as isize;
        chances.first = panel(-REACH * step);
        chances.panels.clear();
        chances.panels.extend((chances.first..=panel(REACH * step)).map(|panel| {
            std::array::from_fn(|k| {
                let length = (self.lead(panel, k) - lead) / step;
                factor(length) * node(k)[1] * self.width / (step * TAU.sqrt())
                    * (-length * length / 2.0).exp()
            })
        }));
    }

    /// The mean option under these chances, if they are moved up by `shift` panels.
    #[inline(always)]
    fn mean(&self, chances: &Chances, shift: isize) -> f64 {
        let mut sums = [0.0; NODES];
        for (panel, chances) in (chances.first + shift..).zip(&chances.panels) {
            let options = match usize::try_from(panel).map(|panel| self.panels.get(panel)) {
                Ok(Some(options)) => *options,
                Ok(None) => break,
                Err(_) => std::array::from_fn(|k| -self.lead(panel, k) * self.annuity),
            };
            for k in 0..NODES {
                sums[k] += chances[k] * options[k];
            }
        }
        sums.iter().sum()
    }

    /// The lead at which pulling stops one step earlier, by Newton's method. The advantage is convex and rises.
    fn earlier_boundary(&self, step: f64, terms: Terms) -> f64 {
        let annuity = 1.0 + terms.discount * self.annuity;
        let mut chances = Chances::default();
        let mut lead = self.boundary;
        let mut last = f64::INFINITY;
        loop {
            self.spread(lead, step, |_| 1.0, &mut chances);
            let advantage = lead * annuity + terms.discount * self.mean(&chances, 0);
            self.spread(lead, step, |length| length / step, &mut chances);
            let change = advantage / (annuity + terms.discount * self.mean(&chances, 0)).max(1.0);
            // From above the root, the steps shrink until rounding stops them.
            if !(change.abs() > SETTLED * terms.tolerance && advantage.abs() < last) {
                return lead - change;
            }
            last = if change > 0.0 { advantage } else { last };
            lead -= change;
        }
    }

    /// The curve of one step earlier, which has this `boundary`.
    #[inline(always)]
    fn earlier(&self, boundary: f64, step: f64, terms: Terms, negligible: f64) -> Result<Self> {
        let is_alike = self.width >= NARROWEST * step;
        let width = if is_alike { self.width } else { WIDEST * step };
        let annuity = 1.0 + terms.discount * self.annuity;
        let mut curve = Self {
            boundary,
            annuity,
            width,
            panels: memory::with_capacity(self.panels.len() + 1)?,
        };
        let mut chances: [Chances; NODES] = Default::default();
        for panel in 0.. {
            let mut options = [0.0; NODES];
            for (k, (option, chances)) in options.iter_mut().zip(&mut chances).enumerate() {
                // On panels of one width, a node has the chances of that in the first panel.
                if panel == 0 || !is_alike {
                    self.spread(curve.lead(panel, k), step, |_| terms.discount, chances);
                }
                *option = self.mean(chances, if is_alike { panel } else { 0 });
            }
            if curve.lead(panel, 0) > 0.0 && options.iter().all(|&option| option <= negligible) {
                break;
            }
            memory::extend(&mut curve.panels, [options])?;
        }
        Ok(curve)
    }
}

/// The index of each belief with mean 0 that is worth `n` observations of variance 1, with so many pulls `remaining`.
pub fn normal([n, remaining]: [&[f64]; 2], terms: Terms, job: Job) -> Result<Vec<f64>> {
    let mut asked = memory::collect((0..n.len()).map(|place| {
        let (level, first) = whole_and_first(n[place]);
        Asked { place, first: [first, 0.0], level, end: level + remaining[place] }
    }))?;
    let mut index = memory::zeros(n.len())?;
    for run in runs(&mut asked) {
        let Asked { first: [first, _], end, .. } = run[0];
        // The standard deviation of the mean's next step.
        let step_at = |level: f64| ((first + level) * (first + level + 1.0)).sqrt().recip();
        let mut tops = memory::with_capacity(run.len())?;
        for asked in run {
            job.check_at(tops.len())?;
            let ahead =
                terms.lookahead(end - asked.level, |more| (asked.level + more).sqrt().recip())?;
            tops.push((asked, asked.level + ahead));
        }
        for pass in passes(&tops, |&(asked, top)| [asked.level, top]) {
            let mut level = pass.iter().map(|&(_, top)| top).fold(0.0, f64::max);
            let negligible = terms.negligible(end - pass[pass.len() - 1].0.level);
            let annuity = terms.annuity(end - level);
            let mut curve = Curve {
                boundary: 0.0,
                annuity,
                width: WIDEST * step_at(level),
                panels: Vec::new(),
            };
            let mut waiting = pass.iter().map(|&(asked, _)| asked).peekable();
            loop {
                job.check()?;
                level -= 1.0;
                let boundary = curve.earlier_boundary(step_at(level), terms);
                while let Some(asked) = waiting.next_if(|asked| asked.level == level) {
                    index[asked.place] = 0.0 - boundary;
                }
                if waiting.peek().is_none() {
                    break;
                }
                curve = vectorized!(curve.earlier(boundary, step_at(level), terms, negligible))?;
            }
        }
    }
    Ok(index)
}
