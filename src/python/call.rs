//! Runs the core without Python's lock, and turns whatever stops it into an exception.

use crate::error::{Error, Result};
use crate::runtime::{Context, Job};
use pyo3::prelude::*;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::OnceLock;

pub(super) struct Call {
    threads: Option<usize>,
    progress: Option<Py<PyAny>>,
    /// The first exception of a signal handler or a callback.
    raised: OnceLock<PyErr>,
}

impl Call {
    pub fn new(threads: Option<usize>, progress: Option<Py<PyAny>>) -> Self {
        Self { threads, progress, raised: OnceLock::new() }
    }

    /// Calls back into Python. An exception stops the job and is raised at its end.
    pub fn back<R>(&self, call: impl FnOnce(Python) -> PyResult<R>) -> Result<R> {
        let outcome =
            Python::try_attach(|py| call(py).map_err(|error| drop(self.raised.set(error))));
        outcome.and_then(|result| result.ok()).ok_or(Error::Stopped)
    }

    pub fn run<R: Send>(
        &self,
        py: Python,
        work: impl FnOnce(Context) -> Result<R> + Send,
    ) -> PyResult<R> {
        let watcher = |done: usize| {
            let look = |py: Python| {
                py.check_signals()?;
                self.progress.as_ref().map(|report| report.call1(py, (done,))).transpose().map(drop)
            };
            self.back(look).is_ok()
        };
        let outcome = py.detach(|| {
            catch_unwind(AssertUnwindSafe(|| {
                work(Job::new(self.threads, Some(&watcher)).context())
            }))
        });
        match (self.raised.get(), outcome) {
            (Some(error), _) => Err(error.clone_ref(py)),
            (None, Ok(result)) => result.map_err(|error| exception(py, &error)),
            // PyO3's own exception for a panic would slip past `except Exception`.
            (None, Err(_)) => {
                Err(raise(py, "WhittleError", "internal error; please report it".into()))
            }
        }
    }
}

pub(super) fn exception(py: Python, error: &Error) -> PyErr {
    let class = match error {
        Error::Model(_) => "ModelError",
        Error::TooLarge { .. } => "TooLargeError",
        Error::Stopped => "WhittleError",
    };
    let exception = raise(py, class, error.to_string());
    match error {
        Error::TooLarge { needed, .. } => {
            exception.value(py).setattr("needed", needed).err().unwrap_or(exception)
        }
        _ => exception,
    }
}

fn raise(py: Python, class: &str, message: String) -> PyErr {
    let instance =
        py.import("whittle_rs._errors").and_then(|errors| errors.call_method1(class, (message,)));
    instance.map_or_else(|failure| failure, PyErr::from_value)
}
