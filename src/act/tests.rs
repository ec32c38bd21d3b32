//! The allocator against its quicker forms, and each way of valuing a system against the others.

use super::allocation::{Allocator, Listed, Lot, Standing};
use super::arms::Arms;
use super::exact::{Numbering, Problem};
use super::policy::{Bidders, Policy, Round, Rule};
use super::simulate::{Experiment, fluid};
use super::{Cohort, System};
use crate::arm::Grid;
use crate::batch::{Batch, Kind, Operand, Operands, Residues, Transitions};
use crate::runtime::{Job, JobState};
use fastrand::Rng;

const ACTIONS: usize = 3;
const CELLS: usize = 12;

fn in_a_job<R>(work: impl FnOnce(Job) -> R) -> R {
    work(JobState::new(Some(2), None).job())
}

fn ranking(table: &[f64]) -> Policy<'_> {
    Policy { rule: Rule::Priorities, table, by_step: false, random_ties: false }
}

/// By cell and action: rising resources, some equal and some forbidden; and numbers that often tie.
fn random_tables(random: &mut Rng) -> (Vec<f64>, Vec<f64>) {
    let mut resources = Vec::new();
    for _ in 0..CELLS {
        let kept = random.usize(..ACTIONS);
        let mut used = 0.0;
        for action in 0..ACTIONS {
            used += [0.0, 0.25, 1.0, 1.0625, 3.0][random.usize(..5)] * f64::from(action > 0);
            resources.push(if action == kept || random.f64() > 0.15 { used } else { f64::NAN });
        }
    }
    (resources, (0..CELLS * ACTIONS).map(|_| f64::from(random.i32(-3..9))).collect())
}

fn random_round<'a>(table: &'a [f64], random: &mut Rng) -> Round<'a> {
    let rule =
        if random.bool() { Rule::Priorities } else { Rule::Worths { prices: &[0.5], plan: None } };
    let policy = Policy { rule, ..ranking(table) };
    Round { policy, step: 0, budget: random.f64() * 60.0, at_most: random.bool(), seed: None }
}

#[test]
fn a_standing_allocation_is_the_one_made_afresh() {
    for seed in 0..400 {
        let random = &mut Rng::with_seed(seed);
        let (resources, table) = random_tables(random);
        let round = random_round(&table, random);
        let mut cells: Vec<usize> = (0..30).map(|_| random.usize(..CELLS)).collect();
        let mut standing = Standing::new(cells.len(), round.budget, false).unwrap();
        let mut actions = vec![0; cells.len()];
        let mut moved = 0..cells.len();
        for event in 0..60 {
            let listed = Listed { round, actions: ACTIONS, resources: &resources, cells: &cells };
            moved.for_each(|k| standing.enter(&round, &listed, k, k as u64));
            standing.settle(&round, &listed);
            while let Some(k) = standing.changed.pop() {
                actions[k] = standing.action(k) as u32;
            }
            assert_eq!(actions, in_a_job(|job| listed.decide(job)).unwrap(), "{seed}, {event}");
            let k = random.usize(..cells.len());
            cells[k] = random.usize(..CELLS);
            moved = k..k + 1;
        }
    }
}

#[test]
fn counted_copies_get_what_they_would_one_by_one() {
    for seed in 0..400 {
        let random = &mut Rng::with_seed(seed);
        let (resources, _) = random_tables(random);
        let table: Vec<f64> = (0..CELLS * ACTIONS).map(|_| random.f64() - 0.3).collect();
        let plan: Vec<f64> = (0..CELLS * ACTIONS).map(|_| random.f64()).collect();
        let mut round = random_round(&table, random);
        if seed % 3 == 0 {
            round.policy.rule = Rule::Worths { prices: &[0.5], plan: Some(&plan) };
        }
        let counts: Vec<usize> = (0..CELLS).map(|_| random.usize(1..6)).collect();
        let singly: Vec<usize> = (0..CELLS).flat_map(|cell| vec![cell; counts[cell]]).collect();
        let listed = Listed { round, actions: ACTIONS, resources: &resources, cells: &singly };
        let mut expected = [[0; ACTIONS]; CELLS];
        for (&cell, action) in singly.iter().zip(in_a_job(|job| listed.decide(job)).unwrap()) {
            expected[cell][action as usize] += 1;
        }

        let each: Vec<usize> = (0..CELLS).collect();
        let mut allocator = Allocator::default();
        allocator
            .lots
            .extend((0..CELLS).map(|cell| Lot::new(cell, counts[cell] as u64, cell as u64)));
        let counted = Listed { cells: &each, ..listed };
        in_a_job(|job| allocator.allocate(&round, &counted, None, job)).unwrap();
        let mut found = [[0; ACTIONS]; CELLS];
        allocator.lots.iter().for_each(|lot| found[lot.bidder][lot.action] += lot.copies);
        assert_eq!(found, expected, "{seed}");
        assert!(
            allocator.lots.iter().all(|lot| counted.resource(lot.bidder, lot.action).is_some())
        );
    }
}

#[test]
fn tied_copies_share_the_budget_as_a_hypergeometric_draw_does() {
    let round =
        Round { policy: ranking(&[1.0; 2]), step: 0, budget: 400.0, at_most: false, seed: None };
    let listed = Listed { round, actions: 2, resources: &[0.0, 1.0, 0.0, 1.0], cells: &[0, 1] };
    let random = &mut Rng::with_seed(0);
    let mut of_the_first = || {
        let mut allocator = Allocator::default();
        allocator.lots.extend([Lot::new(0, 250, 0), Lot::new(1, 750, 0)]);
        in_a_job(|job| allocator.allocate(&round, &listed, Some(random), job)).unwrap();
        let acting = || allocator.lots.iter().filter(|lot| lot.action == 1);
        assert_eq!(acting().map(|lot| lot.copies).sum::<u64>(), 400);
        acting().filter(|lot| lot.bidder == 0).map(|lot| lot.copies as f64).sum::<f64>() - 100.0
    };
    let draws: Vec<f64> = (0..4000).map(|_| of_the_first()).collect();
    let variance = 400.0 * 0.25 * 0.75 * 600.0 / 999.0;
    assert!((draws.iter().sum::<f64>() / 4000.0).abs() < 0.4);
    assert!((draws.iter().map(|x| x * x).sum::<f64>() / 4000.0 / variance - 1.0).abs() < 0.1);
}

#[test]
fn every_multiset_has_one_number_and_gives_its_states_back() {
    let numbering = Numbering::new(&[(3, 4), (2, 1), (4, 2)]).unwrap();
    assert_eq!(numbering.size, 15 * 2 * 10);
    for joint in 0..numbering.size {
        let copies =
            numbering.occupied(joint).flat_map(|(_, x)| vec![x.state as usize; x.copies as usize]);
        let mut states: Vec<usize> = copies.collect();
        assert_eq!(numbering.number(&states), joint);
        states[..4].reverse();
        assert_eq!(numbering.number(&states), joint);
    }
}

/// A machine that fails at rest with a chance, or a rate, of 0.4. Being down costs 4, and a repair 1.
fn machine(continuous: bool, job: Job) -> Arms {
    let matrices: &[[f64; 4]; 2] = match continuous {
        false => &[[0.6, 0.4, 0.0, 1.0], [1.0, 0.0, 1.0, 0.0]],
        true => &[[-0.4, 0.4, 0.0, 0.0], [0.0, 0.0, 1.0, -1.0]],
    };
    let rewards: &[[f64; 2]; 2] = &[[0.0, -4.0], [-1.0, -1.0]];
    let action = |a: usize| Operands {
        transitions: Transitions::Dense(Operand::shared(Grid::square(&matrices[a], 2))),
        rewards: Operand::shared(Grid { data: &rewards[a], row_stride: 1, col_stride: 0 }),
        resources: Operand::shared(Grid::scalar([&0.0, &1.0][a])),
        allowed: None,
        row_tolerance: 1e-6,
        residues: Residues::new(f64::EPSILON),
    };
    let kind = if continuous { Kind::Continuous } else { Kind::Discrete };
    let clock = Operand::shared(Grid::scalar(&0.5));
    let actions = vec![action(0), action(1)];
    let batch = Batch { shape: Vec::new(), states: 2, actions, kind, clock, holding: Vec::new() };
    Arms::new(&[vec![batch]], job).unwrap()
}

fn fleet<'a>(arms: &'a Arms, cohorts: &'a [Cohort], budget: &'a [f64]) -> System<'a> {
    let clocks: &[f64] = if arms.continuous { &[0.0] } else { &[1.0] };
    System {
        arms,
        cohorts,
        starts: &[0.5; 2],
        terminal: &[0.0; 2],
        budgets: budget,
        clocks,
        at_most: false,
    }
}

fn cohort(copies: u64) -> Cohort {
    Cohort { arm: 0, copies, start: 0, table: 0 }
}

#[test]
fn one_machine_that_is_repaired_when_down_costs_what_its_cycle_does() {
    in_a_job(|job| {
        let arms = machine(false, job);
        let cohorts = [cohort(1)];
        let system = System { at_most: true, ..fleet(&arms, &cohorts, &[1.0]) };
        for policy in [None, Some(ranking(&[-1.0, 1.0]))] {
            let solved = Problem { system, axes: &[0], policy, horizon: None }.solve(job).unwrap();
            assert!((solved.value + 1.0 / 3.5).abs() <= solved.error && solved.error < 1e-9);
            assert_eq!(solved.actions, [0, 1]);
        }
    });
}

#[test]
fn runs_by_arm_by_count_and_by_event_agree_with_the_exact_value() {
    for (continuous, copies) in [(false, 5), (false, 60), (true, 5), (true, 60)] {
        in_a_job(|job| {
            let arms = machine(continuous, job);
            let policy = ranking(&[0.0, 1.0]);
            let budget = [copies as f64 / 5.0];
            let singly = vec![cohort(1); copies];
            let axes = &vec![0; copies];
            let problem = Problem {
                system: fleet(&arms, &singly, &budget),
                axes,
                policy: Some(policy),
                horizon: None,
            };
            let expected = problem.solve(job).unwrap().value;
            let best = Problem { policy: None, ..problem }.solve(job).unwrap().value;
            assert!((best / expected - 1.0).abs() < 1e-8);
            for cohorts in [&singly[..], &[cohort(copies as u64)]] {
                let system = fleet(&arms, cohorts, &budget);
                let seeds = &[1, 2, 3, 4];
                let experiment = Experiment {
                    system,
                    policy,
                    burn_in: 50.0,
                    horizon: 5000.0,
                    seeds,
                    keeps_paths: false,
                };
                let mean = experiment.run(job).unwrap().0.by_run.iter().sum::<f64>() / 4.0;
                assert!((mean / expected - 1.0).abs() < 0.02, "{mean} for {expected}");
            }
        });
    }
}

#[test]
fn the_limit_of_many_copies_settles_where_failures_match_repairs() {
    for continuous in [false, true] {
        in_a_job(|job| {
            let arms = machine(continuous, job);
            let cohorts = [cohort(10_000_000_000)];
            let system = System { starts: &[1.0, 0.0], ..fleet(&arms, &cohorts, &[2e9]) };
            let (rewards, _) = fluid(system, ranking(&[0.0, 1.0]), 1000, job).unwrap();
            // Half are up, a fifth are being repaired, and the rest wait.
            assert!(rewards.len() < 1000 && (rewards[rewards.len() - 1] / 1e10 + 1.4).abs() < 1e-3);
        });
    }
}
