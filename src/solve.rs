//! One arm, from its model to its solution.

use crate::error::Result;
use crate::family::{Family, holds_path};
use crate::ladder::Ladder;
use crate::model::Checked;
use crate::path::{Path, Witness};
use crate::pivot::Direction;
use crate::runtime::Context;
use crate::tableau::Keep;

/// Up to this many states, keeping everything is cheaper than ever starting again.
const KEEP_ALL: usize = 32;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub enum Status {
    Indexable,
    NotIndexable,
    Unchecked,
    OutsideFamily,
    Inaccurate,
    Invalid,
}

/// The paper's three tableaux, or the cheapest that proves the verdict.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub enum Method {
    #[default]
    Auto,
    Fast,
    Reduced,
    Conventional,
}

#[derive(Clone, Copy, Default)]
pub struct Options<'a> {
    pub method: Method,
    /// The direction to try first.
    pub direction: Option<Direction>,
    pub family: Option<&'a dyn Family>,
}

#[derive(Debug)]
pub struct Solution {
    pub status: Status,
    /// Empty unless the status is `Indexable` or `Unchecked`.
    pub index: Vec<f64>,
    pub pcl: bool,
    pub witness: Option<Witness>,
}

impl Solution {
    pub(crate) fn without_index(status: Status) -> Self {
        Self { status, index: Vec::new(), pcl: false, witness: None }
    }
}

pub fn solve(arm: &Checked, options: Options, context: Context) -> Result<Solution> {
    let classic = arm.classic();
    let keep = match options.method {
        Method::Auto if classic => Keep::Minimal,
        Method::Auto => proving(arm),
        Method::Fast => Keep::Minimal,
        Method::Reduced => Keep::Reduced,
        Method::Conventional => Keep::All,
    };
    let direction = options.direction.unwrap_or_default();
    let Some(path) = Ladder::new(arm, &[], context).climb(keep, direction)? else {
        return Ok(Solution::without_index(Status::Inaccurate));
    };
    let index = match path.indices() {
        Ok(index) => index,
        Err(witness) => {
            let witness = Some(witness);
            return Ok(Solution { witness, ..Solution::without_index(Status::NotIndexable) });
        }
    };
    if let Some(family) = options.family
        && !holds_path(family, &path, context)?
    {
        return Ok(Solution::without_index(Status::OutsideFamily));
    }
    let proven = classic || keep != Keep::Minimal;
    let status = if proven { Status::Indexable } else { Status::Unchecked };
    Ok(Solution { status, index, pcl: classic || (proven && path.pcl), witness: None })
}

/// The optimal policy at every price, with its earnings from the distribution `start`. `None` if
/// the promised accuracy is out of reach.
pub fn frontier(arm: &Checked, start: &[f64], context: Context) -> Result<Option<Path>> {
    Ladder::new(arm, start, context).climb(proving(arm), Direction::TopDown)
}

fn proving(arm: &Checked) -> Keep {
    if arm.states() <= KEEP_ALL { Keep::All } else { Keep::Reduced }
}
