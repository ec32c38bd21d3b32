//! The choice of vector instructions, made once at run time.

use pulp::{Arch, Simd, WithSimd};
use std::sync::LazyLock;

/// The best instruction set of this processor, unless `WHITTLE_RS_SIMD` asks for a lesser one.
pub fn arch() -> Arch {
    static ARCH: LazyLock<Arch> =
        LazyLock::new(|| match std::env::var("WHITTLE_RS_SIMD").as_deref() {
            Ok("portable") => Arch::Scalar,
            #[cfg(target_arch = "x86_64")]
            Ok("avx2") => pulp::x86::V3::try_new().map_or(Arch::Scalar, Arch::V3),
            _ => Arch::new(),
        });
    *ARCH
}

/// The name of the instruction set in use.
pub fn name() -> &'static str {
    match arch() {
        Arch::Scalar => "portable",
        #[cfg(target_arch = "x86_64")]
        Arch::V3(_) => "avx2",
        #[cfg(target_arch = "x86_64")]
        Arch::V4(_) => "avx512",
        _ => "native",
    }
}

/// pulp takes closures too, but calls them through a shim that is not inlined, which silently
/// leaves their bodies on the baseline instruction set.
pub(crate) struct Body<F>(pub F);

impl<R, F: FnMut() -> R> WithSimd for Body<F> {
    type Output = R;
    #[inline(always)]
    fn with_simd<S: Simd>(mut self, _: S) -> R {
        (self.0)()
    }
}

#[inline(always)]
pub(crate) fn dispatch<R>(body: impl FnMut() -> R) -> R {
    arch().dispatch(Body(body))
}

/// An attribute may stand on a closure only where that is an argument.
#[inline(always)]
pub(crate) fn inlined<R>(body: impl FnMut() -> R) -> impl FnMut() -> R {
    body
}

/// Compiles a block once per instruction set and runs the chosen one. What the block calls is
/// vectorised only if it is `#[inline(always)]`. A block of arithmetic in a number type `T` is
/// written `T => block`, and is compiled just once for a type that has no vectors.
macro_rules! vectorized {
    ($number:ident => $body:expr) => {{
        #[allow(unused_mut)]
        let mut body = $crate::runtime::simd::inlined(
            #[inline(always)]
            || $body,
        );
        if const { $number::VECTORS } { $crate::runtime::simd::dispatch(body) } else { body() }
    }};
    ($body:expr) => {
        $crate::runtime::simd::dispatch(
            #[inline(always)]
            || $body,
        )
    };
}
pub(crate) use vectorized;

/// The same for an instruction set that has been chosen already.
macro_rules! vectorized_as {
    ($simd:expr, $body:expr) => {
        $simd.vectorize($crate::runtime::simd::Body($crate::runtime::simd::inlined(
            #[inline(always)]
            || $body,
        )))
    };
}
pub(crate) use vectorized_as;

/// Maps floats to integers in the same order, NaN outermost. The compiler vectorises a running
/// maximum of integers, and not one of floats.
#[inline(always)]
pub(crate) fn rank(x: f64) -> i64 {
    let bits = x.to_bits() as i64;
    bits ^ ((bits >> 63) & i64::MAX)
}

/// Asks for a cache line ahead of its use. Any address will do.
#[inline(always)]
pub(crate) fn prefetch<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults, and SSE is part of x86-64.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T1, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T1>(address.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}
