//! A run in continuous time. An event is one arm's move, and touches only the few arms whose
//! actions it changes.

use super::individuals::{Chooser, Individuals};
use super::{Luck, Record, Run, Setup, record::Visits};
use crate::act::allocation::Standing;
use crate::act::policy::Rule;
use crate::runtime::{Job, Result, memory};

/// The horizon is recorded in this many equal intervals.
const INTERVALS: usize = 100;
/// Up to this many arms, choosing all the actions afresh is quicker than keeping them up to date.
const FEW_ARMS: usize = 16;
/// What is left of the budget gathers rounding, so after this many events an arm it is found afresh.
const EVENTS_AN_ARM: usize = 100;
/// An event takes as long as this many steps of one arm in discrete time.
const EVENT_WORK: usize = 64;

/// How fast an arm moves, earns and uses the resource.
#[derive(Clone, Copy, Default)]
struct Rates {
    outflow: f64,
    reward: f64,
    resource: f64,
}

/// Node 1 has the sums over all arms, node `k` those of nodes `2k` and `2k + 1`, and the second half
/// has the arms. A sum is always made afresh from its two parts, so no rounding gathers.
struct SumTree(Vec<Rates>);

impl SumTree {
    fn set(&mut self, arm: usize, rates: Rates) {
        let mut node = self.0.len() / 2 + arm;
        self.0[node] = rates;
        while node > 1 {
            node /= 2;
            let [a, b] = [self.0[2 * node], self.0[2 * node + 1]];
            self.0[node] = Rates {
                outflow: a.outflow + b.outflow,
                reward: a.reward + b.reward,
                resource: a.resource + b.resource,
            };
        }
    }

    /// The arm at this share of the whole outflow, which must be positive.
    fn arm_at(&self, share: f64) -> usize {
        let mut point = share * self.0[1].outflow;
        let mut node = 1;
        while node < self.0.len() / 2 {
            node *= 2;
            if point >= self.0[node].outflow && self.0[node + 1].outflow > 0.0 {
                point -= self.0[node].outflow;
                node += 1;
            }
        }
        node - self.0.len() / 2
    }
}

pub(super) struct Events<'a> {
    all: Individuals<'a>,
    chooser: Chooser,
    standing: Option<Standing>,
    tree: SumTree,
    /// By arm: the weight up to which its earnings have been counted.
    counted: Vec<f64>,
    /// The arms whose rates in the tree are out of date.
    stale: Vec<usize>,
    /// The time, which is negative during the burn-in, and the discounted share of it since 0.
    now: f64,
    weight: f64,
    events: usize,
    unchecked: usize,
    luck: Luck,
}

impl<'a> Run<'a> for Events<'a> {
    fn new(setup: &'a Setup<'a>, seed: u64) -> Result<Self> {
        let mut luck = Luck::new(seed);
        let all = Individuals::new(setup, &mut luck)?;
        let count = all.arms.len();
        Ok(Self {
            all,
            chooser: Chooser::new(count)?,
            standing: None,
            tree: SumTree(memory::filled(Rates::default(), 2 * count)?),
            counted: memory::zeros(count)?,
            stale: memory::collect(0..count)?,
            now: 0.0 - setup.experiment.burn_in,
            weight: 0.0,
            events: 0,
            unchecked: 0,
            luck,
        })
    }

    fn is_over(&self) -> bool {
        self.now >= self.all.setup.experiment.horizon
    }

    fn individuals(&self) -> &Individuals<'a> {
        &self.all
    }

    fn choose(&mut self, visits: &mut Visits, job: Job) -> Result<()> {
        job.check_after(EVENT_WORK, &mut self.unchecked)?;
        let round = &self.all.setup.round(0, None);
        let count = self.all.arms.len();
        // A random policy draws all its priorities again at every event.
        if count <= FEW_ARMS || matches!(round.policy.rule, Rule::Random) {
            let mut changes = Vec::new();
            self.chooser.choose(&mut self.all, 0, &mut self.luck, job, |k, arm, action| {
                changes.extend((arm.action != action).then_some((k, action)));
            })?;
            changes.into_iter().for_each(|(k, action)| self.set_action(k, action, visits));
            return Ok(());
        }

        let kept =
            self.standing.take().filter(|_| !self.events.is_multiple_of(EVENTS_AN_ARM * count));
        let entering = if kept.is_some() { self.stale[0]..self.stale[0] + 1 } else { 0..count };
        let counted = self.all.setup.system.arms.counted;
        let mut standing = kept.map_or_else(|| Standing::new(count, round.budget, counted), Ok)?;
        for k in entering {
            job.check_at(k)?;
            let order = if round.policy.random_ties { self.luck.choices.u64(..) } else { k as u64 };
            standing.enter(round, &self.all, k, order);
        }
        standing.settle(round, &self.all);
        while let Some(k) = standing.changed.pop() {
            self.set_action(k, standing.action(k) as u32, visits);
        }
        self.standing = Some(standing);
        Ok(())
    }

    fn take(&mut self, actions: &[u32], visits: &mut Visits) {
        actions.iter().enumerate().for_each(|(k, &action)| self.set_action(k, action, visits));
    }

    fn advance(&mut self, record: &mut Record, visits: &mut Visits) -> Result<()> {
        let Setup { experiment, system, draws, .. } = self.all.setup;
        for k in self.stale.drain(..) {
            let choice = self.all.choice(k);
            let outflow = draws.outflow(choice);
            self.tree.set(k, Rates { outflow, reward: choice.reward, resource: choice.resource });
        }
        let total = self.tree.0[1];
        let luck = -(-self.luck.moves.f64()).ln_1p();
        let wait = if total.outflow > 0.0 { luck / total.outflow } else { f64::INFINITY };
        let from = self.now.max(0.0);
        self.now = (self.now + wait).min(experiment.horizon);
        if self.now > from {
            self.all.extend_path(from)?;
            record.note_use(self.events, total.resource, system.budget(0));
            self.record_rate(total.reward, from, record)?;
            self.weight = match system.clock(0) {
                0.0 => self.now / experiment.horizon,
                rate => -(-rate * self.now).exp_m1() / rate,
            };
        }
        if !self.is_over() {
            let k = self.tree.arm_at(self.luck.moves.f64());
            self.count_earnings(k, visits);
            self.all.arms[k].state =
                draws.next_state(self.all.choice(k), &mut self.luck.moves) as u32;
            self.stale.push(k);
        }
        self.events += 1;
        Ok(())
    }

    fn finish(mut self, record: &mut Record, visits: &mut Visits) -> Result<()> {
        (0..self.all.arms.len()).for_each(|k| self.count_earnings(k, visits));
        self.all.finish(1.0, record)
    }
}

impl Events<'_> {
    fn set_action(&mut self, k: usize, action: u32, visits: &mut Visits) {
        if self.all.arms[k].action != action {
            self.count_earnings(k, visits);
            self.all.arms[k].action = action;
            self.stale.push(k);
        }
    }

    /// Counts what arm `k` has earned since its choice last changed.
    fn count_earnings(&mut self, k: usize, visits: &mut Visits) {
        let since = std::mem::replace(&mut self.counted[k], self.weight);
        // An arm that has just moved may not have its old action, but has spent no time on it.
        if self.weight > since {
            let reward = self.all.choice(k).reward;
            let arm = &mut self.all.arms[k];
            arm.earned += (self.weight - since) * reward;
            let time = (self.weight * visits.unit) as u64 - (since * visits.unit) as u64;
            visits.table[arm.first_visit + arm.choice()] += time;
        }
    }

    /// Shares a rate of reward among the intervals that the time `from` then until now overlaps.
    fn record_rate(&self, reward: f64, from: f64, record: &mut Record) -> Result<()> {
        let horizon = self.all.setup.experiment.horizon;
        let [from, to] = [from, self.now].map(|time| time / horizon * INTERVALS as f64);
        (from as usize..(to.ceil() as usize).min(INTERVALS)).try_for_each(|k| {
            record.add_at_step(k, reward * (to.min(k as f64 + 1.0) - from.max(k as f64)))
        })
    }
}
