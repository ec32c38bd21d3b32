//! A batch of arms as strided views of the caller's arrays: what is shared is not copied.

use crate::arm::{Action, Clock, Grid, Matrix, Model, Timing};
use crate::kernel::MOST_LANES;

/// Where each arm of a batch lies in an array: the length and stride of the batch's axes,
/// innermost first, and merged where they run on.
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

    #[inline(always)]
    pub fn is_shared(&self) -> bool {
        self.axes.is_shared()
    }

    /// The offsets of a group of arms, which repeats the `last` if it runs out, and the farthest.
    #[inline(always)]
    pub fn offsets(
        &self,
        (first, last): (usize, usize),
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
        starts: &'a [i64],
        columns: &'a [i64],
        values: Operand<'a>,
    },
    Identity,
}

impl<'a> Transitions<'a> {
    #[inline(always)]
    pub fn of_arm(&self, k: usize) -> Matrix<'a> {
        match self {
            Self::Dense(operand) => Matrix::Dense(operand.of_arm(k)),
            Self::Sparse { starts, columns, values } => {
                Matrix::Sparse { starts, columns, values: &values.of_arm(k).data[..columns.len()] }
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

/// [`Timing`], with an operand for each of its values.
#[expect(clippy::large_enum_variant, reason = "there is one for each call")]
pub enum Kind<'a> {
    Discrete {
        discount: Operand<'a>,
    },
    Continuous {
        rate: Operand<'a>,
    },
    SemiMarkov {
        rate: Operand<'a>,
        lengths: [Operand<'a>; 2],
        residuals: [Operand<'a>; 2],
    },
    Transforms,
    /// The actions of a multi-action arm, with its discount; or in continuous time, its rate.
    Decisions {
        clock: Operand<'a>,
        continuous: bool,
    },
}

impl Kind<'_> {
    pub fn is_continuous(&self) -> bool {
        matches!(self, Self::Continuous { .. } | Self::Decisions { continuous: true, .. })
    }
}

/// One action of every arm: with its operands, or with references to them.
pub struct Operands<T, O> {
    pub transitions: T,
    pub rewards: O,
    pub resources: O,
    pub allowed: Option<O>,
    pub row_tolerance: f64,
}

/// [`Model`], with an operand for each of its values.
pub struct Batch<'a> {
    /// Empty for a single arm.
    pub shape: Vec<usize>,
    pub states: usize,
    pub transitions: [Transitions<'a>; 2],
    pub rewards: [Operand<'a>; 2],
    pub resources: [Operand<'a>; 2],
    pub allowed: Option<[Operand<'a>; 2]>,
    pub kind: Kind<'a>,
    pub row_tolerance: [f64; 2],
    /// The actions from 2 up.
    pub higher: Vec<Operands<Transitions<'a>, Operand<'a>>>,
}

impl<'a> Batch<'a> {
    pub fn count(&self) -> usize {
        self.shape.iter().product()
    }

    pub fn actions(&self) -> usize {
        2 + self.higher.len()
    }

    /// How many indices an arm has.
    pub fn width(&self) -> usize {
        self.states * (self.actions() - 1)
    }

    #[inline(always)]
    pub fn action(&self, a: usize) -> Operands<&Transitions<'a>, &Operand<'a>> {
        if let Some(Operands { transitions, rewards, resources, allowed, row_tolerance }) =
            a.checked_sub(2).map(|k| &self.higher[k])
        {
            return Operands {
                transitions,
                rewards,
                resources,
                allowed: allowed.as_ref(),
                row_tolerance: *row_tolerance,
            };
        }
        Operands {
            transitions: &self.transitions[a],
            rewards: &self.rewards[a],
            resources: &self.resources[a],
            allowed: self.allowed.as_ref().map(|allowed| &allowed[a]),
            row_tolerance: self.row_tolerance[a],
        }
    }

    #[inline(always)]
    pub fn action_of(&self, a: usize, k: usize) -> Action<'a> {
        let Operands { transitions, rewards, resources, allowed, row_tolerance } = self.action(a);
        Action {
            matrix: transitions.of_arm(k),
            rewards: rewards.of_arm(k),
            resources: resources.of_arm(k),
            allowed: allowed.map(|allowed| allowed.of_arm(k)),
            row_tolerance,
        }
    }

    pub fn actions_of(&self, k: usize) -> Vec<Action<'a>> {
        (0..self.actions()).map(|a| self.action_of(a, k)).collect()
    }

    /// What discounts arm `k`, if the arms are to be solved as their decisions.
    pub fn clock_of_decisions(&self, k: usize) -> Option<Clock> {
        let Kind::Decisions { clock, continuous } = &self.kind else { return None };
        let value = clock.of_arm(k).at(0, 0);
        Some(if *continuous { Clock::Rate(value) } else { Clock::Discount(value) })
    }

    /// Arm `k`, counted in row-major order, with its first two actions.
    pub fn model(&self, k: usize) -> Model<'a> {
        let pair = |operands: &[Operand<'a>; 2]| operands.each_ref().map(|x| x.of_arm(k));
        let scalar = |operand: &Operand| operand.of_arm(k).at(0, 0);
        let timing = match &self.kind {
            Kind::Discrete { discount }
            | Kind::Decisions { clock: discount, continuous: false } => {
                Timing::Discrete { discount: scalar(discount) }
            }
            Kind::Continuous { rate } | Kind::Decisions { clock: rate, .. } => {
                Timing::Continuous { rate: scalar(rate) }
            }
            Kind::SemiMarkov { rate, lengths, residuals } => Timing::SemiMarkov {
                rate: scalar(rate),
                lengths: pair(lengths),
                residuals: pair(residuals),
            },
            Kind::Transforms => Timing::Transforms,
        };
        Model::new([self.action_of(0, k), self.action_of(1, k)], self.states, timing)
    }
}
