//! The paper's metrics `F`, `G`, `f` and `g` of one active set, each as accurate as an index.

use super::iteration::{Marginals, PolicySolver, Precisions, Zeros};
use super::{cost::Task, problem::Problem, verdict::states_of};
use crate::answer::{Estimate, RESOLUTION, accuracy};
use crate::arm::{ByEarning, Checked, EARNINGS, RESOURCE, REWARD, Timing};
use crate::runtime::{Job, Result, memory};

/// By state. Under the average criterion, totals are per unit time and marginals are limits.
#[derive(Default)]
pub struct Evaluation {
    pub totals: ByEarning<Vec<f64>>,
    pub marginals: ByEarning<Vec<f64>>,
}

/// `None` if the promised accuracy is out of reach. The marginals are left empty unless `with_marginals`.
pub fn evaluate(
    arm: &Checked,
    active: &[bool],
    with_marginals: bool,
    job: Job,
) -> Result<Option<Evaluation>> {
    ask(arm, active, job, |problem, solver| {
        let earnings = &solver.earnings(job)?[..arm.states()];
        let orders = if with_marginals { leading_orders(solver, arm, job)? } else { Vec::new() };
        let mut found = Evaluation::default();
        let complete = EARNINGS.into_iter().try_for_each(|k| {
            found.totals[k] =
                earnings.iter().map(|x| solver.total(k, x[k])).collect::<Option<_>>()?;
            let marginal = |(i, [gain, bias]): (usize, &[Marginals; 2])| {
                let amount = limit(arm, gain[k], bias[k], solver.own(k, i))?;
                Some(amount * problem.scales.amount_unit(arm, k))
            };
            found.marginals[k] = orders.iter().enumerate().map(marginal).collect::<Option<_>>()?;
            Some(())
        });
        Ok(complete.map(|()| found))
    })
}

/// By state, the advantage `f − price·g`, which can be finite where `f` and `g` diverge. In
/// continuous time it is per unit of time, so that it compares across arms.
pub fn advantage(arm: &Checked, active: &[bool], price: f64, job: Job) -> Result<Option<Vec<f64>>> {
    ask(arm, active, job, |problem, solver| {
        let scales = &problem.scales;
        let unit = |i: usize| match arm.model.timing {
            Timing::Continuous { .. } => scales.unit[REWARD],
            Timing::DecisionsInTime { lengths, .. } => {
                scales.amount_unit(arm, REWARD) / lengths.at(i, 0)
            }
            _ => scales.amount_unit(arm, REWARD),
        };
        let price = price / scales.price_unit();
        let net = |[f, g]: Marginals| {
            let Estimate { value, error } = f.less(price, g);
            // A state whose crossing is this very price is indifferent, however large its `g`.
            let crosses_here = value.abs() + error <= RESOLUTION * (price * g.value).abs();
            if crosses_here { Estimate::ZERO } else { Estimate { value, error } }
        };
        let orders = leading_orders(solver, arm, job)?;
        let of_state = |(i, [gain, bias]): (usize, [Marginals; 2])| {
            let own = solver.own(REWARD, i) + price.abs() * solver.own(RESOURCE, i);
            let charge = (price * bias[RESOURCE].value).abs();
            if gain != [Estimate::ZERO; 2] && net(gain) == Estimate::ZERO {
                Some(0.0)
            } else {
                Some(limit(arm, net(gain), net(bias), own.max(charge))? * unit(i))
            }
        };
        Ok(orders.into_iter().enumerate().map(of_state).collect())
    })
}

/// By state: what the policy is worth if the resource has this price. Under the average criterion
/// that is its bias. In continuous time it is per unit of time, as the advantage is.
pub fn values(arm: &Checked, active: &[bool], price: f64, job: Job) -> Result<Option<Vec<f64>>> {
    let is_rate =
        matches!(arm.model.timing, Timing::Continuous { .. } | Timing::DecisionsInTime { .. });
    ask(arm, active, job, |problem, solver| {
        let scales = &problem.scales;
        let unit = |k: usize| scales.amount_unit(arm, k);
        let is_bias = arm.average && !is_rate;
        let amounts = if is_bias { solver.biases(job)? } else { solver.earnings(job)? };
        let callers = |i: usize, k: usize| match amounts[i][k] {
            bias if is_bias => Some(limit(arm, Estimate::ZERO, bias, solver.own(k, i))? * unit(k)),
            rate if is_rate => solver.total(k, rate).map(|_| rate.value * scales.unit[k]),
            rate => solver.total(k, rate),
        };
        let net = |i: usize| Some(callers(i, REWARD)? - price * callers(i, RESOURCE)?);
        Ok((0..states_of(arm)).map(net).collect())
    })
}

/// By action and then state: the share of the discounted time, or of the long run, that the policy
/// spends there from the distribution `start`.
pub fn occupancy(
    arm: &Checked,
    active: &[bool],
    start: &[f64],
    job: Job,
) -> Result<Option<Vec<f64>>> {
    let n = states_of(arm);
    let shares = ask(arm, active, job, |_, solver| {
        let mut shares = solver.shares_of_time(start);
        shares.truncate(arm.states());
        Ok(((shares.iter().sum::<f64>() - 1.0).abs() <= RESOLUTION).then_some(shares))
    })?;
    let Some(shares) = shares else { return Ok(None) };
    // A decision that passes on takes no time, unless it is the last and so takes the highest action.
    let mut table = memory::zeros(arm.states() + n)?;
    for (i, share) in shares.into_iter().enumerate() {
        table[i + n * arm.model.taken(usize::from(active[i]), i)] += share;
    }
    Ok(Some(table))
}

/// The first answer that some precision has to a `question` about the policy `active`.
fn ask<R>(
    arm: &Checked,
    active: &[bool],
    job: Job,
    mut question: impl FnMut(&Problem, &mut dyn PolicySolver) -> Result<Option<R>>,
) -> Result<Option<R>> {
    Problem::simplified(arm, Task::OnePolicy, job, |problem| {
        let active = problem.padded(active)?;
        Precisions::new(&problem).ask(&active, job, |solver| question(&problem, solver))
    })
}

/// By state, the marginals of orders 0 and 1.
fn leading_orders(
    solver: &mut dyn PolicySolver,
    arm: &Checked,
    job: Job,
) -> Result<Vec<[Marginals; 2]>> {
    let states: Vec<usize> = (0..arm.states()).collect();
    let gains = solver.marginals(0, &states, Zeros::Proven, job)?;
    let biases = solver.marginals(1, &states, Zeros::Proven, job)?;
    Ok(gains.into_iter().zip(biases).map(Into::into).collect())
}

/// The limit of `gain / α + bias`, if it is known as well as promised beside terms of size `own`.
fn limit(arm: &Checked, gain: Estimate, bias: Estimate, own: f64) -> Option<f64> {
    if gain == Estimate::ZERO {
        return bias.within(accuracy::promise(arm.average), own);
    }
    gain.is_nonzero().then(|| f64::INFINITY.copysign(gain.value))
}
