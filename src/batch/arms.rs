//! A batch of arms as strided views of the caller's arrays: what is shared is not copied.

use super::Residues;
use crate::arm::{Action, Clock, Grid, Matrix, Model, RESOURCE, REWARD, Timing};
use crate::kernel::MOST_LANES;

/// Where each arm of a batch lies in an array: the length and stride of the batch's axes,
/// innermost first, and merged where they run on.
#[derive(Default)]
pub struct Axes(Vec<(usize, usize)>);

impl Axes {
    /// `axes` gives the length and stride of each of the batch's axes, outermost first.
    pub fn new(axes: impl DoubleEndedIterator<Item = (usize, usize)>) -> Self {
        let mut merged: Vec<(usize, usize)> = Vec::new();
        for (len, stride) in axes.rev().filter(|&(len, _)| len > 1) {
            match merged.last_mut() {
                Some(inner) if inner.0 * inner.1 == stride => inner.0 *= len,
                _ => merged.push((len, stride)),
            }
        }
        if merged.iter().all(|&(_, stride)| stride == 0) {
            merged.clear();
        }
        Self(merged)
    }

    /// For a row-major array with `width` numbers an arm, whose axes `own` broadcast to `batch`.
    pub fn row_major(batch: &[usize], own: &[usize], width: usize) -> Self {
        let stride = |axis: usize| match own[axis] {
            1 => 0,
            _ => width * own[axis + 1..].iter().product::<usize>(),
        };
        Self::new((0..batch.len()).map(|axis| (batch[axis], stride(axis))))
    }

    #[inline(always)]
    pub fn is_shared(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether the arms, of `width` numbers each, lie one after another.
    pub fn is_packed(&self, width: usize) -> bool {
        matches!(self.0[..], [(_, stride)] if stride == width)
    }

    #[inline(always)]
    pub fn offset(&self, mut k: usize) -> usize {
        match self.0[..] {
            [(_, stride)] => k * stride,
            _ => self.0.iter().fold(0, |offset, &(len, stride)| {
                let digit = k % len;
                k /= len;
                offset + digit * stride
            }),
        }
    }
}

/// Where arm `k`, counted in row-major order, is in a batch of this shape.
pub fn position(shape: &[usize], mut k: usize) -> Vec<usize> {
    let mut position = vec![0; shape.len()];
    for (digit, &len) in position.iter_mut().zip(shape).rev() {
        *digit = k % len;
        k /= len;
    }
    position
}

/// The arms that are in the lanes of one vector.
#[derive(Clone, Copy)]
pub struct Arms {
    pub first: usize,
    /// The last arm that exists. A group that runs out of arms repeats it.
    pub last: usize,
}

/// One argument of every arm.
pub struct Operand<'a> {
    /// The first arm's values, at the start of all the arms' data.
    pub(super) grid: Grid<'a>,
    pub(super) axes: Axes,
}

impl<'a> Operand<'a> {
    /// `axes` gives the length and stride of each of the batch's axes, outermost first.
    pub fn new(grid: Grid<'a>, axes: impl DoubleEndedIterator<Item = (usize, usize)>) -> Self {
        Self { grid, axes: Axes::new(axes) }
    }

    /// One that all the arms have in common.
    pub fn shared(grid: Grid<'a>) -> Self {
        Self { grid, axes: Axes::default() }
    }

    #[inline(always)]
    pub fn is_shared(&self) -> bool {
        self.axes.is_shared()
    }

    /// The offsets of a group of arms, and the farthest of them.
    #[inline(always)]
    pub fn offsets(
        &self,
        Arms { first, last }: Arms,
        lanes: usize,
    ) -> ([usize; MOST_LANES], usize) {
        let mut offsets = [0; MOST_LANES];
        let mut farthest = 0;
        if self.is_shared() {
            return (offsets, farthest);
        }
        if let [(_, stride)] = self.axes.0[..]
            && first + lanes <= last
        {
            (0..lanes).for_each(|lane| offsets[lane] = (first + lane) * stride);
            return (offsets, offsets[lanes - 1]);
        }
        for lane in 0..lanes {
            offsets[lane] = self.axes.offset(last.min(first + lane));
            farthest = farthest.max(offsets[lane]);
        }
        (offsets, farthest)
    }

    #[inline(always)]
    pub fn of_arm(&self, k: usize) -> Grid<'a> {
        Grid { data: &self.grid.data[self.axes.offset(k)..], ..self.grid }
    }
}

pub enum Transitions<'a> {
    Dense(Operand<'a>),
    /// One pattern of compressed rows. Each arm's values are contiguous.
    Sparse {
        starts: &'a [usize],
        columns: &'a [u32],
        values: Operand<'a>,
    },
    Identity,
}

impl<'a> Transitions<'a> {
    #[inline(always)]
    pub fn of_arm(&self, k: usize) -> Matrix<'a> {
        self.of_arm_in(k, None)
    }

    /// The same, read from a `copy` of the data if there is one.
    #[inline(always)]
    fn of_arm_in(&self, k: usize, copy: Option<&'a [f64]>) -> Matrix<'a> {
        let own = |x: &Operand<'a>| &copy.unwrap_or(x.grid.data)[x.axes.offset(k)..];
        match self {
            Self::Dense(operand) => Matrix::Dense(Grid { data: own(operand), ..operand.grid }),
            Self::Sparse { starts, columns, values } => {
                Matrix::Sparse { starts, columns, values: &own(values)[..columns.len()] }
            }
            Self::Identity => Matrix::Identity,
        }
    }

    pub fn values(&self) -> Option<&Operand<'a>> {
        match self {
            Self::Dense(values) | Self::Sparse { values, .. } => Some(values),
            Self::Identity => None,
        }
    }
}

/// How time passes, as in [`Timing`].
#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Discrete,
    Continuous,
    SemiMarkov,
    Transforms,
    /// The actions of a multi-action arm, in discrete time and in continuous time.
    Decisions,
    DecisionsInTime,
}

/// One [`Action`] of every arm.
pub struct Operands<'a> {
    pub transitions: Transitions<'a>,
    pub rewards: Operand<'a>,
    pub resources: Operand<'a>,
    /// Either every action has this, or none has.
    pub allowed: Option<Operand<'a>>,
    pub row_tolerance: f64,
    pub residues: Residues,
}

impl<'a> Operands<'a> {
    /// Each earning, with its operand.
    #[inline(always)]
    pub fn amounts(&self) -> [(usize, &Operand<'a>); 2] {
        [(REWARD, &self.rewards), (RESOURCE, &self.resources)]
    }
}

/// [`Model`], with an operand for each of its values.
pub struct Batch<'a> {
    /// Empty for a single arm.
    pub shape: Vec<usize>,
    pub states: usize,
    pub actions: Vec<Operands<'a>>,
    pub kind: Kind,
    /// The discount, or the discount rate.
    pub clock: Operand<'a>,
    /// By action, if the arms are semi-Markov: the lengths and the residuals of the holding times.
    pub holding: Vec<[Operand<'a>; 2]>,
}

impl<'a> Batch<'a> {
    /// Dense arms in discrete time, from `P0`, `P1`, `r0`, `r1`, `q0`, `q1` and the discount.
    pub fn discrete(
        shape: Vec<usize>,
        states: usize,
        [p0, p1, r0, r1, q0, q1, clock]: [Operand<'a>; 7],
        row_tolerance: f64,
    ) -> Self {
        let action = |matrix, rewards, resources| Operands {
            transitions: Transitions::Dense(matrix),
            rewards,
            resources,
            allowed: None,
            row_tolerance,
            residues: Residues::new(f64::EPSILON),
        };
        let actions = vec![action(p0, r0, q0), action(p1, r1, q1)];
        Self { shape, states, actions, kind: Kind::Discrete, clock, holding: Vec::new() }
    }

    pub fn count(&self) -> usize {
        self.shape.iter().product()
    }

    /// How many indices an arm has.
    pub fn width(&self) -> usize {
        self.states * (self.actions.len() - 1)
    }

    pub fn forbids(&self) -> bool {
        self.actions[0].allowed.is_some()
    }

    #[inline(always)]
    pub fn action_of(&self, a: usize, k: usize) -> Action<'_> {
        let action = &self.actions[a];
        Action {
            matrix: action.transitions.of_arm_in(k, action.residues.cleared()),
            rewards: action.rewards.of_arm(k),
            resources: action.resources.of_arm(k),
            allowed: action.allowed.as_ref().map(|allowed| allowed.of_arm(k)),
            row_tolerance: action.row_tolerance,
        }
    }

    pub fn actions_of(&self, k: usize) -> Vec<Action<'_>> {
        (0..self.actions.len()).map(|a| self.action_of(a, k)).collect()
    }

    #[inline(always)]
    pub fn clock_of(&self, k: usize) -> f64 {
        self.clock.of_arm(k).at(0, 0)
    }

    /// What discounts arm `k`, if the arms are to be solved as their decisions.
    pub fn clock_of_decisions(&self, k: usize) -> Option<Clock> {
        match self.kind {
            Kind::Decisions => Some(Clock::Discount(self.clock_of(k))),
            Kind::DecisionsInTime => Some(Clock::Rate(self.clock_of(k))),
            _ => None,
        }
    }

    /// Arm `k`, counted in row-major order, with its first two actions.
    pub fn model(&self, k: usize) -> Model<'_> {
        let rate = self.clock_of(k);
        let held = |which: usize| [0, 1].map(|action| self.holding[action][which].of_arm(k));
        let timing = match self.kind {
            Kind::Discrete | Kind::Decisions => Timing::Discrete { discount: rate },
            Kind::Continuous | Kind::DecisionsInTime => Timing::Continuous { rate },
            Kind::SemiMarkov => Timing::SemiMarkov { rate, lengths: held(0), residuals: held(1) },
            Kind::Transforms => Timing::Transforms,
        };
        Model { actions: [self.action_of(0, k), self.action_of(1, k)], states: self.states, timing }
    }
}
