//! Which states to keep besides those that must be kept, so that censoring the rest makes little fill.

use super::{censored::Censored, screen::Screen};
use crate::kernel::Groups;
use crate::runtime::{Result, memory};
use crate::solve::cost;

pub fn is_worth_censoring(undecided: &[bool]) -> bool {
    undecided.iter().filter(|&&x| x).count() as f64
        <= cost::WORTH_CENSORING * undecided.len() as f64
}

/// Adds to `keep`, and returns whether the other states, which take the actions in `active`, are
/// worth censoring.
pub fn spare_fill(arm: &Censored, keep: &mut Vec<bool>, active: &[bool]) -> Result<bool> {
    if !is_worth_censoring(keep) {
        return Ok(false);
    }
    keep_hubs(arm, keep, active)?;
    let fill = most_fill(arm, keep, active)?;
    if fill <= arm.entries() as f64 {
        return Ok(true);
    }
    // In a queue with a channel, say, the kept states of one level run beside the other levels'.
    // Keeping those too leaves short borders. On a grid no border gets shorter.
    let mut wider = keep.clone();
    let mut least = fill / cost::LESS_FILL;
    for _ in 0..cost::MOST_LAYERS {
        for i in memory::collect((0..arm.len()).filter(|&i| wider[i]))? {
            arm.next(i).for_each(|j| wider[j] = true);
        }
        let fill = most_fill(arm, &wider, active)?;
        if fill <= least {
            *keep = wider.clone();
            least = fill / cost::LESS_FILL;
        }
        if fill <= arm.len() as f64 {
            break;
        }
    }
    Ok(is_worth_censoring(keep))
}

/// Also keeps the states whose marginal resources are not proven positive, if they are few. Returns
/// whether they were.
pub fn keep_unproven(screen: &Screen, keep: &mut [bool]) -> Result<bool> {
    let unproven = screen.unproven(keep, &[])?;
    let kept = keep.iter().filter(|&&x| x).count();
    let are_few = unproven.len() as f64 <= cost::FEW_MORE * kept.min(keep.len() - kept) as f64;
    if are_few {
        unproven.iter().for_each(|&i| keep[i as usize] = true);
    }
    Ok(are_few)
}

/// Each connected group of censored states may join all that lead into it to all that it leads to.
fn most_fill(arm: &Censored, keep: &[bool], active: &[bool]) -> Result<f64> {
    let n = arm.len();
    let moves = |i: usize| arm.moves[usize::from(active[i])].row(i).map(|(j, _)| j);
    let mut groups = Groups::new(n)?;
    for i in (0..n).filter(|&i| !keep[i]) {
        moves(i).filter(|&j| !keep[j]).for_each(|j| groups.join(i, j));
    }
    // By group: its links in and out. By state or group: the last that it was linked from, plus 1.
    let mut links = memory::zeros::<[u32; 2]>(n)?;
    let mut last = memory::zeros::<u32>(n)?;
    let mut count = |from: usize, to: usize, group: usize, way: usize| {
        links[group][way] +=
            u32::from(std::mem::replace(&mut last[to], from as u32 + 1) != from as u32 + 1);
    };
    for i in 0..n {
        if keep[i] {
            for group in arm.next(i).filter(|&j| !keep[j]).map(|j| groups.of(j)) {
                count(i, group, group, 0);
            }
        } else {
            let group = groups.of(i);
            moves(i).filter(|&j| keep[j]).for_each(|j| count(group, j, group, 1));
        }
    }
    Ok(links.iter().map(|&[ins, outs]| f64::from(ins) * f64::from(outs)).sum())
}

/// Keeps each state that many kept ones lead to, if it leads on to many. Censoring it
/// would join all of the former to all of the latter.
fn keep_hubs(arm: &Censored, keep: &mut [bool], active: &[bool]) -> Result<()> {
    let mut inflows = memory::zeros::<u32>(arm.len())?;
    for i in (0..arm.len()).filter(|&i| keep[i]) {
        arm.next(i).for_each(|j| inflows[j] += 1);
    }
    let kept = keep.iter().filter(|&&kept| kept).count();
    let is_hub = |&i: &usize| {
        !keep[i] && inflows[i] as usize > (kept / cost::MOST_HUBS).max(cost::HUB_LINKS)
    };
    let hubs: Vec<usize> = (0..arm.len()).filter(is_hub).collect();
    if hubs.len() > cost::MOST_HUBS {
        return Ok(());
    }
    for hub in hubs {
        let mut seen = memory::zeros::<bool>(arm.len())?;
        let mut waiting = vec![hub];
        let mut exits = 0;
        while exits <= cost::HUB_LINKS
            && let Some(i) = waiting.pop()
        {
            for (j, _) in arm.moves[usize::from(active[i])].row(i) {
                match std::mem::replace(&mut seen[j], true) {
                    true => {}
                    false if keep[j] => exits += 1,
                    false => waiting.push(j),
                }
            }
        }
        keep[hub] = exits > cost::HUB_LINKS;
    }
    Ok(())
}
