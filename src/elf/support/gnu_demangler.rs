//! GNU's demangler, borrowed from the host's C++ library.
//!
//! A version script spells C++ names as that demangler does, and a name that is missed is hidden. Ours
//! differs on about one real name in seventy, mostly in parameter packs. A host that links C++ has this
//! library, and it is loaded only for a script with `extern "C++"`.

use std::ffi::{CStr, CString, c_char, c_int};
use std::ptr;
use std::sync::LazyLock;

use libloading::Library;

type Demangle =
    unsafe extern "C" fn(*const c_char, *mut c_char, *mut usize, *mut c_int) -> *mut c_char;

/// The library stays loaded for as long as the function is kept.
static DEMANGLER: LazyLock<Option<(Library, Demangle)>> = LazyLock::new(|| {
    // SAFETY: the C++ library's initialisers ask nothing of the process, and the Itanium C++ ABI gives the
    // function this type.
    unsafe {
        let library = Library::new("libstdc++.so.6").ok()?;
        let demangle = *library.get::<Demangle>(b"__cxa_demangle\0").ok()?;
        Some((library, demangle))
    }
});

pub fn is_available() -> bool {
    DEMANGLER.is_some()
}

pub fn demangle(name: &[u8]) -> Option<String> {
    let (_, demangle) = DEMANGLER.as_ref()?;
    let name = CString::new(name).ok()?;
    // SAFETY: given no buffer, the function returns null or a C string from `malloc`, which is then ours.
    unsafe {
        let result =
            ptr::NonNull::new(demangle(name.as_ptr(), ptr::null_mut(), ptr::null_mut(), &mut 0))?;
        let readable = CStr::from_ptr(result.as_ptr()).to_string_lossy().into_owned();
        libc::free(result.as_ptr().cast());
        Some(readable)
    }
}
