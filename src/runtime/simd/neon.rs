//! NEON, which every 64-bit ARM processor has: 32 registers of two floats.

use super::{MOST_LANES, Simd};
use std::arch::aarch64::*;

#[derive(Clone, Copy)]
pub struct Neon;

#[inline(never)]
fn run<R>(body: impl FnOnce() -> R) -> R {
    body()
}

impl Simd for Neon {
    const NAME: &str = "neon";
    const LANES: usize = 2;
    type Floats = float64x2_t;
    type Truths = uint64x2_t;

    #[inline(always)]
    fn run<R>(self, body: impl FnOnce() -> R) -> R {
        run(body)
    }

    instructions! {
        fn splat(value: f64) -> float64x2_t = vdupq_n_f64(value);
        fn add(a: float64x2_t, b: float64x2_t) -> float64x2_t = vaddq_f64(a, b);
        fn sub(a: float64x2_t, b: float64x2_t) -> float64x2_t = vsubq_f64(a, b);
        fn mul(a: float64x2_t, b: float64x2_t) -> float64x2_t = vmulq_f64(a, b);
        fn div(a: float64x2_t, b: float64x2_t) -> float64x2_t = vdivq_f64(a, b);
        fn plus_product(sum: float64x2_t, a: float64x2_t, b: float64x2_t) -> float64x2_t =
            vfmaq_f64(sum, a, b);
        fn minus_product(sum: float64x2_t, a: float64x2_t, b: float64x2_t) -> float64x2_t =
            vfmsq_f64(sum, a, b);
        fn abs(a: float64x2_t) -> float64x2_t = vabsq_f64(a);
        fn max(a: float64x2_t, b: float64x2_t) -> float64x2_t = vmaxq_f64(a, b);
        fn min(a: float64x2_t, b: float64x2_t) -> float64x2_t = vminq_f64(a, b);
        fn max_or_nan(a: float64x2_t, b: float64x2_t) -> float64x2_t = vmaxq_f64(a, b);

        fn above(a: float64x2_t, b: float64x2_t) -> uint64x2_t = vcgtq_f64(a, b);
        fn at_most(a: float64x2_t, b: float64x2_t) -> uint64x2_t = vcleq_f64(a, b);
        fn equals(a: float64x2_t, b: float64x2_t) -> uint64x2_t = vceqq_f64(a, b);
        fn and(a: uint64x2_t, b: uint64x2_t) -> uint64x2_t = vandq_u64(a, b);
        fn or(a: uint64x2_t, b: uint64x2_t) -> uint64x2_t = vorrq_u64(a, b);
        fn not(a: uint64x2_t) -> uint64x2_t = veorq_u64(a, vdupq_n_u64(u64::MAX));
        fn any(a: uint64x2_t) -> bool = vmaxvq_u32(vreinterpretq_u32_u64(a)) != 0;
        fn select(mask: uint64x2_t, yes: float64x2_t, no: float64x2_t) -> float64x2_t =
            vbslq_f64(mask, yes, no);
        fn keep(mask: uint64x2_t, a: float64x2_t) -> float64x2_t =
            vreinterpretq_f64_u64(vandq_u64(mask, vreinterpretq_u64_f64(a)));

        fn transpose(rows: [float64x2_t; MOST_LANES]) -> [float64x2_t; MOST_LANES] = {
            let mut columns = rows;
            columns[0] = vzip1q_f64(rows[0], rows[1]);
            columns[1] = vzip2q_f64(rows[0], rows[1]);
            columns
        };
    }

    #[inline(always)]
    fn read_first(self, values: &[f64]) -> float64x2_t {
        bytemuck::cast(match *values {
            [] => [0.0, 0.0],
            [x] => [x, 0.0],
            [x, y, ..] => [x, y],
        })
    }

    #[inline(always)]
    fn write_first(self, a: float64x2_t, values: &mut [f64]) {
        let lanes: [f64; 2] = bytemuck::cast(a);
        match values {
            [] => {}
            [x] => *x = lanes[0],
            _ => values[..2].copy_from_slice(&lanes),
        }
    }
}
