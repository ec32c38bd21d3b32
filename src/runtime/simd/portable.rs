//! One float at a time, for processors that have none of the other instruction sets.

use super::{MOST_LANES, Simd};

#[derive(Clone, Copy)]
pub(crate) struct Portable;

#[inline(never)]
fn run<R>(body: impl FnOnce() -> R) -> R {
    body()
}

macro_rules! expressions {
    ($(fn $name:ident($($argument:ident: $type:ty),*) -> $output:ty = $body:expr;)*) => {$(
        #[inline(always)]
        fn $name(self, $($argument: $type),*) -> $output {
            $body
        }
    )*};
}

impl Simd for Portable {
    const NAME: &str = "portable";
    const LANES: usize = 1;
    type Floats = f64;
    type Truths = bool;

    #[inline(always)]
    fn run<R>(self, body: impl FnOnce() -> R) -> R {
        run(body)
    }

    expressions! {
        fn splat(value: f64) -> f64 = value;
        fn add(a: f64, b: f64) -> f64 = a + b;
        fn sub(a: f64, b: f64) -> f64 = a - b;
        fn mul(a: f64, b: f64) -> f64 = a * b;
        fn div(a: f64, b: f64) -> f64 = a / b;
        fn plus_product(sum: f64, a: f64, b: f64) -> f64 = sum + a * b;
        fn minus_product(sum: f64, a: f64, b: f64) -> f64 = sum - a * b;
        fn abs(a: f64) -> f64 = a.abs();
        fn max(a: f64, b: f64) -> f64 = if a > b { a } else { b };
        fn min(a: f64, b: f64) -> f64 = if a < b { a } else { b };
        fn max_or_nan(a: f64, b: f64) -> f64 = f64::from_bits(a.to_bits().max(b.to_bits()));

        fn above(a: f64, b: f64) -> bool = a > b;
        fn at_most(a: f64, b: f64) -> bool = a <= b;
        fn equals(a: f64, b: f64) -> bool = a == b;
        fn and(a: bool, b: bool) -> bool = a & b;
        fn or(a: bool, b: bool) -> bool = a | b;
        fn not(a: bool) -> bool = !a;
        fn any(a: bool) -> bool = a;
        fn select(mask: bool, yes: f64, no: f64) -> f64 = if mask { yes } else { no };
        fn keep(mask: bool, a: f64) -> f64 = if mask { a } else { 0.0 };

        fn read_first(values: &[f64]) -> f64 = values.first().copied().unwrap_or(0.0);
        fn transpose(rows: [f64; MOST_LANES]) -> [f64; MOST_LANES] = rows;
    }

    #[inline(always)]
    fn write_first(self, a: f64, values: &mut [f64]) {
        if let [first, ..] = values {
            *first = a;
        }
    }
}
