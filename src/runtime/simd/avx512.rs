//! AVX-512: 32 registers of eight floats, and registers of their own for masks.

use super::{MOST_LANES, Simd};
use std::arch::x86_64::*;

#[derive(Clone, Copy)]
pub struct Avx512(());

impl Avx512 {
    /// `None` if the processor lacks these instructions.
    pub fn new() -> Option<Self> {
        let is_available = super::avx2::Avx2::new().is_some()
            && is_x86_feature_detected!("avx512f")
            && is_x86_feature_detected!("avx512bw")
            && is_x86_feature_detected!("avx512cd")
            && is_x86_feature_detected!("avx512dq")
            && is_x86_feature_detected!("avx512vl");
        is_available.then_some(Self(()))
    }
}

#[inline(never)]
#[target_feature(enable = "avx512f,avx512bw,avx512cd,avx512dq,avx512vl")]
#[target_feature(enable = "avx2,fma,bmi1,bmi2,lzcnt,popcnt")]
fn run<R>(body: impl FnOnce() -> R) -> R {
    body()
}

/// The mask of the lanes that `values` has.
#[inline(always)]
fn lanes_of(values: &[f64]) -> __mmask8 {
    ((1u32 << values.len().min(MOST_LANES)) - 1) as __mmask8
}

impl Simd for Avx512 {
    const NAME: &str = "avx512";
    const LANES: usize = 8;
    type Floats = __m512d;
    type Truths = __mmask8;

    #[inline(always)]
    fn run<R>(self, body: impl FnOnce() -> R) -> R {
        // SAFETY: `self` exists only where the processor has these instructions.
        unsafe { run(body) }
    }

    instructions! {
        fn splat(value: f64) -> __m512d = _mm512_set1_pd(value);
        fn add(a: __m512d, b: __m512d) -> __m512d = _mm512_add_pd(a, b);
        fn sub(a: __m512d, b: __m512d) -> __m512d = _mm512_sub_pd(a, b);
        fn mul(a: __m512d, b: __m512d) -> __m512d = _mm512_mul_pd(a, b);
        fn div(a: __m512d, b: __m512d) -> __m512d = _mm512_div_pd(a, b);
        fn plus_product(sum: __m512d, a: __m512d, b: __m512d) -> __m512d =
            _mm512_fmadd_pd(a, b, sum);
        fn minus_product(sum: __m512d, a: __m512d, b: __m512d) -> __m512d =
            _mm512_fnmadd_pd(a, b, sum);
        fn abs(a: __m512d) -> __m512d = _mm512_abs_pd(a);
        fn max(a: __m512d, b: __m512d) -> __m512d = _mm512_max_pd(a, b);
        fn min(a: __m512d, b: __m512d) -> __m512d = _mm512_min_pd(a, b);
        fn max_or_nan(a: __m512d, b: __m512d) -> __m512d =
            _mm512_castsi512_pd(_mm512_max_epu64(_mm512_castpd_si512(a), _mm512_castpd_si512(b)));

        fn above(a: __m512d, b: __m512d) -> __mmask8 = _mm512_cmp_pd_mask::<_CMP_GT_OQ>(a, b);
        fn at_most(a: __m512d, b: __m512d) -> __mmask8 = _mm512_cmp_pd_mask::<_CMP_LE_OQ>(a, b);
        fn equals(a: __m512d, b: __m512d) -> __mmask8 = _mm512_cmp_pd_mask::<_CMP_EQ_OQ>(a, b);
        fn and(a: __mmask8, b: __mmask8) -> __mmask8 = _kand_mask8(a, b);
        fn or(a: __mmask8, b: __mmask8) -> __mmask8 = _kor_mask8(a, b);
        fn not(a: __mmask8) -> __mmask8 = _knot_mask8(a);
        fn select(mask: __mmask8, yes: __m512d, no: __m512d) -> __m512d =
            _mm512_mask_blend_pd(mask, no, yes);
        fn keep(mask: __mmask8, a: __m512d) -> __m512d = _mm512_maskz_mov_pd(mask, a);

        // Single floats are exchanged between neighbouring rows, and then pairs of them twice.
        fn transpose(rows: [__m512d; MOST_LANES]) -> [__m512d; MOST_LANES] = {
            let (mut from, mut to) = (rows, rows);
            for k in 0..4 {
                from[2 * k] = _mm512_unpacklo_pd(rows[2 * k], rows[2 * k + 1]);
                from[2 * k + 1] = _mm512_unpackhi_pd(rows[2 * k], rows[2 * k + 1]);
            }
            for k in [0, 1, 4, 5] {
                to[k] = _mm512_shuffle_f64x2::<0x88>(from[k], from[k + 2]);
                to[k + 2] = _mm512_shuffle_f64x2::<0xdd>(from[k], from[k + 2]);
            }
            for k in 0..4 {
                from[k] = _mm512_shuffle_f64x2::<0x88>(to[k], to[k + 4]);
                from[k + 4] = _mm512_shuffle_f64x2::<0xdd>(to[k], to[k + 4]);
            }
            from
        };
    }

    #[inline(always)]
    fn any(self, a: __mmask8) -> bool {
        a != 0
    }

    #[inline(always)]
    fn read_first(self, values: &[f64]) -> __m512d {
        // SAFETY: the instructions exist, and the mask admits only the lanes that `values` has.
        unsafe { _mm512_maskz_loadu_pd(lanes_of(values), values.as_ptr()) }
    }

    #[inline(always)]
    fn write_first(self, a: __m512d, values: &mut [f64]) {
        // SAFETY: as above.
        unsafe { _mm512_mask_storeu_pd(values.as_mut_ptr(), lanes_of(values), a) }
    }
}
