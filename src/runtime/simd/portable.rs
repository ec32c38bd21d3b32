//! One float at a time, for processors that have none of the other instruction sets.

use super::{MOST_LANES, Simd, one_liners};

#[derive(Clone, Copy)]
pub struct Portable;

impl Simd for Portable {
    const NAME: &str = "portable";
    const LANES: usize = 1;
    type Floats = f64;
    type Truths = bool;

    #[inline(never)]
    fn run<R>(self, body: impl FnOnce() -> R) -> R {
        body()
    }

    one_liners! {
        fn splat(self, value: f64) -> f64 = value;
        fn add(self, a: f64, b: f64) -> f64 = a + b;
        fn sub(self, a: f64, b: f64) -> f64 = a - b;
        fn mul(self, a: f64, b: f64) -> f64 = a * b;
        fn div(self, a: f64, b: f64) -> f64 = a / b;
        fn plus_product(self, sum: f64, a: f64, b: f64) -> f64 = sum + a * b;
        fn minus_product(self, sum: f64, a: f64, b: f64) -> f64 = sum - a * b;
        fn abs(self, a: f64) -> f64 = a.abs();
        fn max(self, a: f64, b: f64) -> f64 = if a > b { a } else { b };
        fn min(self, a: f64, b: f64) -> f64 = if a < b { a } else { b };
        fn max_or_nan(self, a: f64, b: f64) -> f64 = f64::from_bits(a.to_bits().max(b.to_bits()));

        fn above(self, a: f64, b: f64) -> bool = a > b;
        fn at_most(self, a: f64, b: f64) -> bool = a <= b;
        fn equals(self, a: f64, b: f64) -> bool = a == b;
        fn and(self, a: bool, b: bool) -> bool = a & b;
        fn or(self, a: bool, b: bool) -> bool = a | b;
        fn not(self, a: bool) -> bool = !a;
        fn any(self, a: bool) -> bool = a;
        fn select(self, mask: bool, yes: f64, no: f64) -> f64 = if mask { yes } else { no };
        fn keep(self, mask: bool, a: f64) -> f64 = if mask { a } else { 0.0 };

        fn read_first(self, values: &[f64]) -> f64 = values.first().copied().unwrap_or(0.0);
        fn transpose(self, rows: [f64; MOST_LANES]) -> [f64; MOST_LANES] = rows;
    }

    #[inline(always)]
    fn write_first(self, a: f64, values: &mut [f64]) {
        if let [first, ..] = values {
            *first = a;
        }
    }
}
