//! Large allocations that fail with an error before the process is aborted or killed.

use super::error::{Error, Result};
use bytemuck::Zeroable;

/// Asking the system costs about 100 µs, which is under 1% of the work on a buffer this large.
const WORTH_ASKING: u64 = 16 << 20;
/// Left for thread stacks, vectors and the interpreter, whose allocations cannot fail softly.
const LEFT_OVER: u64 = 32 << 20;

/// Fails if `bytes` more would not fit in this process.
pub fn ensure(bytes: u64) -> Result<()> {
    if bytes < WORTH_ASKING {
        return Ok(());
    }
    match available().map(|bytes| bytes.saturating_sub(LEFT_OVER)) {
        Some(available) if bytes > available => {
            Err(Error::TooLarge { needed: bytes, available: Some(available) })
        }
        _ => Ok(()),
    }
}

#[cfg(target_os = "linux")]
fn available() -> Option<u64> {
    super::limits::available(std::path::Path::new("/"))
}

/// Windows and macOS compress memory and grow their swap files on demand, so what is free now says
/// little. Only a request beyond all the memory and the free swap is refused.
#[cfg(not(target_os = "linux"))]
fn available() -> Option<u64> {
    let (total, free_swap) = total_and_free_swap();
    (total > 0).then(|| total.saturating_add(free_swap))
}

/// In bytes, and 0 where the system does not say.
#[cfg(not(any(target_os = "linux", target_os = "macos")))]
fn total_and_free_swap() -> (u64, u64) {
    let mut system = sysinfo::System::new();
    system.refresh_memory();
    (system.total_memory(), system.free_swap())
}

/// The same without sysinfo, which needs Apple's frameworks and so links only on a Mac.
#[cfg(target_os = "macos")]
fn total_and_free_swap() -> (u64, u64) {
    fn read<const WORDS: usize>(name: &std::ffi::CStr) -> [u64; WORDS] {
        let mut words = [0; WORDS];
        let mut size = size_of_val(&words);
        let (into, nothing_new) = (words.as_mut_ptr().cast(), std::ptr::null_mut());
        // SAFETY: the system writes at most `size` bytes to `words`, for which any bits are valid.
        let status = unsafe { libc::sysctlbyname(name.as_ptr(), into, &mut size, nothing_new, 0) };
        if status == 0 { words } else { [0; WORDS] }
    }
    const SWAP_WORDS: usize = size_of::<libc::xsw_usage>().div_ceil(8);
    const FREE_SWAP: usize = std::mem::offset_of!(libc::xsw_usage, xsu_avail) / 8;
    (read::<1>(c"hw.memsize")[0], read::<SWAP_WORDS>(c"vm.swapusage")[FREE_SWAP])
}

/// `len` zeros, untouched until they are written.
pub fn zeros<T: Zeroable>(len: usize) -> Result<Vec<T>> {
    let bytes = bytes_of::<T>(len);
    ensure(bytes)?;
    let mut buffer = bytemuck::allocation::try_zeroed_vec(len).map_err(|()| refused(bytes))?;
    prefer_huge_pages(&mut buffer);
    Ok(buffer)
}

/// An empty list with room for `len` items.
pub fn with_capacity<T>(len: usize) -> Result<Vec<T>> {
    let mut list = Vec::new();
    grow(&mut list, len).map(|()| list)
}

/// `len` copies of `value`.
pub fn filled<T: Copy>(value: T, len: usize) -> Result<Vec<T>> {
    let mut list = with_capacity(len)?;
    prefer_huge_pages(list.spare_capacity_mut());
    list.resize(len, value);
    Ok(list)
}

/// Makes room for `more` items at the end of `list`.
#[inline(always)]
pub fn grow<T>(list: &mut Vec<T>, more: usize) -> Result<()> {
    if list.capacity() - list.len() >= more { Ok(()) } else { enlarge(list, more) }
}

#[cold]
fn enlarge<T>(list: &mut Vec<T>, more: usize) -> Result<()> {
    // Growing by a share of the capacity keeps many small requests from copying the list each time.
    let more = more.max(list.capacity() + list.capacity() / 2 - list.len());
    ensure(bytes_of::<T>(more))?;
    list.try_reserve_exact(more).map_err(|_| refused(bytes_of::<T>(list.len() + more)))
}

/// Appends `items` to `list`.
pub fn extend<T>(list: &mut Vec<T>, items: impl IntoIterator<Item = T>) -> Result<()> {
    let mut items = items.into_iter();
    grow(list, items.size_hint().0)?;
    items.try_for_each(|item| grow(list, 1).map(|()| list.push(item)))
}

pub fn collect<T>(items: impl IntoIterator<Item = T>) -> Result<Vec<T>> {
    let mut list = Vec::new();
    extend(&mut list, items).map(|()| list)
}

pub fn bytes_of<T>(len: usize) -> u64 {
    (len as u64).saturating_mul(size_of::<T>() as u64)
}

pub fn refused(needed: u64) -> Error {
    Error::TooLarge { needed, available: None }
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

    #[test]
    fn the_system_says_how_much_memory_there_is() {
        assert_eq!(ensure(WORTH_ASKING), Ok(()));
        let Err(Error::TooLarge { available: Some(bytes), .. }) = ensure(1 << 50) else {
            panic!("a petabyte was not refused");
        };
        assert!((WORTH_ASKING..1 << 50).contains(&bytes));
    }
}
