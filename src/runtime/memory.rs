//! Large allocations that fail with an error instead of an abort or the kernel's killer.

use crate::error::{Error, Result};
use bytemuck::Zeroable;

/// Asking the system costs about 100 µs, which is under 1% of the work on a buffer this large.
const WORTH_ASKING: u64 = 16 << 20;
/// Left for thread stacks, vectors and the interpreter, whose allocations cannot fail softly.
const RESERVE: u64 = 32 << 20;

/// Fails if `bytes` more would not fit in this process.
pub fn ensure(bytes: u64) -> Result<()> {
    if bytes < WORTH_ASKING {
        return Ok(());
    }
    match available() {
        Some(available) if bytes > available => {
            Err(Error::TooLarge { needed: bytes, available: Some(available) })
        }
        _ => Ok(()),
    }
}

/// `len` zeros, untouched until they are written.
pub fn zeros<T: Zeroable>(len: usize) -> Result<Vec<T>> {
    let bytes = bytes_of::<T>(len);
    ensure(bytes)?;
    let mut buffer = bytemuck::allocation::try_zeroed_vec(len).map_err(|()| refused(bytes))?;
    prefer_huge_pages(&mut buffer);
    Ok(buffer)
}

/// Makes room for `more` items at the end of `list`.
pub(crate) fn grow<T>(list: &mut Vec<T>, more: usize) -> Result<()> {
    if list.capacity() - list.len() >= more {
        return Ok(());
    }
    let more = more.max(list.len() / 2);
    ensure(bytes_of::<T>(more))?;
    list.try_reserve_exact(more).map_err(|_| refused(bytes_of::<T>(list.len() + more)))
}

pub(crate) fn bytes_of<T>(len: usize) -> u64 {
    (len as u64).saturating_mul(size_of::<T>() as u64)
}

fn refused(needed: u64) -> Error {
    Error::TooLarge { needed, available: None }
}

/// The least of free memory, the container's allowance and the process's limits; `None` where
/// the system does not say, which leaves the allocator as the only judge.
fn available() -> Option<u64> {
    let read = |path: &str| std::fs::read_to_string(path).ok();
    let field = |text: &str, key: &str| -> Option<u64> {
        let rest = text.lines().find_map(|line| line.strip_prefix(key))?;
        rest.split_whitespace().next()?.parse().ok()
    };
    let system = read("/proc/meminfo")
        .and_then(|text| Some((field(&text, "MemAvailable:")? + field(&text, "SwapFree:")?) << 10));
    let process = |limit: &str, used: &str| {
        let limit = field(&read("/proc/self/limits")?, limit)?;
        Some(limit.saturating_sub(field(&read("/proc/self/status")?, used)? << 10))
    };
    // File cache does not count against a container, since the kernel gives it back.
    let container = |folder: &str, limit: &str, used: &str| {
        let limit = field(&read(&format!("{folder}/{limit}"))?, "")?;
        Some(limit.saturating_sub(field(&read(&format!("{folder}/memory.stat"))?, used)?))
    };
    let own_group = read("/proc/self/cgroup").and_then(|text| {
        text.lines().find_map(|line| Some(format!("/sys/fs/cgroup{}", line.strip_prefix("0::")?)))
    });
    [
        system,
        process("Max address space", "VmSize:"),
        process("Max data size", "VmData:"),
        own_group.and_then(|folder| container(&folder, "memory.max", "anon ")),
        container("/sys/fs/cgroup", "memory.max", "anon "),
        container("/sys/fs/cgroup/memory", "memory.limit_in_bytes", "total_rss "),
    ]
    .into_iter()
    .flatten()
    .min()
    .map(|bytes| bytes.saturating_sub(RESERVE))
}

/// One fault per 2 MiB instead of 512, and fewer TLB misses down a column.
#[cfg(target_os = "linux")]
fn prefer_huge_pages<T>(buffer: &mut [T]) {
    const HUGE_PAGE: usize = 2 << 20;
    let start = buffer.as_mut_ptr().cast::<u8>();
    let skip = start.align_offset(HUGE_PAGE);
    let len = size_of_val(buffer).saturating_sub(skip) / HUGE_PAGE * HUGE_PAGE;
    if len > 0 {
        // SAFETY: the range lies inside `buffer`, and this advice changes no contents.
        unsafe { libc::madvise(start.add(skip).cast(), len, libc::MADV_HUGEPAGE) };
    }
}

#[cfg(not(target_os = "linux"))]
fn prefer_huge_pages<T>(_: &mut [T]) {}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_absurd_request_is_an_error_with_its_size() {
        let error = zeros::<f64>(1 << 55).unwrap_err();
        assert!(matches!(error, Error::TooLarge { needed, .. } if needed == 1 << 58));
    }
}
