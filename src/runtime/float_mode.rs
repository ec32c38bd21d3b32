//! A thread may round subnormal numbers to zero, or round in one direction. XLA's threads do the
//! first, and so does any that has loaded a library built for fast mathematics. Either would void
//! the bounds on our errors.

use std::arch::asm;

/// The control register as a process starts: round to nearest, keep subnormals, trap nothing.
const STANDARD: u64 = if cfg!(target_arch = "x86_64") { 0x1f80 } else { 0 };

/// Runs `work` with standard arithmetic, and then puts the thread's own mode back. Any thread that
/// `work` starts has standard arithmetic too.
pub fn standard<R>(work: impl FnOnce() -> R) -> R {
    let before = mode();
    set_mode(STANDARD);
    let result = work();
    set_mode(before);
    result
}

fn mode() -> u64 {
    let mut bits = 0;
    // SAFETY: this only reads the control register, on x86 into the low half of `bits`.
    unsafe {
        #[cfg(target_arch = "x86_64")]
        asm!("stmxcsr [{}]", in(reg) &mut bits, options(nostack));
        #[cfg(target_arch = "aarch64")]
        asm!("mrs {}, fpcr", inout(reg) bits, options(nostack));
    }
    bits
}

fn set_mode(bits: u64) {
    // SAFETY: the mode is either the one that Rust assumes, or the one that the caller had.
    unsafe {
        #[cfg(target_arch = "x86_64")]
        asm!("ldmxcsr [{}]", in(reg) &bits, options(nostack));
        #[cfg(target_arch = "aarch64")]
        asm!("msr fpcr, {}", in(reg) bits, options(nostack));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::hint::black_box;

    /// The bits of the control register that flush results, and on x86 operands too.
    const FLUSH_TO_ZERO: u64 =
        if cfg!(target_arch = "x86_64") { 1 << 15 | 1 << 6 } else { 1 << 24 };

    #[test]
    fn subnormals_are_kept_inside_and_the_mode_is_put_back() {
        let halved = || black_box(black_box(f64::MIN_POSITIVE) / 2.0).to_bits();
        let usual = mode();
        set_mode(usual | FLUSH_TO_ZERO);
        let inside = standard(halved);
        let after = halved();
        set_mode(usual);
        assert_eq!((inside, after), (1 << 51, 0));
    }
}
