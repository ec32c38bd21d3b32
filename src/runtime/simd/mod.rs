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

/// The floats in the widest vector.
pub(crate) const MOST_LANES: usize = 8;

/// An instruction set. A value of such a type is the proof that the processor has it.
///
/// Kernels use these through [`Vector`](crate::kernel::real::Vector), which says what each one does.
pub(crate) trait Simd: Copy + Send + Sync + 'static {
    const SET: InstructionSet;
    const LANES: usize;
    type Floats: Pod;
    type Truths: Copy;

    /// Runs `task` in a function of its own, which may use these instructions.
    fn run<T: WithSimd>(self, task: T) -> T::Output;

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

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum InstructionSet {
    #[cfg(target_arch = "x86_64")]
    Avx512,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    #[cfg(target_arch = "aarch64")]
    Neon,
    Portable,
}

/// Work that is compiled once for each instruction set. The method must be `#[inline(always)]`.
pub(crate) trait WithSimd {
    type Output;
    fn with_simd<S: Simd>(self, simd: S) -> Self::Output;
}

/// An instruction set that this processor has.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Arch(InstructionSet);

impl Arch {
    /// All that this processor has, the best first.
    pub fn available() -> impl Iterator<Item = Self> {
        let sets = [
            #[cfg(target_arch = "x86_64")]
            avx512::is_available().then_some(InstructionSet::Avx512),
            #[cfg(target_arch = "x86_64")]
            avx2::is_available().then_some(InstructionSet::Avx2),
            #[cfg(target_arch = "aarch64")]
            Some(InstructionSet::Neon),
            Some(InstructionSet::Portable),
        ];
        sets.into_iter().flatten().map(Self)
    }

    pub fn set(self) -> InstructionSet {
        self.0
    }

    /// As `WHITTLE_RS_SIMD` names it.
    fn name(self) -> &'static str {
        match self.0 {
            #[cfg(target_arch = "x86_64")]
            InstructionSet::Avx512 => "avx512",
            #[cfg(target_arch = "x86_64")]
            InstructionSet::Avx2 => "avx2",
            #[cfg(target_arch = "aarch64")]
            InstructionSet::Neon => "neon",
            InstructionSet::Portable => "portable",
        }
    }

    #[inline(always)]
    pub fn dispatch<T: WithSimd>(self, task: T) -> T::Output {
        match self.0 {
            #[cfg(target_arch = "x86_64")]
            // SAFETY: an `Arch` is made only of a set that is available.
            InstructionSet::Avx512 => unsafe { avx512::Avx512::new() }.run(task),
            #[cfg(target_arch = "x86_64")]
            // SAFETY: as above.
            InstructionSet::Avx2 => unsafe { avx2::Avx2::new() }.run(task),
            #[cfg(target_arch = "aarch64")]
            InstructionSet::Neon => neon::Neon.run(task),
            InstructionSet::Portable => portable::Portable.run(task),
        }
    }
}

/// The best instruction set of this processor, unless `WHITTLE_RS_SIMD` names another that it has.
#[inline]
pub(crate) fn arch() -> Arch {
    static ARCH: LazyLock<Arch> = LazyLock::new(|| {
        let wanted = std::env::var("WHITTLE_RS_SIMD").unwrap_or_default();
        let named = Arch::available().find(|arch| arch.name() == wanted);
        named.or(Arch::available().next()).unwrap_or(Arch(InstructionSet::Portable))
    });
    *ARCH
}

/// The name of the instruction set in use.
pub fn name() -> &'static str {
    arch().name()
}

/// A closure that makes no use of vectors by name, and leaves vectorising to the compiler.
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
        $simd.run($crate::runtime::simd::Body($crate::runtime::simd::inlined(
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
