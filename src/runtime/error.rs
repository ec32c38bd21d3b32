//! What can stop a call. A mathematical outcome is not an error: see [`crate::solve::Status`].

use std::fmt;

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Debug, Clone, PartialEq)]
pub enum Error {
    Model(Fault),
    TooLarge {
        needed: u64,
        available: Option<u64>,
    },
    /// The caller's watcher, or a callback of the caller's, asked to stop.
    Stopped,
    /// More digits were asked of an arm whose hub has only those of float64. Whoever made the hub starts again.
    RoundedHub,
}

/// A bad value in the input.
#[derive(Debug, Clone, PartialEq)]
pub struct Fault {
    pub kind: FaultKind,
    pub argument: &'static str,
    /// Where in the argument, within one arm.
    pub position: Vec<usize>,
    /// Whether that is a whole row of a matrix.
    pub is_a_row: bool,
    /// Which arm of a batch.
    pub arm: Vec<usize>,
    /// The rest of the sentence: the value and the rule that it breaks.
    pub problem: String,
}

/// The faults for which a caller may have advice of its own.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum FaultKind {
    /// A row of probabilities does not sum to 1, though it could be rescaled.
    RowSum,
    EmptyRow,
    /// The columns sum to what the rows should.
    Transposed,
    InfiniteReward,
    /// An entry of a matrix, which may be only what rounding has left of 0.
    Negative,
    /// Any other.
    Value,
}

impl Error {
    pub fn model(argument: &'static str, position: &[usize], problem: String) -> Self {
        let position = position.to_vec();
        let (kind, arm) = (FaultKind::Value, Vec::new());
        Self::Model(Fault { kind, argument, position, is_a_row: false, arm, problem })
    }

    /// For row `i` of a matrix, whose `sum` breaks a `rule`.
    pub fn row(matrix: &'static str, i: usize, sum: f64, rule: &str) -> Self {
        Self::model(matrix, &[i], format!("sums to {sum:?}; {rule}")).amended(|x| x.is_a_row = true)
    }

    /// For a number that breaks a `rule`.
    pub fn value(argument: &'static str, position: &[usize], value: f64, rule: &str) -> Self {
        Self::model(argument, position, format!("is {value:?}; {rule}"))
    }

    /// The same error, with this change if it is about a bad value.
    pub fn amended(mut self, change: impl FnOnce(&mut Fault)) -> Self {
        if let Self::Model(fault) = &mut self {
            change(fault);
        }
        self
    }
}

impl fmt::Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Model(Fault { argument, position, is_a_row, arm, problem, .. }) => {
                // Python writes NaN in lower case.
                let problem = problem.replace("NaN", "nan");
                match arm[..] {
                    [] => {}
                    [k] => write!(out, "arm {k}: ")?,
                    _ => write!(out, "arm {arm:?}: ")?,
                }
                match position[..] {
                    [] => write!(out, "{argument} {problem}"),
                    [i] if *is_a_row => write!(out, "{argument} row {i} {problem}"),
                    [action, i] if *is_a_row => {
                        write!(out, "{argument}[{action}] row {i} {problem}")
                    }
                    _ => write!(out, "{argument}{position:?} {problem}"),
                }
            }
            Self::TooLarge { needed, available } => {
                let gib = |bytes: &u64| *bytes as f64 / f64::from(1 << 30);
                write!(out, "this job needs {needed} bytes ({:.2} GiB) of memory", gib(needed))?;
                match available {
                    Some(bytes) => write!(out, ", and {:.2} GiB are available", gib(bytes)),
                    None => write!(out, ", which the system refused"),
                }
            }
            Self::Stopped => write!(out, "stopped by the caller"),
            Self::RoundedHub => write!(out, "a rounded hub lacks the digits that are needed"),
        }
    }
}

impl std::error::Error for Error {}
