//! Borrows numpy arrays as a [`Batch`].

use crate::batch::{Batch, Kind, Operand, Transitions};
use crate::model::{Grid, Matrix};
use numpy::{PyArrayDyn, PyArrayMethods, PyReadonlyArray1, PyUntypedArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyFloat, PyTuple};

const ITEM: isize = size_of::<f64>() as isize;

/// The tuple that `_layout.py` builds.
#[derive(FromPyObject)]
pub(super) struct Arm<'py>(
    /// The kind of timing, by name.
    String,
    /// The batch's shape, and the number of states.
    Vec<usize>,
    usize,
    /// Matrices, rewards and resources.
    (Stored<'py>, Stored<'py>),
    (Numbers<'py>, Numbers<'py>),
    (Numbers<'py>, Numbers<'py>),
    /// The discount or rate; then, for a semi-Markov arm, two lengths and two residuals.
    Vec<Numbers<'py>>,
    /// Row tolerances.
    (f64, f64),
);

enum Numbers<'py> {
    Scalar(f64),
    Array(Bound<'py, PyArrayDyn<f64>>),
}

enum Stored<'py> {
    Identity,
    Dense(Numbers<'py>),
    Sparse(PyReadonlyArray1<'py, i64>, PyReadonlyArray1<'py, i64>, PyReadonlyArray1<'py, f64>),
}

// Both are written out because a derived extraction builds an exception for each variant that
// it passes over, which would be most of the time of a small arm.
impl<'py> FromPyObject<'_, 'py> for Numbers<'py> {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        if object.is_instance_of::<PyFloat>() {
            return object.extract().map(Self::Scalar);
        }
        Ok(Self::Array(object.cast::<PyArrayDyn<f64>>()?.to_owned()))
    }
}

impl<'py> FromPyObject<'_, 'py> for Stored<'py> {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        if object.is_none() {
            Ok(Self::Identity)
        } else if object.is_instance_of::<PyTuple>() {
            let (starts, columns, values) = object.extract()?;
            Ok(Self::Sparse(starts, columns, values))
        } else {
            object.extract().map(Self::Dense)
        }
    }
}

impl Arm<'_> {
    pub fn batch(&self) -> PyResult<Batch<'_>> {
        let Self(kind, shape, n, matrices, rewards, resources, timing, tolerance) = self;
        let kind = match (kind.as_str(), &timing[..]) {
            ("discrete", [discount]) => Kind::Discrete { discount: discount.operand(shape, &[])? },
            ("continuous", [rate]) => Kind::Continuous { rate: rate.operand(shape, &[])? },
            ("semi-Markov", [rate, a, b, c, d]) => Kind::SemiMarkov {
                rate: rate.operand(shape, &[])?,
                lengths: self.pair([a, b], &[*n, *n])?,
                residuals: self.pair([c, d], &[*n, *n])?,
            },
            ("transforms", _) => Kind::Transforms,
            _ => return Err(misfit()),
        };
        Ok(Batch {
            shape: shape.clone(),
            states: *n,
            transitions: [matrices.0.transitions(shape, *n)?, matrices.1.transitions(shape, *n)?],
            rewards: self.pair([&rewards.0, &rewards.1], &[*n])?,
            resources: self.pair([&resources.0, &resources.1], &[*n])?,
            kind,
            row_tolerance: (*tolerance).into(),
        })
    }

    fn pair<'a>(&self, [rest, act]: [&'a Numbers; 2], own: &[usize]) -> PyResult<[Operand<'a>; 2]> {
        Ok([rest.operand(&self.1, own)?, act.operand(&self.1, own)?])
    }
}

impl Stored<'_> {
    fn transitions(&self, batch: &[usize], n: usize) -> PyResult<Transitions<'_>> {
        Ok(match self {
            Self::Identity => Transitions::Shared(Matrix::Identity),
            Self::Dense(numbers @ Numbers::Array(array))
                if array.shape().last() == Some(&n)
                    && (n == 1 || array.is_empty() || array.strides().last() == Some(&ITEM)) =>
            {
                Transitions::Dense(numbers.operand(batch, &[n, n])?)
            }
            Self::Dense(_) => return Err(misfit()),
            Self::Sparse(starts, columns, values) => Transitions::Shared(Matrix::Sparse {
                starts: starts.as_slice()?,
                columns: columns.as_slice()?,
                values: values.as_slice()?,
            }),
        })
    }
}

impl Numbers<'_> {
    /// Broadcasts to the shape `batch + own`, as numpy does.
    fn operand(&self, batch: &[usize], own: &[usize]) -> PyResult<Operand<'_>> {
        let array = match self {
            Self::Scalar(value) => return Ok(Operand::new(Grid::scalar(value), [].into_iter())),
            Self::Array(array) => array,
        };
        let mut strides = vec![0; batch.len() + own.len()];
        let skipped = strides.len().checked_sub(array.ndim()).ok_or_else(misfit)?;
        let wanted = batch.iter().chain(own).skip(skipped);
        let mut span = 1;
        for (axis, ((&len, &stride), &wanted)) in
            array.shape().iter().zip(array.strides()).zip(wanted).enumerate()
        {
            if len > 1 && len == wanted && stride >= 0 && stride % ITEM == 0 {
                strides[skipped + axis] = (stride / ITEM) as usize;
                span += (len - 1) * strides[skipped + axis];
            } else if len != 1 && !(len == 0 && wanted == 0) {
                return Err(misfit());
            }
        }
        let data = match array.data() {
            _ if array.is_empty() => &[][..],
            start if !start.is_aligned() => return Err(misfit()),
            // SAFETY: the strides are not negative, so the array's buffer holds `span` aligned
            // items from its start, and `self` keeps it alive. It is only read. As with any numpy
            // routine that releases the lock, the caller must not write to it meanwhile.
            start => unsafe { std::slice::from_raw_parts(start.cast_const(), span) },
        };
        let own_stride = |axis: usize| strides.get(batch.len() + axis).copied().unwrap_or(0);
        let grid = Grid { data, row_stride: own_stride(0), col_stride: own_stride(1) };
        Ok(Operand::new(grid, batch.iter().copied().zip(strides)))
    }
}

fn misfit() -> PyErr {
    PyValueError::new_err("an array of this arm changed its shape after the arm was made")
}
