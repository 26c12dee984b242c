//! The libhdf5 that GDAL has loaded, and the one lock for it and for libnetcdf.
//!
//! Its functions are looked up at run time, so that hsc shares GDAL's copy, builds without its
//! headers, and still runs where there is none. Only calls that are alike from 1.10.5 to 2.0 are
//! used.
#![allow(non_snake_case)]

use std::cell::Cell;
use std::ffi::{c_char, c_int, c_uint, c_void};
use std::ptr::{null, null_mut};
use std::sync::LazyLock;

use libloading::os::unix::Library;
use parking_lot::{ReentrantMutex, ReentrantMutexGuard};

use super::shared_library::find_library;

/// `hid_t`. Zero stands for a default property list, or for all of a dataspace.
pub type RawId = i64;
/// The callback of `H5Literate`.
pub type LinkVisitor =
    unsafe extern "C" fn(RawId, *const c_char, *const LinkInfo, *mut c_void) -> c_int;
/// The callback of `H5Aiterate2`.
pub type AttributeVisitor =
    unsafe extern "C" fn(RawId, *const c_char, *const c_void, *mut c_void) -> c_int;
/// The callback of `H5Ewalk2`.
pub type ErrorVisitor = unsafe extern "C" fn(c_uint, *const ErrorInfo, *mut c_void) -> c_int;

/// The type of `H5Literate`, under either of its names.
type IterateLinks =
    unsafe extern "C" fn(RawId, c_int, c_int, *mut u64, LinkVisitor, *mut c_void) -> c_int;
/// The type of `H5Dread_chunk`, under either of its names.
type ReadChunk = unsafe extern "C" fn(RawId, RawId, *const u64, *mut u32, *mut c_void) -> c_int;

/// The start of `H5L_info_t`, which its versions share.
#[repr(C)]
pub struct LinkInfo {
    pub kind: c_int,
    has_order: c_uint,
    order: i64,
    character_set: c_int,
    /// The address of a hard link's object.
    pub address: u64,
}

/// `H5E_error2_t`.
#[repr(C)]
pub struct ErrorInfo {
    class_and_major: [RawId; 2],
    /// Identifies the kind of error.
    pub minor: RawId,
    line: c_uint,
    place: [*const c_char; 2],
    pub description: *const c_char,
}

/// A function that later releases have renamed.
///
/// # Safety
/// Under either name it is a `T`.
unsafe fn either<T: Copy>(library: &Library, names: [&str; 2]) -> Option<T> {
    // SAFETY: the caller's promise.
    names
        .iter()
        .find_map(|name| unsafe { library.get(name.as_bytes()).ok().map(|found| *found) })
}

macro_rules! functions {
    ($($name:ident($($argument:ty),*) -> $result:ty;)*) => {
        pub struct Functions {
            $(pub $name: unsafe extern "C" fn($($argument),*) -> $result,)*
            pub H5Literate: IterateLinks,
            pub H5Dread_chunk: ReadChunk,
            /// `H5T_IEEE_F32LE`.
            pub single_float: RawId,
            /// `H5E_TRUNCATED`, the kind of error for a file that is cut short.
            pub truncated_file: RawId,
            /// `H5P_FILE_ACCESS`, the class of property lists for opening a file.
            pub file_access: RawId,
            _library: Library,
        }

        /// # Safety
        /// Any symbol of these names in `library` is libhdf5's, of 1.10 or later.
        unsafe fn look_up(library: Library) -> Option<Functions> {
            // SAFETY: the caller's promise. `H5open` sets the predefined types.
            unsafe {
                library.get::<unsafe extern "C" fn() -> c_int>(b"H5open").ok()?();
                Some(Functions {
                    $($name: *library.get(stringify!($name).as_bytes()).ok()?,)*
                    H5Literate: either(&library, ["H5Literate2", "H5Literate"])?,
                    H5Dread_chunk: either(&library, ["H5Dread_chunk1", "H5Dread_chunk"])?,
                    single_float: **library.get::<*const RawId>(b"H5T_IEEE_F32LE_g").ok()?,
                    truncated_file: **library.get::<*const RawId>(b"H5E_TRUNCATED_g").ok()?,
                    file_access: **library.get::<*const RawId>(b"H5P_CLS_FILE_ACCESS_ID_g").ok()?,
                    _library: library,
                })
            }
        }
    };
}

functions! {
    H5allocate_memory(usize, bool) -> *mut c_void;
    H5free_memory(*mut c_void) -> c_int;
    H5Aget_space(RawId) -> RawId;
    H5Aget_type(RawId) -> RawId;
    H5Aiterate2(RawId, c_int, c_int, *mut u64, AttributeVisitor, *mut c_void) -> c_int;
    H5Aopen(RawId, *const c_char, RawId) -> RawId;
    H5Aread(RawId, RawId, *mut c_void) -> c_int;
    H5Dcreate_anon(RawId, RawId, RawId, RawId, RawId) -> RawId;
    H5Dget_chunk_info_by_coord(RawId, *const u64, *mut c_uint, *mut u64, *mut u64) -> c_int;
    H5Dget_chunk_storage_size(RawId, *const u64, *mut u64) -> c_int;
    H5Dget_create_plist(RawId) -> RawId;
    H5Dget_offset(RawId) -> u64;
    H5Dget_space(RawId) -> RawId;
    H5Dget_storage_size(RawId) -> u64;
    H5Dget_type(RawId) -> RawId;
    H5Dread(RawId, RawId, RawId, RawId, RawId, *mut c_void) -> c_int;
    H5Dwrite(RawId, RawId, RawId, RawId, RawId, *const c_void) -> c_int;
    H5Dwrite_chunk(RawId, RawId, u32, *const u64, usize, *const c_void) -> c_int;
    H5Eset_auto2(RawId, *const c_void, *mut c_void) -> c_int;
    H5Ewalk2(RawId, c_int, ErrorVisitor, *mut c_void) -> c_int;
    H5Fcreate(*const c_char, c_uint, RawId, RawId) -> RawId;
    H5Fflush(RawId, c_int) -> c_int;
    H5Fget_create_plist(RawId) -> RawId;
    H5Fget_vfd_handle(RawId, RawId, *mut *mut c_void) -> c_int;
    H5Fopen(*const c_char, c_uint, RawId) -> RawId;
    H5Idec_ref(RawId) -> c_int;
    H5Iget_type(RawId) -> c_int;
    H5Oopen(RawId, *const c_char, RawId) -> RawId;
    H5Pcreate(RawId) -> RawId;
    H5Pfill_value_defined(RawId, *mut c_int) -> c_int;
    H5Pget_chunk(RawId, c_int, *mut u64) -> c_int;
    H5Pget_chunk_opts(RawId, *mut c_uint) -> c_int;
    H5Pget_external(RawId, c_uint, usize, *mut c_char, *mut i64, *mut u64) -> c_int;
    H5Pget_external_count(RawId) -> c_int;
    H5Pget_fill_value(RawId, RawId, *mut c_void) -> c_int;
    H5Pget_filter2(
        RawId, c_uint, *mut c_uint, *mut usize, *mut c_uint, usize, *mut c_char, *mut c_uint
    ) -> c_int;
    H5Pget_layout(RawId) -> c_int;
    H5Pget_nfilters(RawId) -> c_int;
    H5Pget_userblock(RawId, *mut u64) -> c_int;
    H5Pget_virtual_count(RawId, *mut usize) -> c_int;
    H5Pget_virtual_filename(RawId, usize, *mut c_char, usize) -> isize;
    H5Pset_fapl_stdio(RawId) -> c_int;
    H5Rget_name(RawId, c_int, *const c_void, *mut c_char, usize) -> isize;
    H5Screate_simple(c_int, *const u64, *const u64) -> RawId;
    H5Sget_simple_extent_dims(RawId, *mut u64, *mut u64) -> c_int;
    H5Sget_simple_extent_npoints(RawId) -> i64;
    H5Sselect_hyperslab(RawId, c_int, *const u64, *const u64, *const u64, *const u64) -> c_int;
    H5Tcopy(RawId) -> RawId;
    H5Tequal(RawId, RawId) -> c_int;
    H5Tget_class(RawId) -> c_int;
    H5Tget_ebias(RawId) -> usize;
    H5Tget_member_type(RawId, c_uint) -> RawId;
    H5Tget_native_type(RawId, c_int) -> RawId;
    H5Tget_nmembers(RawId) -> c_int;
    H5Tget_sign(RawId) -> c_int;
    H5Tget_size(RawId) -> usize;
    H5Tget_super(RawId) -> RawId;
    H5Tis_variable_str(RawId) -> c_int;
    H5Tset_order(RawId, c_int) -> c_int;
    H5Zfilter_avail(c_int) -> c_int;
    H5Zget_filter_info(c_int, *mut c_uint) -> c_int;
    H5Zregister(*const c_void) -> c_int;
}

fn load() -> Option<Functions> {
    // SAFETY: this is libhdf5's name. `H5Dget_chunk_info_by_coord` came after 64-bit identifiers.
    unsafe { find_library("libhdf5", c"HDF5", |library| look_up(library)) }
}

/// Proof that this thread holds the lock. It may take it again, but must not wait for other
/// threads' work meanwhile.
pub struct Lock {
    pub functions: Option<&'static Functions>,
    _guard: ReentrantMutexGuard<'static, ()>,
}

/// Many builds of libhdf5, and all of libnetcdf, allow only one thread in at a time.
pub fn lock() -> Lock {
    static LOCK: ReentrantMutex<()> = ReentrantMutex::new(());
    static FUNCTIONS: LazyLock<Option<Functions>> = LazyLock::new(load);
    thread_local!(static IS_QUIET: Cell<bool> = const { Cell::new(false) });
    let guard = LOCK.lock();
    let functions = FUNCTIONS.as_ref();
    if let Some(functions) = functions.filter(|_| !IS_QUIET.replace(true)) {
        // SAFETY: a null handler stops the printing of errors, which each thread sets for itself.
        unsafe { (functions.H5Eset_auto2)(0, null(), null_mut()) };
    }
    Lock {
        functions,
        _guard: guard,
    }
}
