//! Runs the core without Python's lock, and turns whatever stops it into an exception.

use crate::runtime::{Error, Fault, FaultKind, Job, JobState, Result, float_mode, reserve};
use pyo3::ffi;
use pyo3::prelude::*;
use pyo3::types::PyTuple;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::OnceLock;
use std::time::Instant;

/// What is said of a panic.
pub(super) const INTERNAL_ERROR: &str = "internal error; please report it";

/// `Limits` of `_bridge/deadline.py`: the threads, where `None` stands for all the cores that this
/// process may use; and, if there is a timeout, the seconds left and what to say when they are over.
#[derive(FromPyObject)]
pub(super) struct Limits(Option<usize>, Option<(f64, String)>);

pub(super) struct Call {
    limits: Limits,
    progress: Option<Py<PyAny>>,
    /// The first exception of a signal handler or a callback.
    raised: OnceLock<PyErr>,
}

impl Call {
    pub fn new(limits: Limits, progress: Option<Py<PyAny>>) -> Self {
        Self { limits, progress, raised: OnceLock::new() }
    }

    /// Calls back into Python. An exception stops the job and is raised at its end.
    pub fn back<R>(&self, call: impl FnOnce(Python) -> PyResult<R>) -> Result<R> {
        let attached = |py: Python| call(py).map_err(|error| drop(self.raised.set(error)));
        // The user's code may change the thread's arithmetic.
        let outcome = float_mode::standard(|| Python::try_attach(attached));
        outcome.and_then(|result| result.ok()).ok_or(Error::Stopped)
    }

    pub fn run<R: Send>(
        &self,
        py: Python,
        work: impl FnOnce(Job) -> Result<R> + Send,
    ) -> PyResult<R> {
        let Limits(threads, deadline) = &self.limits;
        let deadline = deadline.as_ref().map(|deadline| (Instant::now(), deadline));
        let watcher = |done: usize| {
            let look = |py: Python| {
                py.check_signals()?;
                if let Some((started, (seconds, overrun))) = deadline
                    && started.elapsed().as_secs_f64() > *seconds
                {
                    return Err(raise(py, "TimeLimitError", overrun.clone()));
                }
                if let Some(report) = &self.progress {
                    call_user(report.bind(py), (done,).into_pyobject(py)?)?;
                }
                Ok(())
            };
            self.back(look).is_ok()
        };
        let watched = || {
            reserve::hold()?;
            work(JobState::new(*threads, Some(&watcher)).job())
        };
        let outcome =
            py.detach(|| float_mode::standard(|| catch_unwind(AssertUnwindSafe(watched))));
        match (self.raised.get(), outcome) {
            (Some(error), _) => Err(error.clone_ref(py)),
            (None, Ok(result)) => Ok(result?),
            // PyO3's own exception for a panic would slip past `except Exception`.
            (None, Err(_)) => Err(raise(py, "WhittleError", INTERNAL_ERROR.into())),
        }
    }
}

/// Runs `work` as a call that has no functions of the user's.
pub fn run<R: Send>(
    py: Python,
    limits: Limits,
    work: impl FnOnce(Job) -> Result<R> + Send,
) -> PyResult<R> {
    Call::new(limits, None).run(py, work)
}

/// Calls a function of the user's, during which the interpreter may shut down.
///
/// Before 3.14, Python ends a daemon thread by unwinding its stack when it next asks for the lock.
/// Through Rust's frames that aborts the process, so the thread is parked here instead, as later
/// versions of Python do themselves.
pub fn call_user<'py>(
    function: &Bound<'py, PyAny>,
    arguments: Bound<'py, PyTuple>,
) -> PyResult<Bound<'py, PyAny>> {
    type Object = *mut ffi::PyObject;
    type Declared = unsafe extern "C" fn(Object, Object) -> Object;
    type Unwinding = unsafe extern "C-unwind" fn(Object, Object) -> Object;
    struct Park;
    impl Drop for Park {
        fn drop(&mut self) {
            loop {
                std::thread::park();
            }
        }
    }

    // SAFETY: the two differ only in that one may unwind, as Python's function may. It is hidden
    // from the optimiser, which would otherwise trust its declaration.
    let call = unsafe {
        std::mem::transmute::<Declared, Unwinding>(std::hint::black_box(ffi::PyObject_CallObject))
    };
    let park = Park;
    // SAFETY: both are live objects, the second a tuple, and this thread holds the lock.
    let result = unsafe { call(function.as_ptr(), arguments.as_ptr()) };
    std::mem::forget(park);
    // SAFETY: the call returns a new reference, or null with an exception set.
    unsafe { Bound::from_owned_ptr_or_err(function.py(), result) }
}

impl From<Error> for PyErr {
    fn from(error: Error) -> Self {
        Python::attach(|py| {
            let class = match error {
                Error::Model(_) => "ModelError",
                Error::TooLarge { .. } => "TooLargeError",
                Error::Stopped | Error::RoundedHub => "WhittleError",
            };
            let exception = raise(py, class, error.to_string());
            let noted = match error {
                Error::TooLarge { needed, .. } => exception.value(py).setattr("needed", needed),
                Error::Model(Fault { kind, argument, position, arm, .. }) => {
                    let place = (kind_name(kind), argument, arm, position);
                    exception.value(py).call_method1("_found_by_the_core", place).map(drop)
                }
                Error::Stopped | Error::RoundedHub => Ok(()),
            };
            noted.err().unwrap_or(exception)
        })
    }
}

/// The key under which `_bridge/faults.py` has its advice.
pub fn kind_name(kind: FaultKind) -> &'static str {
    match kind {
        FaultKind::RowSum => "row_sum",
        FaultKind::EmptyRow => "empty_row",
        FaultKind::Transposed => "transposed",
        FaultKind::InfiniteReward => "infinite_reward",
        FaultKind::Negative | FaultKind::Value => "value",
    }
}

fn raise(py: Python, class: &str, message: String) -> PyErr {
    let instance =
        py.import("whittle_rs._errors").and_then(|errors| errors.call_method1(class, (message,)));
    instance.map_or_else(|failure| failure, PyErr::from_value)
}
