//! Buffers of floats that are kept from one call for the next.
//!
//! An allocator gives blocks of this size back to the system, and faulting their pages in again
//! would take a tenth of the time of an arm of a few hundred states.

use std::any::Any;
use std::sync::Mutex;

/// Allocators reuse shorter buffers by themselves.
const FEWEST_FLOATS: usize = 4 << 10;
/// 20 MiB in all, which holds the matrices of an arm of a thousand states.
const MOST_FLOATS: usize = 20 << 17;
const MOST_BUFFERS: usize = 8;

/// The oldest first. Nobody waits for the lock, which after a `fork` might be held for ever.
static KEPT: Mutex<Vec<Vec<f64>>> = Mutex::new(Vec::new());

/// A buffer of at least `len` items, and less than twice as many, with anything in it.
pub fn take<T: 'static>(len: usize) -> Option<Vec<T>> {
    if len < FEWEST_FLOATS {
        return None;
    }
    let mut buffer = Vec::new();
    let floats = as_floats(&mut buffer)?;
    let mut kept = KEPT.try_lock().ok()?;
    let fits = |&k: &usize| (len..2 * len).contains(&kept[k].len());
    let shortest = (0..kept.len()).rev().filter(fits).min_by_key(|&k| kept[k].len())?;
    *floats = kept.remove(shortest);
    Some(buffer)
}

/// Keeps the buffer, if it is worth keeping.
pub fn keep<T: 'static>(mut buffer: Vec<T>) {
    if (FEWEST_FLOATS..=MOST_FLOATS / 2).contains(&buffer.len())
        && let Some(floats) = as_floats(&mut buffer)
        && let Ok(mut kept) = KEPT.try_lock()
    {
        kept.push(std::mem::take(floats));
        while kept.len() > MOST_BUFFERS || kept.iter().map(Vec::len).sum::<usize>() > MOST_FLOATS {
            kept.remove(0);
        }
    }
}

fn as_floats(buffer: &mut dyn Any) -> Option<&mut Vec<f64>> {
    buffer.downcast_mut()
}
