//! AVX2 with fused multiply-adds: 16 registers of four floats.

use super::{MOST_LANES, Simd};
use std::arch::x86_64::*;

#[derive(Clone, Copy)]
pub struct Avx2(());

impl Avx2 {
    /// `None` if the processor lacks these instructions.
    pub fn new() -> Option<Self> {
        let is_available = is_x86_feature_detected!("avx2")
            && is_x86_feature_detected!("fma")
            && is_x86_feature_detected!("bmi1")
            && is_x86_feature_detected!("bmi2")
            && is_x86_feature_detected!("lzcnt")
            && is_x86_feature_detected!("popcnt");
        is_available.then_some(Self(()))
    }
}

#[inline(never)]
#[target_feature(enable = "avx2,fma,bmi1,bmi2,lzcnt,popcnt")]
fn run<R>(body: impl FnOnce() -> R) -> R {
    body()
}

impl Simd for Avx2 {
    const NAME: &str = "avx2";
    const LANES: usize = 4;
    type Floats = __m256d;
    type Truths = __m256d;

    #[inline(always)]
    fn run<R>(self, body: impl FnOnce() -> R) -> R {
        // SAFETY: `self` exists only where the processor has these instructions.
        unsafe { run(body) }
    }

    instructions! {
        fn splat(value: f64) -> __m256d = _mm256_set1_pd(value);
        fn add(a: __m256d, b: __m256d) -> __m256d = _mm256_add_pd(a, b);
        fn sub(a: __m256d, b: __m256d) -> __m256d = _mm256_sub_pd(a, b);
        fn mul(a: __m256d, b: __m256d) -> __m256d = _mm256_mul_pd(a, b);
        fn div(a: __m256d, b: __m256d) -> __m256d = _mm256_div_pd(a, b);
        fn plus_product(sum: __m256d, a: __m256d, b: __m256d) -> __m256d =
            _mm256_fmadd_pd(a, b, sum);
        fn minus_product(sum: __m256d, a: __m256d, b: __m256d) -> __m256d =
            _mm256_fnmadd_pd(a, b, sum);
        fn abs(a: __m256d) -> __m256d = _mm256_andnot_pd(_mm256_set1_pd(-0.0), a);
        fn max(a: __m256d, b: __m256d) -> __m256d = _mm256_max_pd(a, b);
        fn min(a: __m256d, b: __m256d) -> __m256d = _mm256_min_pd(a, b);
        // There is no maximum of 64-bit integers. Taking that of each 32-bit half errs upwards, by
        // 1e-6 at most.
        fn max_or_nan(a: __m256d, b: __m256d) -> __m256d =
            _mm256_castsi256_pd(_mm256_max_epu32(_mm256_castpd_si256(a), _mm256_castpd_si256(b)));

        fn above(a: __m256d, b: __m256d) -> __m256d = _mm256_cmp_pd::<_CMP_GT_OQ>(a, b);
        fn at_most(a: __m256d, b: __m256d) -> __m256d = _mm256_cmp_pd::<_CMP_LE_OQ>(a, b);
        fn equals(a: __m256d, b: __m256d) -> __m256d = _mm256_cmp_pd::<_CMP_EQ_OQ>(a, b);
        fn and(a: __m256d, b: __m256d) -> __m256d = _mm256_and_pd(a, b);
        fn or(a: __m256d, b: __m256d) -> __m256d = _mm256_or_pd(a, b);
        fn not(a: __m256d) -> __m256d =
            _mm256_xor_pd(a, _mm256_castsi256_pd(_mm256_set1_epi64x(-1)));
        fn any(a: __m256d) -> bool = _mm256_movemask_pd(a) != 0;
        fn select(mask: __m256d, yes: __m256d, no: __m256d) -> __m256d =
            _mm256_blendv_pd(no, yes, mask);
        fn keep(mask: __m256d, a: __m256d) -> __m256d = _mm256_and_pd(mask, a);

        fn transpose(rows: [__m256d; MOST_LANES]) -> [__m256d; MOST_LANES] = {
            let [a, b, c, d, ..] = rows;
            let (ab_even, ab_odd) = (_mm256_unpacklo_pd(a, b), _mm256_unpackhi_pd(a, b));
            let (cd_even, cd_odd) = (_mm256_unpacklo_pd(c, d), _mm256_unpackhi_pd(c, d));
            let mut columns = rows;
            columns[0] = _mm256_permute2f128_pd::<0x20>(ab_even, cd_even);
            columns[1] = _mm256_permute2f128_pd::<0x20>(ab_odd, cd_odd);
            columns[2] = _mm256_permute2f128_pd::<0x31>(ab_even, cd_even);
            columns[3] = _mm256_permute2f128_pd::<0x31>(ab_odd, cd_odd);
            columns
        };
    }

    #[inline(always)]
    fn read_first(self, values: &[f64]) -> __m256d {
        // SAFETY: the instructions exist, and the mask admits only the lanes that `values` has.
        unsafe {
            let len = _mm256_set1_epi64x(values.len() as i64);
            let mask = _mm256_cmpgt_epi64(len, _mm256_setr_epi64x(0, 1, 2, 3));
            _mm256_maskload_pd(values.as_ptr(), mask)
        }
    }

    // A masked store is ten times slower than these on AMD's processors.
    #[inline(always)]
    fn write_first(self, a: __m256d, values: &mut [f64]) {
        let lanes: [f64; 4] = bytemuck::cast(a);
        match values {
            [] => {}
            [x] => *x = lanes[0],
            [x, y] => [*x, *y] = [lanes[0], lanes[1]],
            [x, y, z] => [*x, *y, *z] = [lanes[0], lanes[1], lanes[2]],
            _ => values[..4].copy_from_slice(&lanes),
        }
    }
}
