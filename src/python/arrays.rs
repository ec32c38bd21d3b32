//! Borrows numpy arrays as a [`Batch`].

use crate::arm::Grid;
use crate::batch::{Batch, Kind, Operand, Operands, Residues, Transitions};
use crate::runtime::{memory, reserve};
use numpy::{PyArrayDyn, PyArrayMethods, PyReadonlyArray1, PyUntypedArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyFloat, PyList, PyTuple};

/// ndarray views have no more axes.
const MOST_AXES: usize = 32;

pub(super) type Doubles<'py> = PyReadonlyArray1<'py, f64>;
pub(super) type Flags<'py> = PyReadonlyArray1<'py, bool>;

/// `Layout` of `_bridge/records.py`.
#[derive(FromPyObject)]
pub(super) struct Arm<'py> {
    kind: String,
    shape: Vec<usize>,
    pub states: usize,
    actions: Vec<Action<'py>>,
    clock: Numbers<'py>,
    holding: Vec<(Numbers<'py>, Numbers<'py>)>,
}

/// The matrix, the rewards, the resources, the mask, the tolerance of the rows and the spacing of
/// their floats. Reading them by position is quicker than by name.
type Action<'py> = (Stored<'py>, Numbers<'py>, Numbers<'py>, Option<Numbers<'py>>, f64, f64);

#[derive(FromPyObject)]
struct SparseRows<'py> {
    starts: PyReadonlyArray1<'py, usize>,
    columns: PyReadonlyArray1<'py, u32>,
    values: Numbers<'py>,
}

pub(super) enum Numbers<'py> {
    Scalar(f64),
    /// Not registered as a borrow. Each new one would be compared with all the others of its base
    /// array, which takes quadratic time for a list of arms that were cut from one array.
    Array(Bound<'py, PyArrayDyn<f64>>),
}

enum Stored<'py> {
    Identity,
    Dense(Numbers<'py>),
    Sparse(SparseRows<'py>),
}

// Both are written out because a derived extraction builds an exception for each variant that
// it passes over, which would be most of the time of a small arm.
impl<'py> FromPyObject<'_, 'py> for Numbers<'py> {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        if object.is_instance_of::<PyFloat>() {
            return object.extract().map(Self::Scalar);
        }
        let array = object.cast::<PyArrayDyn<f64>>()?;
        if array.ndim() > MOST_AXES || !(array.is_aligned() || array.is_empty()) {
            return Err(misfit());
        }
        Ok(Self::Array(array.to_owned()))
    }
}

impl<'py> FromPyObject<'_, 'py> for Stored<'py> {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        if object.is_none() {
            Ok(Self::Identity)
        } else if object.is_instance_of::<PyTuple>() {
            object.extract().map(Self::Sparse)
        } else {
            object.extract().map(Self::Dense)
        }
    }
}

/// The arms of a list, if there is room for them and for their batches.
pub fn each_arm<'py>(arms: &Bound<'py, PyList>) -> PyResult<Vec<Arm<'py>>> {
    let bytes = memory::bytes_of::<(Arm, Batch, [(Action, Operands); 2])>(2 * arms.len());
    memory::ensure(bytes).and_then(|()| reserve::hold())?;
    arms.extract()
}

pub fn batches<'a>(arms: &'a [Arm]) -> PyResult<Vec<Batch<'a>>> {
    arms.iter().map(Arm::batch).collect()
}

impl Arm<'_> {
    pub fn batch(&self) -> PyResult<Batch<'_>> {
        let shape = &self.shape;
        let n = self.states;
        let kind = match (self.kind.as_str(), self.holding.len()) {
            ("discrete", 0) => Kind::Discrete,
            ("decisions", 0) => Kind::Decisions,
            ("decisions in time", 0) => Kind::DecisionsInTime,
            ("continuous", 0) => Kind::Continuous,
            ("semi-Markov", 2) => Kind::SemiMarkov,
            ("transforms", 0) => Kind::Transforms,
            _ => return Err(misfit()),
        };
        let mut actions = Vec::with_capacity(self.actions.len());
        for (matrix, rewards, resources, allowed, row_tolerance, epsilon) in &self.actions {
            actions.push(Operands {
                transitions: matrix.transitions(shape, n)?,
                rewards: rewards.operand(shape, &[n])?,
                resources: resources.operand(shape, &[n])?,
                allowed: allowed.as_ref().map(|mask| mask.operand(shape, &[n])).transpose()?,
                row_tolerance: *row_tolerance,
                residues: Residues::new(*epsilon),
            });
        }
        let mut holding = Vec::new();
        for (lengths, residuals) in &self.holding {
            holding.push([lengths.operand(shape, &[n, n])?, residuals.operand(shape, &[n, n])?]);
        }
        let clock = self.clock.operand(shape, &[])?;
        Ok(Batch { shape: shape.clone(), states: n, actions, kind, clock, holding })
    }
}

impl Stored<'_> {
    fn transitions(&self, batch: &[usize], n: usize) -> PyResult<Transitions<'_>> {
        let rows_are_contiguous = |numbers: &Numbers, len: usize| {
            let Numbers::Array(array) = numbers else { return false };
            let adjacent = array.strides().last() == Some(&(size_of::<f64>() as isize));
            array.shape().last() == Some(&len) && (len == 1 || array.is_empty() || adjacent)
        };
        Ok(match self {
            Self::Identity => Transitions::Identity,
            Self::Dense(numbers) if rows_are_contiguous(numbers, n) => {
                Transitions::Dense(numbers.operand(batch, &[n, n])?)
            }
            Self::Sparse(SparseRows { starts, columns, values })
                if rows_are_contiguous(values, columns.len()) =>
            {
                Transitions::Sparse {
                    starts: starts.as_slice()?,
                    columns: columns.as_slice()?,
                    values: values.operand(batch, &[columns.len()])?,
                }
            }
            _ => return Err(misfit()),
        })
    }
}

impl Numbers<'_> {
    /// Broadcasts to the shape `batch + own`, as numpy does.
    pub fn operand(&self, batch: &[usize], own: &[usize]) -> PyResult<Operand<'_>> {
        let view = match self {
            Self::Scalar(value) => return Ok(Operand::shared(Grid::scalar(value))),
            Self::Array(array) if array.is_empty() && (batch.contains(&0) || own.contains(&0)) => {
                return Ok(Operand::shared(Grid::scalar(&0.0)));
            }
            Self::Array(array) if array.is_empty() => return Err(misfit()),
            // SAFETY: the view is only read, while `self` keeps it alive. As with any numpy routine
            // that releases the lock, the caller must not write to it meanwhile.
            Self::Array(array) => unsafe { array.as_array() },
        };
        let mut strides = vec![0; batch.len() + own.len()];
        let skipped = strides.len().checked_sub(view.ndim()).ok_or_else(misfit)?;
        let axes =
            view.shape().iter().zip(view.strides()).zip(batch.iter().chain(own).skip(skipped));
        let mut span = 1;
        for (axis, ((&len, &stride), &wanted)) in
            axes.enumerate().filter(|(_, ((len, _), _))| **len != 1)
        {
            strides[skipped + axis] =
                usize::try_from(stride).ok().filter(|_| len == wanted).ok_or_else(misfit)?;
            span += (len - 1) * strides[skipped + axis];
        }
        // ndarray has no slice for a view with gaps, such as one action of an array of both.
        let data = view.to_slice_memory_order().unwrap_or_else(|| {
            // SAFETY: no stride is negative, so the view's buffer holds `span` aligned items from
            // its start. Only the view's own items are read.
            unsafe { std::slice::from_raw_parts(view.as_ptr(), span) }
        });
        let own_stride = |axis: usize| strides.get(batch.len() + axis).copied().unwrap_or(0);
        let grid = Grid { data, row_stride: own_stride(0), col_stride: own_stride(1) };
        Ok(Operand::new(grid, batch.iter().copied().zip(strides)))
    }
}

fn misfit() -> PyErr {
    PyValueError::new_err(
        "an array of this arm changed its shape after the arm was made, or has over 32 axes",
    )
}
