//! The index and its derivatives on plain row-major arrays, as JAX and PyTorch hold them.
//!
//! The arrays may be in float32. A few arms at a time are widened to float64, so that the copies
//! stay in the cache, and only the results are rounded.

use super::outputs::{FloatsMut, Output, Target, in_pieces};
use super::{Derivatives, Goal, ties, widths};
use crate::arm::{ByAction, Grid};
use crate::batch::{Axes, Batch, Kind, Operand, Operands, Residues, Transitions, position};
use crate::kernel::MOST_LANES;
use crate::runtime::{Error, Job, Result, memory};
use crate::solve::Options;
use std::ops::Range;

/// The matrices of one action that are widened at a time have about this many numbers.
const CHUNK: usize = 1 << 14;
/// The axes that an arm has of each input: the seven, and then the masks `can_rest` and `can_act`.
pub const OWN_AXES: [usize; 9] = [2, 2, 1, 1, 1, 1, 0, 1, 1];

/// Numbers that are to be read.
#[derive(Clone, Copy)]
pub enum Floats<'a> {
    Doubles(&'a [f64]),
    Singles(&'a [f32]),
}

/// An array whose first axes are the batch's, and whose last are an arm's own. Any axis but those
/// of a matrix may have length 1, and is then broadcast.
pub struct Buffer<'a, Data> {
    pub data: Data,
    pub shape: &'a [usize],
}

pub type Input<'a> = Buffer<'a, Floats<'a>>;

/// What to compute, and what that takes beyond the nine inputs of the arms.
#[derive(Clone, Copy, PartialEq)]
pub enum Task {
    /// The index, which is written to every output. It is NaN for an arm without one; and, if any
    /// input moves, for an arm without a gradient.
    Index,
    /// From the index and the changes of the inputs that move, to the change of the index.
    Forward,
    /// From the index and its weights, to the derivatives by the inputs that move.
    Backward,
}

pub struct Request<'a> {
    pub task: Task,
    /// Which of the seven inputs are differentiated.
    pub moving: [bool; 7],
    pub row_tolerance: ByAction<f64>,
    /// Whether an arm with bad values has NaN for its index, and is no error.
    pub tolerant: bool,
    /// For whoever starts the job.
    pub threads: Option<usize>,
    pub inputs: Vec<Input<'a>>,
    pub outputs: Vec<Buffer<'a, FloatsMut<'a>>>,
}

/// An input, with its place in the batch worked out.
struct Source<'a> {
    numbers: Floats<'a>,
    axes: Axes,
    /// How many numbers it has for an arm.
    width: usize,
}

impl Source<'_> {
    /// The numbers of these `arms` in float64, or those of one if all share them.
    fn widen(&self, arms: Range<usize>, out: &mut Vec<f64>) -> Result<()> {
        let count = if self.axes.is_shared() { 1 } else { arms.len() };
        let runs = if self.axes.is_packed(self.width) { 1 } else { count };
        out.clear();
        memory::grow(out, count * self.width)?;
        for k in arms.take(runs) {
            let start = self.axes.offset(k);
            let run = start..start + count / runs * self.width;
            match self.numbers {
                Floats::Doubles(numbers) => out.extend_from_slice(&numbers[run]),
                Floats::Singles(numbers) => out.extend(numbers[run].iter().map(|&x| f64::from(x))),
            }
        }
        Ok(())
    }

    /// Views what [`Self::widen`] made of `count` arms with `n` states.
    fn operand<'b>(&self, data: &'b [f64], count: usize, n: usize) -> Operand<'b> {
        let row_stride = if self.width == 1 { 0 } else { self.width / n };
        let grid = Grid { data, row_stride, col_stride: usize::from(row_stride > 1) };
        let stride = if self.axes.is_shared() { 0 } else { self.width };
        Operand::new(grid, [(count, stride)].into_iter())
    }
}

/// A request whose shapes have been checked.
struct CheckedRequest<'a> {
    task: Task,
    is_differentiated: bool,
    tolerant: bool,
    shape: Vec<usize>,
    n: usize,
    row_tolerance: ByAction<f64>,
    /// The nine inputs; then the index; then the weights, or all seven changes.
    sources: Vec<Source<'a>>,
}

impl<'a> Request<'a> {
    pub fn run(self, job: Job) -> Result<()> {
        let Self { task, moving, row_tolerance, tolerant, inputs, outputs, .. } = self;
        let moving_axes = OWN_AXES.into_iter().zip(moving).filter(|x| x.1).map(|x| x.0);
        let (further_axes, output_axes): (Vec<_>, Vec<_>) = match task {
            Task::Index => (vec![], vec![1; outputs.len()]),
            Task::Forward => ([1].into_iter().chain(moving_axes).collect(), vec![1]),
            Task::Backward => (vec![1, 1], moving_axes.collect()),
        };
        let shapes = inputs.iter().map(|x| x.shape).chain(outputs.iter().map(|x| x.shape));
        let own_axes = [&OWN_AXES[..], &further_axes, &output_axes].concat();
        let fits = inputs.len() == OWN_AXES.len() + further_axes.len();
        let misfit =
            || Error::model("the arrays", &[], "have shapes that do not fit together".into());
        let shapes: Vec<_> = shapes.collect();
        let (shape, n) = broadcast(&shapes, &own_axes).filter(|_| fits).ok_or_else(misfit)?;
        let rank = shape.len();

        let source = |input: &Input<'a>| {
            let width = input.shape[rank..].iter().product();
            let axes = Axes::row_major(&shape, &input.shape[..rank], width);
            Source { numbers: input.data, axes, width }
        };
        let mut sources: Vec<_> = inputs.iter().map(source).collect();
        if task == Task::Forward {
            for still in (0..7).filter(|&input| !moving[input]) {
                let zero =
                    Source { numbers: Floats::Doubles(&[0.0]), axes: Axes::default(), width: 1 };
                sources.insert(OWN_AXES.len() + 1 + still, zero);
            }
        }
        let mut outputs =
            outputs.into_iter().map(|x| Output { floats: x.data, arms: x.shape[..rank].to_vec() });
        let outputs = match task {
            Task::Backward => {
                let wanted = moving.map(|moves| if moves { outputs.next() } else { None });
                wanted.into_iter().zip(widths(n)).collect()
            }
            _ => outputs.map(|output| (Some(output), n)).collect(),
        };
        let is_differentiated = moving.contains(&true);
        let checked =
            CheckedRequest { task, is_differentiated, tolerant, shape, n, row_tolerance, sources };
        in_pieces(&checked.shape, n, outputs, job, |arms, targets, job| {
            let mut copies = vec![Vec::new(); checked.sources.len()];
            let size =
                if n * n > CHUNK { 1 } else { (CHUNK / (n * n)).next_multiple_of(MOST_LANES) };
            arms.clone().step_by(size).try_for_each(|first| {
                let chunk = first..arms.end.min(first + size);
                checked
                    .run(chunk, &mut copies, targets, job)
                    .map_err(|error| checked.named(first, error))
            })
        })
    }
}

/// The shape of the batch and the number of states, if arrays of these `shapes` fit together.
fn broadcast(shapes: &[&[usize]], own_axes: &[usize]) -> Option<(Vec<usize>, usize)> {
    let (&n, _) = shapes.first()?.split_last().filter(|(n, _)| **n > 0)?;
    let mut batch = vec![1; shapes[0].len().checked_sub(2)?];
    for (shape, &axes) in shapes.iter().zip(own_axes) {
        let (arms, own) = shape.split_at_checked(batch.len())?;
        for (len, &given) in batch.iter_mut().zip(arms).filter(|(_, given)| **given != 1) {
            *len = (*len == 1 || *len == given).then_some(given)?;
        }
        if !(own == vec![n; axes] || (axes == 1 && own == [1])) {
            return None;
        }
    }
    (shapes.len() == own_axes.len()).then_some((batch, n))
}

impl CheckedRequest<'_> {
    /// Does a few `arms`, with `copies` as room for their numbers.
    fn run(
        &self,
        arms: Range<usize>,
        copies: &mut [Vec<f64>],
        targets: &mut [Target],
        job: Job,
    ) -> Result<()> {
        let count = arms.len();
        let n = self.n;
        for (source, copy) in self.sources.iter().zip(&mut *copies) {
            source.widen(arms.clone(), copy)?;
        }
        for (name, k) in [("can_rest", 7), ("can_act", 8)] {
            if let Some(place) = copies[k].iter().position(|&x| x != 0.0 && x != 1.0) {
                let Source { width, .. } = self.sources[k];
                let rule = "it must be a boolean mask over states, or have only 0 and 1";
                let error = Error::value(name, &[place % width], copies[k][place], rule);
                return Err(error.amended(|fault| fault.arm = vec![place / width]));
            }
        }
        let zero_row = vec![0.0; n];
        let operand = |k: usize| self.sources[k].operand(&copies[k], count, n);
        // A matrix that does not move has one zero for its change.
        let still = || Operand::shared(Grid { data: &zero_row, row_stride: 0, col_stride: 1 });
        let matrix = |k: usize| {
            Transitions::Dense(if self.sources[k].width == n * n { operand(k) } else { still() })
        };
        let action = |k: usize, a: usize, forbids: bool| Operands {
            transitions: matrix(k + a),
            rewards: operand(k + 2 + a),
            resources: operand(k + 4 + a),
            allowed: forbids.then(|| operand(7 + a)),
            row_tolerance: self.row_tolerance[a],
            residues: Residues::new(match self.sources[k + a].numbers {
                Floats::Doubles(_) => f64::EPSILON,
                Floats::Singles(_) => f32::EPSILON.into(),
            }),
        };
        let batch_from = |k: usize, forbids: bool| Batch {
            shape: vec![count],
            states: n,
            actions: vec![action(k, 0, forbids), action(k, 1, forbids)],
            kind: Kind::Discrete,
            clock: operand(k + 6),
            holding: Vec::new(),
        };
        let batch = &batch_from(0, copies[7..9].iter().any(|mask| mask.contains(&0.0)));
        if self.task == Task::Index {
            let mut index = batch.solve(Options::default(), self.tolerant, job)?.index;
            if self.is_differentiated {
                drop_those_without_a_gradient(batch, &mut index, job)?;
            }
            for target in targets {
                for (k, own) in arms.clone().zip(index.chunks_exact(n)) {
                    target.put_from(k, 0, own.iter().copied());
                }
            }
            return Ok(());
        }
        // Under `vmap`, many weights or changes may share one arm.
        let index = &copies[9];
        let index = if index.len() == count * n { index } else { &index.repeat(count) };
        let goal = match self.task {
            Task::Forward => Goal::Forward { changes: &batch_from(10, false) },
            _ => Goal::Backward { weights: &operand(10) },
        };
        let derivatives = Derivatives { batch, index, goal, first: arms.start, job };
        let Some(&k) = derivatives.find(0..count, targets)?.first() else { return Ok(()) };
        Err(batch.named(k, Error::model("the index", &[], "has no derivative here".into())))
    }

    /// Gives a fault, in the arms from `first` on, its position in the whole batch.
    fn named(&self, first: usize, error: Error) -> Error {
        let in_the_batch = |k: &usize| position(&self.shape, first + k);
        error.amended(|fault| fault.arm = fault.arm.first().map_or(Vec::new(), in_the_batch))
    }
}

/// Sets their indices to NaN. A discounted arm can lack a gradient only at a tie, so the others
/// need not be factored to find out.
fn drop_those_without_a_gradient(batch: &Batch, index: &mut [f64], job: Job) -> Result<()> {
    let n = batch.states;
    let is_doubtful = |&k: &usize| batch.clock_of(k) == 1.0 || ties::may_tie(&index[k * n..][..n]);
    let doubtful: Vec<usize> = (0..batch.count()).filter(is_doubtful).collect();
    let derivatives = Derivatives { batch, index, goal: Goal::Existence, first: 0, job };
    for k in derivatives.find(doubtful.into_iter(), &mut [])? {
        index[k * n..][..n].fill(f64::NAN);
    }
    Ok(())
}
