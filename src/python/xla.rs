//! A handler that XLA, the compiler under JAX, calls directly: without Python or its lock.
//!
//! The records are the start of those in XLA's `xla/ffi/api/c_api.h`, version 0.1. Later versions
//! only add fields at their ends. They are declared here so that building needs no JAX.

use super::call::{INTERNAL_ERROR, kind_name};
use super::gradient::request;
use crate::gradient::FloatsMut;
use crate::gradient::buffers::{Buffer, Floats};
use crate::runtime::{Error, JobState, Result, float_mode, reserve};
use pyo3::prelude::*;
use std::ffi::{CString, c_char, c_int, c_void};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr::{NonNull, null_mut};

const VERSION: [c_int; 2] = [0, 1];
// Values of XLA's enumerations: of extensions, attributes, types of number, and errors.
const METADATA: c_int = 1;
const STRING: c_int = 4;
const U32: c_int = 8;
const F32: c_int = 11;
const F64: c_int = 12;
const INVALID_ARGUMENT: c_int = 3;
const RESOURCE_EXHAUSTED: c_int = 8;
const INTERNAL: c_int = 13;

/// How every record begins.
#[repr(C)]
struct Header {
    size: usize,
    extensions: *mut Extension,
}

#[repr(C)]
struct Extension {
    size: usize,
    kind: c_int,
    next: *mut Extension,
    /// Only an extension of the kind [`METADATA`] has this.
    metadata: *mut Metadata,
}

#[repr(C)]
struct Version {
    header: Header,
    numbers: [c_int; 2],
}

#[repr(C)]
struct Metadata {
    size: usize,
    version: Version,
    traits: u32,
}

#[repr(C)]
struct Api {
    header: Header,
    version: Version,
    internal: *const c_void,
    create_error: unsafe extern "C" fn(*mut NewError) -> *mut c_void,
}

#[repr(C)]
struct NewError {
    header: Header,
    message: *const c_char,
    code: c_int,
}

#[repr(C)]
struct Array {
    header: Header,
    number_type: c_int,
    data: *mut c_void,
    rank: i64,
    /// XLA's are of type `i64`, never negative, and it runs only on 64-bit machines.
    shape: *mut usize,
}

#[repr(C)]
struct Arrays {
    header: Header,
    len: i64,
    kinds: *mut c_int,
    arrays: *mut &'static Array,
}

#[repr(C)]
struct Text {
    bytes: *mut u8,
    len: usize,
}

#[repr(C)]
struct Attributes {
    header: Header,
    len: i64,
    kinds: *mut c_int,
    names: *mut &'static Text,
    values: *mut *const Text,
}

#[repr(C)]
struct Frame {
    header: Header,
    api: *const Api,
    context: *mut c_void,
    stage: c_int,
    inputs: Arrays,
    outputs: Arrays,
    attributes: Attributes,
}

/// The handler, wrapped for `jax.ffi.register_ffi_target`.
#[pyfunction]
pub fn xla_handler(py: Python) -> PyResult<Bound<PyAny>> {
    // SAFETY: the capsule holds the address of a function, which lives as long as the process.
    unsafe {
        let capsule = pyo3::ffi::PyCapsule_New(handle as *mut c_void, std::ptr::null(), None);
        Bound::from_owned_ptr_or_err(py, capsule)
    }
}

/// Returns null, or an error that XLA then owns.
unsafe extern "C" fn handle(frame: *mut Frame) -> *mut c_void {
    // SAFETY: XLA passes a frame that is valid, with all that it points to, until this returns.
    // When it only asks for the version, nothing in it is read but the extension.
    unsafe {
        let extension = (*frame).header.extensions;
        if !extension.is_null() && (*extension).kind == METADATA {
            let metadata = (*extension).metadata;
            (*metadata).version.numbers = VERSION;
            (*metadata).traits = 0;
            return null_mut();
        }
        let frame = &*frame;
        let outcome = float_mode::standard(|| catch_unwind(AssertUnwindSafe(|| frame.run())));
        let (code, message) = match outcome {
            Ok(Ok(())) => return null_mut(),
            Ok(Err(ref error @ Error::Model(ref fault))) => {
                (INVALID_ARGUMENT, format!("{error}{}", frame.attribute(kind_name(fault.kind))))
            }
            Ok(Err(error)) => (RESOURCE_EXHAUSTED, error.to_string()),
            Err(_) => (INTERNAL, INTERNAL_ERROR.into()),
        };
        // An old JAX may lose the error and read on, so every bit is set, which makes floats NaN.
        for array in frame.outputs.each() {
            let bytes = array.layout().map_or(0, |(wide, _, len)| len * if wide { 8 } else { 4 });
            (*items(array.data.cast::<u8>(), bytes)).fill(u8::MAX);
        }
        let message = CString::new(message).unwrap_or_default();
        let header = Header { size: size_of::<NewError>(), extensions: null_mut() };
        ((*frame.api).create_error)(&mut NewError { header, message: message.as_ptr(), code })
    }
}

/// A list as C gives it, where an empty one may be null.
fn items<T>(first: *mut T, len: usize) -> *mut [T] {
    let first = if len == 0 { NonNull::dangling().as_ptr() } else { first };
    std::ptr::slice_from_raw_parts_mut(first, len)
}

impl Frame {
    fn run(&self) -> Result<()> {
        reserve::hold()?;
        let mut request = request(self.attribute("settings"))?;
        for array in self.inputs.each() {
            let (is_double, shape, len) = array.layout()?;
            // SAFETY: the layout is the array's own, and nothing writes to an input.
            let data = unsafe {
                if is_double {
                    Floats::Doubles(&*items(array.data.cast(), len))
                } else {
                    Floats::Singles(&*items(array.data.cast(), len))
                }
            };
            request.inputs.push(Buffer { data, shape });
        }
        for array in self.outputs.each() {
            let (is_double, shape, len) = array.layout()?;
            // SAFETY: the layout is the array's own, and an output shares its memory with nothing.
            let data = unsafe {
                if is_double {
                    FloatsMut::Doubles(&mut *items(array.data.cast(), len))
                } else {
                    FloatsMut::Singles(&mut *items(array.data.cast(), len))
                }
            };
            request.outputs.push(Buffer { data, shape });
        }
        let state = JobState::new(request.threads, None);
        request.run(state.job())
    }

    /// The text of this name, or none.
    fn attribute(&self, name: &str) -> &str {
        let Attributes { len, kinds, names, values, .. } = self.attributes;
        // SAFETY: each list has `len` items, and a value of the kind `STRING` is a `Text`.
        let found = unsafe {
            let bytes = |text: &Text| &*items(text.bytes, text.len);
            (0..len as usize)
                .find(|&k| *kinds.add(k) == STRING && bytes(*names.add(k)) == name.as_bytes())
                .map(|k| bytes(&**values.add(k)))
        };
        found.and_then(|bytes| str::from_utf8(bytes).ok()).unwrap_or_default()
    }
}

impl Arrays {
    fn each(&self) -> &[&Array] {
        // SAFETY: the list has `len` items, and arrays are the only kind.
        unsafe { &*items(self.arrays, self.len as usize) }
    }
}

impl Array {
    /// Whether its numbers are in float64, their shape, and their count. JAX has no float64 by
    /// default, so one may also come as its bits: a last axis of two 32-bit integers.
    fn layout(&self) -> Result<(bool, &[usize], usize)> {
        // SAFETY: the shape has `rank` items.
        let shape = unsafe { &*items(self.shape, self.rank as usize) };
        let is_aligned = self.data.cast::<f64>().is_aligned();
        let (is_double, shape) = match (self.number_type, shape) {
            (F32, _) => (false, shape),
            (F64, _) => (true, shape),
            (U32, [shape @ .., 2]) if is_aligned || shape.contains(&0) => (true, shape),
            _ => return Err(Error::model("an array", &[], "is not float32 or float64".into())),
        };
        Ok((is_double, shape, shape.iter().product()))
    }
}
