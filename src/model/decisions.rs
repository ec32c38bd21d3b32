//! An arm with more than two actions, as a two-action arm that decides among them one at a time.
//!
//! State `a·n + i` is the decision, in state `i`, between taking action `a` and *passing* on to the
//! higher ones. A pass takes no time and earns nothing, and the last pass takes the highest action.
//! So the sweep, its error control and the whole ladder serve such arms unchanged.

use super::{Checked, Grid, Matrix, Model, Timing};
use crate::error::{Error, Fault, Result};
use crate::runtime::{Context, memory};

/// The decisions' matrices are dense if they have more than one entry in this many.
const SPARSITY: usize = 32;
const ALLOWED: usize = 2;

/// One action of an arm.
#[derive(Clone, Copy)]
pub(crate) struct Action<'a> {
    pub matrix: Matrix<'a>,
    pub rewards: Grid<'a>,
    pub resources: Grid<'a>,
    pub allowed: Option<Grid<'a>>,
    pub row_tolerance: f64,
}

impl Action<'_> {
    pub fn allows(&self, i: usize) -> bool {
        self.allowed.is_none_or(|allowed| allowed.at(i, 0) != 0.0)
    }
}

/// The rows of taking an action, or those of passing. They are dense unless they have `starts`.
#[derive(Default)]
struct Side {
    starts: Vec<i64>,
    columns: Vec<i64>,
    values: Vec<f64>,
    /// By decision: its reward, its resource, and 1 if it is allowed.
    amounts: Vec<[f64; 3]>,
}

/// Validates an arm of `n` states, and works on its decisions.
pub(crate) fn with_decisions<R>(
    actions: &[Action],
    n: usize,
    discount: f64,
    context: Context,
    task: impl FnOnce(&Checked) -> Result<R>,
) -> Result<R> {
    let (links, last) = (validate(actions, n, discount, context)?, actions.len() - 1);
    let width = n * last;
    let mut sides = [Side::default(), Side::default()];
    for side in &mut sides {
        memory::grow(&mut side.amounts, width)?;
        match links > width.saturating_mul(width) / SPARSITY {
            true => side.values = memory::zeros(width * width)?,
            false => side.starts.push(0),
        }
    }
    for (a, i) in (0..last).flat_map(|a| (0..n).map(move |i| (a, i))) {
        if width > SPARSITY {
            context.check()?;
        }
        let from = |a: usize| actions[a..].iter().filter(|action| action.allows(i));
        // A decision that is never reached needs some action all the same.
        let own = from(a).next().or(from(0).next()).expect("it was validated");
        let takes = actions[a].allows(i) || from(a).next().is_none();
        let amounts = [own.rewards.at(i, 0), own.resources.at(i, 0), f64::from(takes)];
        sides[0].push(takes.then_some(own.matrix), i, n, amounts)?;
        // A pass has the amounts that lie beyond it, which gives each decision its scale.
        let most = |of: fn(&Action, usize) -> f64| {
            from(a + 1).map(|x| of(x, i)).fold(f64::NEG_INFINITY, f64::max)
        };
        let passes = from(a + 1).next().is_some();
        let amounts =
            [most(|x, i| x.rewards.at(i, 0)), most(|x, i| x.resources.at(i, 0)), f64::from(passes)];
        match a + 1 == last {
            true => sides[1].push(passes.then_some(actions[last].matrix), i, n, amounts)?,
            false => sides[1].push(Some(Matrix::Identity), (a + 1) * n + i, n, amounts)?,
        }
    }

    let column = |k: usize| {
        sides.each_ref().map(|x| Grid {
            data: &x.amounts.as_flattened()[k..],
            row_stride: 3,
            col_stride: 0,
        })
    };
    let model = Model {
        states: width,
        transitions: sides.each_ref().map(|Side { starts, columns, values, .. }| {
            match starts.is_empty() {
                true => Matrix::Dense(Grid { data: values, row_stride: width, col_stride: 1 }),
                false => Matrix::Sparse { starts, columns, values },
            }
        }),
        rewards: column(super::REWARD),
        resources: column(super::RESOURCE),
        allowed: actions.iter().any(|action| action.allowed.is_some()).then(|| column(ALLOWED)),
        timing: Timing::Decisions { discount, states: n },
        row_tolerance: [f64::INFINITY; 2],
    };
    task(&Checked::new(model, context)?)
}

impl Side {
    /// Adds row `i` of a matrix of `n` states, or an empty row.
    fn push(
        &mut self,
        matrix: Option<Matrix>,
        i: usize,
        n: usize,
        amounts: [f64; 3],
    ) -> Result<()> {
        let entries = matrix.into_iter().flat_map(|matrix| matrix.entries(i, n));
        if self.starts.is_empty() {
            let row = self.amounts.len() * self.values.len().isqrt();
            match matrix {
                Some(dense @ Matrix::Dense(_)) => {
                    self.values[row..][..n].copy_from_slice(dense.stored(i, n))
                }
                _ => entries.for_each(|(j, p)| self.values[row + j] = p),
            }
        } else {
            for (j, p) in entries {
                memory::extend(&mut self.columns, [j as i64])?;
                memory::extend(&mut self.values, [p])?;
            }
            memory::extend(&mut self.starts, [self.values.len() as i64])?;
        }
        self.amounts.push(amounts);
        Ok(())
    }
}

/// Returns the number of entries off the diagonals.
fn validate(actions: &[Action], n: usize, discount: f64, context: Context) -> Result<usize> {
    let mut links = 0;
    for (a, action) in actions.iter().enumerate() {
        // Each action is checked as a rested arm would be.
        let alone = Model {
            states: n,
            transitions: [Matrix::Identity, action.matrix],
            rewards: [Grid::scalar(&0.0), action.rewards],
            resources: [&0.0, &1.0].map(Grid::scalar),
            allowed: action.allowed.map(|allowed| [Grid::scalar(&1.0), allowed]),
            timing: Timing::Discrete { discount },
            row_tolerance: [action.row_tolerance; 2],
        };
        let checked = Checked::new(alone, context).map_err(|error| match error {
            Error::Model(fault) if fault.argument != "discount" => {
                Error::Model(Fault { position: [&[a], &fault.position[..]].concat(), ..fault })
            }
            other => other,
        });
        links += checked?.links[1];
    }
    for i in 0..n {
        let mut below = None;
        for (a, action) in actions.iter().enumerate().filter(|(_, action)| action.allows(i)) {
            let q = action.resources.at(i, 0);
            let rule = match below.replace((a, q)) {
                _ if !(0.0..f64::INFINITY).contains(&q) => {
                    "it must be finite and not negative".into()
                }
                Some((b, more)) if q < more => {
                    format!(
                        "a resource cannot fall with the action, and in state {i} action {b} uses {more:?}"
                    )
                }
                _ => continue,
            };
            return Err(Error::model("q", &[a, i], format!("is {q:?}; {rule}")));
        }
        if below.is_none() {
            return Err(Error::model(
                "allowed",
                &[],
                format!("is False for every action in state {i}"),
            ));
        }
    }
    Ok(links)
}
