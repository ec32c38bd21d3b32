//! Proves PCL-indexability where the split could not do so in passing, as in a tie.
//!
//! The order of the switches is known by now, so it is the order that is cut in two, and a cut is
//! one policy. A state is censored once its marginal resource is proven positive over a stretch.

use super::Standards;
use super::censored::Censored;
use super::cost::{A_PRODUCT, Cost};
use super::cut::{Cut, Cutter};
use super::explore::{Outcome, Part, explore};
use super::keep::{is_worth_censoring, keep_unproven, spare_fill};
use super::screen::{ByEnd, Screen};
use super::switches::{Found, Pcl};
use crate::error::Result;
use crate::path::{Change, Path};
use crate::rules;
use crate::runtime::{Context, memory};
use std::sync::Arc;

/// With at most this many switches, every policy of a stretch is solved.
const FEW: usize = 8;
/// The proof is given up once its cuts are worth this many policies of the whole arm, or this share
/// of a sweep.
const MOST_POLICIES: f64 = 200.0;
const SHARE_OF_A_SWEEP: f64 = 1.0;

/// The policies from one to another, whose marginal resources are positive at both ends.
struct Stretch<'a> {
    arm: Arc<Censored>,
    ends: ByEnd<Arc<Cut>>,
    /// Of the last policy solved.
    cost: Cost,
    /// By state of the whole arm: when it switches.
    turns: &'a [u32],
}

/// Whether every marginal resource is proven positive along a path on which states only start to act.
pub(super) fn holds(
    arm: Arc<Censored>,
    ends: ByEnd<Arc<Cut>>,
    path: &Path,
    cost: Cost,
    standards: &Standards,
    context: Context,
) -> Result<bool> {
    if !ends.iter().all(|end| end.is_positive()) {
        return Ok(false);
    }
    let budget =
        (MOST_POLICIES * cost.of_a_policy()).min(SHARE_OF_A_SWEEP * cost.of_a_sweep(arm.len()));
    let root = Stretch { arm, ends, cost, turns: &turns(path, standards)? };
    Ok(explore(root, budget + standards.patience(), standards, context)?.pcl == Pcl::Proven)
}

/// Any order within a tie will do. It is taken by number, away from the state that came before,
/// since neighbours that switch together leave the most to be censored.
fn turns(path: &Path, standards: &Standards) -> Result<Vec<u32>> {
    let scale = standards.scales.least_price;
    let tie = |a: &Change, b: &Change| !rules::is_real(a.price - b.price, b.price, scale, 0.0);
    let (mut turns, mut turn, mut before) = (memory::zeros(path.first.len())?, 0, 0);
    for tied in path.changes.chunk_by(tie) {
        let mut states = memory::collect(tied.iter().map(|change| change.state))?;
        states.sort_unstable();
        if before > states[states.len() / 2] {
            states.reverse();
        }
        for state in states {
            (turns[state], turn, before) = (turn, turn + 1, state);
        }
    }
    Ok(turns)
}

impl Part for Stretch<'_> {
    fn states(&self) -> usize {
        self.arm.len()
    }

    fn abandon(self) -> Found {
        Found::new(Vec::new(), Pcl::Refuted)
    }

    fn advance(mut self, standards: &Standards, context: Context) -> Result<Outcome<Self>> {
        let work = self.censor(standards, context)?;
        let (arm, [high, low]) = (&self.arm, &self.ends);
        let switching = (0..arm.len()).filter(|&i| high.active[i] != low.active[i]);
        let mut order =
            memory::collect(switching.map(|i| (self.turns[arm.states[i] as usize], i)))?;
        let (mut cutter, mut cut) =
            (Cutter::new(arm, standards), Cut::new(0.0, high.active.clone())?);
        if order.len() <= FEW {
            order.sort_unstable();
            order.pop();
            for (_, i) in order {
                cut.active[i] = true;
                cutter.evaluate(&mut cut, context)?;
                if !cut.is_positive() {
                    return Ok(Outcome::Hopeless);
                }
            }
            return Ok(Outcome::Done(Found::new(Vec::new(), Pcl::Proven)));
        }

        let half = order.len() / 2;
        order.select_nth_unstable(half).0.iter().for_each(|&(_, i)| cut.active[i] = true);
        cutter.evaluate(&mut cut, context)?;
        if !cut.is_positive() {
            return Ok(Outcome::Hopeless);
        }
        let (middle, cost) = (Arc::new(cut), Cost::of(arm, &cutter.factors));
        let part = |ends: ByEnd<&Arc<Cut>>| Self {
            arm: arm.clone(),
            ends: ends.map(Arc::clone),
            cost,
            ..self
        };
        let time = cost.of_a_policy() + A_PRODUCT * work;
        Ok(Outcome::Cut([part([high, &middle]), part([&middle, low])], time))
    }
}

impl Stretch<'_> {
    /// Returns the multiply-adds that it took.
    fn censor(&mut self, standards: &Standards, context: Context) -> Result<f64> {
        let (arm, [high, low]) = (&*self.arm, self.ends.each_ref().map(|end| &**end));
        let screen = Screen { arm, ends: [high, low], standards };
        let mut keep = memory::collect((0..arm.len()).map(|i| high.active[i] != low.active[i]))?;
        let limits = self.cost.limits(keep.iter().filter(|&&x| x).count());
        if !spare_fill(arm, &mut keep, &high.active)? {
            return Ok(0.0);
        }
        let (mut is_proven, mut work) = (keep_unproven(&screen, &mut keep)?, 0.0);
        // The first try shows what each state depends on, which proves more of them.
        while let Some(mut remains) = arm.censor(&keep, &high.active, limits, context)? {
            work += remains.work;
            let unproven =
                if is_proven { Vec::new() } else { screen.unproven(&keep, &remains.exits)? };
            if unproven.is_empty() {
                remains.reorder(context)?;
                self.ends =
                    [high.of_states(&remains.kept)?, low.of_states(&remains.kept)?].map(Arc::new);
                self.arm = Arc::new(remains.arm);
                return Ok(work);
            }
            unproven.iter().for_each(|&i| keep[i as usize] = true);
            is_proven = true;
            if !is_worth_censoring(&keep) {
                return Ok(work);
            }
        }
        Ok(work + limits.work)
    }
}
