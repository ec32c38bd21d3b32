//! When is a machine worth repairing? Run it with `cargo run --example machine_repair`.

use whittle_rs::ndarray::{Array1, Array2};
use whittle_rs::{Arm, Error};

/// Grades of wear, from new to broken.
const GRADES: usize = 6;

fn main() -> Result<(), Error> {
    let mut left_alone = Array2::eye(GRADES) * 0.7;
    let mut repaired = Array2::zeros((GRADES, GRADES));
    for grade in 0..GRADES {
        left_alone[[grade, (grade + 1).min(GRADES - 1)]] += 0.3;
        repaired[[grade, 0]] = 1.0;
    }
    let running = Array1::from_shape_fn(GRADES, |grade| -(grade as f64));
    let repairing = Array1::from_elem(GRADES, -2.0);

    let transitions = [left_alone.view(), repaired.view()];
    let solution = Arm::new(transitions, [running.view(), repairing.view()], 0.95).solve()?;
    println!("{:?}", solution.status);
    for (grade, index) in solution.index.iter().flatten().enumerate() {
        println!("at grade {grade} a repair is worth a price of {index:.2}");
    }
    Ok(())
}
