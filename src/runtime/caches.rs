//! The size of the processor's second-level cache, from which the kernels size their blocks.

use std::sync::LazyLock;

/// What the smallest current processors have, for those that do not say.
const MODEST: usize = 512 << 10;

/// The bytes of second-level cache that one core can count on.
pub fn second_level() -> usize {
    static BYTES: LazyLock<usize> =
        LazyLock::new(|| reported().filter(|&bytes| bytes > 0).unwrap_or(MODEST));
    *BYTES
}

#[cfg(target_arch = "x86_64")]
fn reported() -> Option<usize> {
    use std::arch::x86_64::__cpuid;
    const CACHE_PARAMETERS: u32 = 4;
    const EXTENDED: u32 = 0x8000_0000;
    const SECOND_LEVEL: u32 = EXTENDED + 6;
    // SAFETY: every x86-64 processor has this instruction. Newer compilers know that.
    #[allow(unused_unsafe)]
    let ask = |leaf: u32, part: u32| unsafe {
        (leaf <= __cpuid(leaf & EXTENDED).eax).then(|| std::arch::x86_64::__cpuid_count(leaf, part))
    };
    // Intel lists each cache's ways, line and sets. Its answer to AMD's question can be too small.
    let mut caches = (0..8).filter_map(|part| ask(CACHE_PARAMETERS, part));
    let listed = caches.find(|cache| cache.eax & 0x1f != 0 && (cache.eax >> 5) & 7 == 2);
    let bytes = listed.map(|cache| {
        let less_one = [cache.ebx >> 22, (cache.ebx >> 12) & 0x3ff, cache.ebx & 0xfff, cache.ecx];
        less_one.iter().map(|&count| count as usize + 1).product()
    });
    bytes.or_else(|| ask(SECOND_LEVEL, 0).map(|cache| ((cache.ecx >> 16) as usize) << 10))
}

/// Apple's cores share the cache of their cluster.
#[cfg(all(not(target_arch = "x86_64"), target_os = "macos"))]
fn reported() -> Option<usize> {
    let ask = |name: &std::ffi::CStr| {
        let mut value = 0u64;
        let mut len = size_of::<u64>();
        let out = (&raw mut value).cast();
        let nothing = std::ptr::null_mut();
        // SAFETY: `value` has room for `len` bytes, and nothing is set.
        let failure = unsafe { libc::sysctlbyname(name.as_ptr(), out, &mut len, nothing, 0) };
        (failure == 0).then_some(value as usize)
    };
    ask(c"hw.perflevel0.l2cachesize")?.checked_div(ask(c"hw.perflevel0.cpusperl2")?)
}

/// Linux lists the caches as files, with sizes such as `1024K`.
#[cfg(not(any(target_arch = "x86_64", target_os = "macos")))]
fn reported() -> Option<usize> {
    let read = |number: usize, name: &str| {
        let path = format!("/sys/devices/system/cpu/cpu0/cache/index{number}/{name}");
        std::fs::read_to_string(path).ok()?.trim().trim_end_matches('K').parse::<usize>().ok()
    };
    let number = (0..8).find(|&number| read(number, "level") == Some(2))?;
    Some(read(number, "size")? << 10)
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_size_is_that_of_a_real_cache() {
        assert!((128 << 10..=32 << 20).contains(&super::second_level()));
    }
}
