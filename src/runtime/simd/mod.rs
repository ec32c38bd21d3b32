//! The vector instructions of each kind of processor, and the choice between them at run time.
//!
//! Vectors are the compiler's own types. A struct of floats, as SIMD libraries have, is taken apart
//! and put together again around each instruction, which on ARM made the product four times as long.

/// Implements methods of [`Simd`] that are each an expression in intrinsics without pointers.
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
macro_rules! instructions {
    ($(fn $name:ident($($argument:ident: $type:ty),*) -> $output:ty = $body:expr;)*) => {$(
        #[inline(always)]
        fn $name(self, $($argument: $type),*) -> $output {
            // SAFETY: `self` exists only where the processor has these instructions.
            unsafe { $body }
        }
    )*};
}

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
#[cfg(target_arch = "aarch64")]
mod neon;
mod portable;

use bytemuck::Pod;
use std::sync::LazyLock;

/// Declares methods that are each one expression, and are always inlined.
macro_rules! one_liners {
    ($($(#[$doc:meta])* $public:vis fn $name:ident $parameters:tt -> $output:ty = $body:expr;)*) => {
        $($(#[$doc])* #[inline(always)] $public fn $name $parameters -> $output { $body })*
    };
}
pub(crate) use one_liners;

/// The floats in the widest vector.
pub const MOST_LANES: usize = 8;

/// An instruction set. A value of such a type is the proof that the processor has it.
///
/// Kernels use these through [`Vector`](crate::kernel::real::Vector), which says what each one does.
pub trait Simd: Copy + Send + Sync + 'static {
    /// The name by which `WHITTLE_RS_SIMD` asks for it.
    const NAME: &str;
    const LANES: usize;
    type Floats: Pod;
    type Truths: Copy;

    /// Runs `body` in a function of its own, which may use these instructions.
    fn run<R>(self, body: impl FnOnce() -> R) -> R;

    fn splat(self, value: f64) -> Self::Floats;
    fn add(self, a: Self::Floats, b: Self::Floats) -> Self::Floats;
    fn sub(self, a: Self::Floats, b: Self::Floats) -> Self::Floats;
    fn mul(self, a: Self::Floats, b: Self::Floats) -> Self::Floats;
    fn div(self, a: Self::Floats, b: Self::Floats) -> Self::Floats;
    fn plus_product(self, sum: Self::Floats, a: Self::Floats, b: Self::Floats) -> Self::Floats;
    fn minus_product(self, sum: Self::Floats, a: Self::Floats, b: Self::Floats) -> Self::Floats;
    fn abs(self, a: Self::Floats) -> Self::Floats;
    fn max(self, a: Self::Floats, b: Self::Floats) -> Self::Floats;
    fn min(self, a: Self::Floats, b: Self::Floats) -> Self::Floats;
    /// The larger of two floats whose sign bits are clear, and NaN if either is.
    fn max_or_nan(self, a: Self::Floats, b: Self::Floats) -> Self::Floats;

    fn above(self, a: Self::Floats, b: Self::Floats) -> Self::Truths;
    fn at_most(self, a: Self::Floats, b: Self::Floats) -> Self::Truths;
    fn equals(self, a: Self::Floats, b: Self::Floats) -> Self::Truths;
    fn and(self, a: Self::Truths, b: Self::Truths) -> Self::Truths;
    fn or(self, a: Self::Truths, b: Self::Truths) -> Self::Truths;
    fn not(self, a: Self::Truths) -> Self::Truths;
    fn any(self, a: Self::Truths) -> bool;
    fn select(self, mask: Self::Truths, yes: Self::Floats, no: Self::Floats) -> Self::Floats;
    /// `a` where the mask is true, and elsewhere zero.
    fn keep(self, mask: Self::Truths, a: Self::Floats) -> Self::Floats;

    /// The first floats of a vector are `values`, of which there are at most [`Self::LANES`].
    fn read_first(self, values: &[f64]) -> Self::Floats;
    fn write_first(self, a: Self::Floats, values: &mut [f64]);
    /// Transposes the square that the first [`Self::LANES`] vectors are the rows of.
    fn transpose(self, rows: [Self::Floats; MOST_LANES]) -> [Self::Floats; MOST_LANES];
}

/// An instruction set that this processor has.
#[derive(Clone, Copy)]
pub enum Arch {
    #[cfg(target_arch = "x86_64")]
    Avx512(avx512::Avx512),
    #[cfg(target_arch = "x86_64")]
    Avx2(avx2::Avx2),
    #[cfg(target_arch = "aarch64")]
    Neon(neon::Neon),
    Portable(portable::Portable),
}

/// Evaluates an expression with `simd` as the instruction set that an [`Arch`] holds.
macro_rules! for_arch {
    ($arch:expr, $simd:ident => $body:expr) => {
        match $arch {
            #[cfg(target_arch = "x86_64")]
            $crate::runtime::simd::Arch::Avx512($simd) => $body,
            #[cfg(target_arch = "x86_64")]
            $crate::runtime::simd::Arch::Avx2($simd) => $body,
            #[cfg(target_arch = "aarch64")]
            $crate::runtime::simd::Arch::Neon($simd) => $body,
            $crate::runtime::simd::Arch::Portable($simd) => $body,
        }
    };
}
pub(crate) use for_arch;

impl Arch {
    /// All that this processor has, the best first.
    pub fn available() -> impl Iterator<Item = Self> {
        let sets = [
            #[cfg(target_arch = "x86_64")]
            avx512::Avx512::new().map(Self::Avx512),
            #[cfg(target_arch = "x86_64")]
            avx2::Avx2::new().map(Self::Avx2),
            #[cfg(target_arch = "aarch64")]
            Some(Self::Neon(neon::Neon)),
            Some(Self::Portable(portable::Portable)),
        ];
        sets.into_iter().flatten()
    }

    /// Its name, and the floats in one of its vectors.
    pub fn describe(self) -> (&'static str, usize) {
        fn of<S: Simd>(_: S) -> (&'static str, usize) {
            (S::NAME, S::LANES)
        }
        for_arch!(self, simd => of(simd))
    }
}

/// The best instruction set of this processor, unless `WHITTLE_RS_SIMD` names another that it has.
#[inline]
pub fn arch() -> Arch {
    static ARCH: LazyLock<Arch> = LazyLock::new(|| {
        let wanted = std::env::var("WHITTLE_RS_SIMD").unwrap_or_default();
        let named = Arch::available().find(|arch| arch.describe().0 == wanted);
        named.or(Arch::available().next()).unwrap_or(Arch::Portable(portable::Portable))
    });
    *ARCH
}

#[inline(always)]
pub fn dispatch<R>(body: impl FnOnce() -> R) -> R {
    for_arch!(arch(), simd => simd.run(body))
}

/// An attribute may stand on a closure only where that is an argument.
#[inline(always)]
pub fn inlined<R>(body: impl FnOnce() -> R) -> impl FnOnce() -> R {
    body
}

/// Compiles a block once per instruction set and runs the chosen one. What the block calls is
/// vectorised only if it is `#[inline(always)]`. A block of arithmetic in a number type `T` is
/// written `T => block`, and is compiled just once for a type that has no vectors.
macro_rules! vectorized {
    ($number:ident => $body:expr) => {{
        let body = $crate::runtime::simd::inlined(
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
        $crate::runtime::simd::Simd::run(
            $simd,
            #[inline(always)]
            || $body,
        )
    };
}
pub(crate) use vectorized_as;

/// The same for a call that names its vectors, and so is given the instruction set as `simd`.
macro_rules! with_simd {
    ($simd:ident => $call:expr) => {
        $crate::runtime::simd::for_arch!($crate::runtime::simd::arch(), $simd => $crate::runtime::simd::vectorized_as!($simd, $call))
    };
}
pub(crate) use with_simd;

/// Maps floats to integers in the same order, NaN outermost. The compiler vectorises a running
/// maximum of integers, and not one of floats.
#[inline(always)]
pub fn rank(x: f64) -> i64 {
    let bits = x.to_bits() as i64;
    bits ^ ((bits >> 63) & i64::MAX)
}

/// Asks for a cache line ahead of its use. Any address will do.
#[inline(always)]
pub fn prefetch<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults, and SSE is part of x86-64.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T1, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T1>(address.cast());
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: a prefetch never faults, and changes no register or memory.
    unsafe {
        std::arch::asm!(
            "prfm pldl2keep, [{}]",
            in(reg) address.addr(),
            options(nomem, nostack, preserves_flags)
        );
    }
    #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
    let _ = address;
}
