//! Memory held back for the moment when a small allocation is refused.
//!
//! Large allocations ask first and fail softly ([`super::memory`]), but Rust aborts the process if
//! any other is refused. So the allocator then gives up the reserve and tries again, and every job
//! stops at its next check for cancellation.

use super::{error::Result, memory::refused};
use std::alloc::{GlobalAlloc, Layout, System};
use std::ptr::null_mut;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::sync::atomic::{AtomicPtr, AtomicUsize};

/// The reserve is only address space, since its pages are never touched.
const RESERVE: Layout = Layout::new::<[u8; 40 << 20]>();

static HELD: AtomicPtr<u8> = AtomicPtr::new(null_mut());
static SHORTAGES: AtomicUsize = AtomicUsize::new(0);

/// Takes the reserve, if it is not held. A job must not start without it.
pub fn hold() -> Result<()> {
    if HELD.load(Acquire).is_null() {
        // SAFETY: the layout's size is not zero.
        let block = unsafe { System.alloc(RESERVE) };
        if block.is_null() {
            return Err(refused(RESERVE.size() as u64));
        }
        release(HELD.swap(block, AcqRel));
    }
    Ok(())
}

/// Whether a second reserve could be had, which is plenty for a new thread.
pub fn has_room() -> bool {
    // SAFETY: the layout's size is not zero.
    release(std::hint::black_box(unsafe { System.alloc(RESERVE) }))
}

fn release(block: *mut u8) -> bool {
    if !block.is_null() {
        // SAFETY: every block here is from `System` with this layout, and has one owner.
        unsafe { System.dealloc(block, RESERVE) };
    }
    !block.is_null()
}

/// How many shortages there had been when a job began.
pub(super) struct Watch(usize);

impl Watch {
    pub fn new() -> Self {
        Self(SHORTAGES.load(Relaxed))
    }

    /// Fails if memory has run out since the job began.
    pub fn check(&self) -> Result<()> {
        if SHORTAGES.load(Relaxed) == self.0 { Ok(()) } else { Err(refused(RESERVE.size() as u64)) }
    }
}

pub struct Allocator;

impl Allocator {
    #[inline]
    fn attempt(size: usize, allocate: impl Fn() -> *mut u8) -> *mut u8 {
        let block = allocate();
        if !block.is_null() || size > RESERVE.size() / 2 {
            return block;
        }
        SHORTAGES.fetch_add(1, Relaxed);
        if !release(HELD.swap(null_mut(), AcqRel)) {
            // Another thread has just taken it, and is giving it back to the system.
            std::thread::sleep(std::time::Duration::from_millis(20));
        }
        allocate()
    }
}

// SAFETY: every block is `System`'s, asked for on the caller's own terms. A refused `realloc`
// leaves its block as it was, so it may be tried again.
unsafe impl GlobalAlloc for Allocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as above.
        Self::attempt(layout.size(), || unsafe { System.alloc(layout) })
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as above.
        Self::attempt(layout.size(), || unsafe { System.alloc_zeroed(layout) })
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: as above.
        Self::attempt(size, || unsafe { System.realloc(block, layout, size) })
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: as above.
        unsafe { System.dealloc(block, layout) }
    }
}
