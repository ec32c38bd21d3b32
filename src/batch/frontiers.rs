//! The paths of many arms, as flat lists.

use super::Batch;
use super::lanes::{Checklist, Corner, Lanes};
use crate::answer::{Better, Path};
use crate::arm::{ByEarning, Model, RESOURCE, REWARD};
use crate::runtime::{Job, Result, memory};
use crate::solve::frontier;

/// Arm after arm, each from its highest price down. Indifferent states rest.
#[derive(Default)]
pub struct Frontiers {
    /// By segment: its top price, and its policy's reward and resource.
    pub high: Vec<f64>,
    pub reward: Vec<f64>,
    pub resource: Vec<f64>,
    /// By state of each arm: whether it acts on the arm's first segment.
    pub first: Vec<bool>,
    /// By arm: where its segments end.
    pub ends: Vec<i64>,
    /// By switch: the segment on which an action flips, and the state, numbered among all.
    pub switch_segment: Vec<i64>,
    pub switch_state: Vec<i64>,
}

impl Batch<'_> {
    /// Earnings are from `start`, which is by state of each arm. `None` if the promised accuracy
    /// is out of reach for any arm. [`frontier`] says what `may_omit` means.
    pub fn frontiers(&self, start: &[f64], may_omit: bool, job: Job) -> Result<Option<Frontiers>> {
        let n = self.width();
        let lanes = Lanes::dense(self, job)?;
        let pieces = self.by_piece(job, |arms, job| {
            let mut found = Frontiers::default();
            let mut list = Checklist::new(&arms);
            let mut corners = Vec::new();
            if let Some(lanes) = &lanes {
                corners.resize(arms.len() * (n + 1), Corner::default());
                lanes.trace(&mut list, start, &mut corners);
                found.reserve(corners.len())?;
            }
            for (place, k) in arms.enumerate() {
                if list.done[place] {
                    let model = self.forbids().then(|| self.model(k));
                    found.push_corners(&corners[place * (n + 1)..][..n + 1], model.as_ref());
                    continue;
                }
                let own = &start[k * n..][..n];
                match self.with_arm(k, job, |arm| frontier(arm, own, may_omit, job))? {
                    Some(path) => found.push_path(&path)?,
                    None => return Ok(None),
                }
            }
            Ok(Some(found))
        })?;
        let Some(pieces) = pieces else { return Ok(None) };
        let mut all = Frontiers::default();
        all.reserve(pieces.iter().map(|piece| piece.high.len()).sum())?;
        pieces.into_iter().try_for_each(|piece| all.append(piece))?;
        Ok(Some(all))
    }
}

impl Frontiers {
    fn reserve(&mut self, segments: usize) -> Result<()> {
        for list in [&mut self.high, &mut self.reward, &mut self.resource] {
            memory::grow(list, segments)?;
        }
        memory::grow(&mut self.switch_segment, segments)?;
        memory::grow(&mut self.switch_state, segments)
    }

    fn push_segment(&mut self, high: f64, earning: ByEarning<f64>) {
        self.high.push(high);
        self.reward.push(earning[REWARD]);
        self.resource.push(earning[RESOURCE]);
    }

    /// Adds a switch to the arm that is being added.
    fn push_switch(&mut self, segment: usize, state: usize) {
        self.switch_segment.push(segment as i64);
        self.switch_state.push((self.first.len() + state) as i64);
    }

    /// The `model` is given if it forbids anything.
    fn push_corners(&mut self, corners: &[Corner], model: Option<&Model>) {
        let mut high = f64::INFINITY;
        for corner in corners {
            if !corner.earning[REWARD].is_nan() {
                self.push_segment(high, corner.earning);
            }
            if corner.state >= 0.0 {
                self.push_switch(self.high.len(), corner.state as usize);
                high = corner.price;
            }
        }
        self.first.extend((0..corners.len() - 1).map(|i| model.is_some_and(|x| !x.allows(0, i))));
        self.ends.push(self.high.len() as i64);
    }

    fn push_path(&mut self, path: &Path) -> Result<()> {
        self.reserve(path.segments.len().max(path.changes.len()))?;
        for change in &path.changes {
            if change.from == Better::Act || change.to == Better::Act {
                self.push_switch(self.high.len() + change.segment, change.state);
            }
        }
        path.segments.iter().for_each(|segment| self.push_segment(segment.high, segment.earning));
        self.ends.push(self.high.len() as i64);
        memory::extend(&mut self.first, path.first.iter().map(|&better| better == Better::Act))
    }

    fn append(&mut self, piece: Self) -> Result<()> {
        let segments = self.high.len() as i64;
        let states = self.first.len() as i64;
        for (list, more, offset) in [
            (&mut self.ends, piece.ends, segments),
            (&mut self.switch_segment, piece.switch_segment, segments),
            (&mut self.switch_state, piece.switch_state, states),
        ] {
            memory::grow(list, more.len())?;
            list.extend(more.iter().map(|number| number + offset));
        }
        self.high.extend(piece.high);
        self.reward.extend(piece.reward);
        self.resource.extend(piece.resource);
        memory::extend(&mut self.first, piece.first)
    }
}
