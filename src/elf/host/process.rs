//! What the hosted linker asks of the kernel and of glibc's dynamic loader.

use std::ffi::{CStr, CString, OsStr, c_char, c_int, c_void};
use std::ops::Range;
use std::sync::{Mutex, PoisonError};
use std::{io, ptr, slice};

use libloading::os::unix::{Library, RTLD_GLOBAL, RTLD_NOW};
use object::elf::{self, Rela64};
use object::{LittleEndian as Le, U64};

use crate::elf::layout::Segment;
use crate::elf::resolve::ProcessSymbol;
use crate::source::{Diagnostic, Error, ErrorKind};

const PAGE: u64 = 4096;
/// Where an image that must lie low is asked for. A position-independent host leaves it free.
const LOW_ADDRESS: u64 = 0x40_0000;
const RTLD_DL_SYMENT: c_int = 1;
const RTLD_DL_LINKMAP: c_int = 2;

unsafe extern "C" {
    pub(super) static mut environ: *mut *mut c_char;
    fn at_quick_exit(handler: extern "C" fn()) -> c_int;
}

fn pointer<T>(address: u64) -> *mut T {
    ptr::with_exposed_provenance_mut(address as usize)
}

/// The handles of the libraries that [`load_library`] has loaded, in order.
static LIBRARIES: Mutex<Vec<usize>> = Mutex::new(Vec::new());

/// Loads a shared library for the rest of the process's life, so that hosted programs can use its
/// symbols. They look in such libraries first, in order of loading, and then in the process's own.
/// `name` is a path, or a file name such as `libz.so.1` for the system to find.
///
/// # Safety
///
/// The library's constructors run, and are native code.
pub unsafe fn load_library(name: impl AsRef<OsStr>) -> Result<(), Error> {
    // SAFETY: the caller vouches for the library.
    let handle = unsafe { open(name.as_ref()) }?;
    LIBRARIES.lock().unwrap_or_else(PoisonError::into_inner).push(handle.expose_provenance());
    Ok(())
}

/// # Safety
///
/// As for [`load_library`].
unsafe fn open(name: &OsStr) -> Result<*mut c_void, Error> {
    // SAFETY: the caller vouches for the library.
    let library = unsafe { Library::open(Some(name), RTLD_NOW | RTLD_GLOBAL) };
    library.map(Library::into_raw).map_err(|cause| {
        let reason =
            std::error::Error::source(&cause).map_or(cause.to_string(), ToString::to_string);
        Diagnostic::new(format!("cannot load `{}`: {reason}", name.display()))
            .error(ErrorKind::Link)
    })
}

pub(super) fn load_maths() -> Result<(), Error> {
    // SAFETY: it is a part of the C library.
    unsafe { open("libm.so.6".as_ref()) }.map(drop)
}

/// One of the process's symbols.
pub(super) fn find(name: &[u8]) -> Option<ProcessSymbol> {
    let address = match name {
        // glibc links these into each program instead of exporting them, so they are cairn's own.
        b"atexit" => libc::atexit as *mut c_void,
        b"at_quick_exit" => at_quick_exit as *mut c_void,
        b"pthread_atfork" => libc::pthread_atfork as *mut c_void,
        b"__stack_chk_fail_local" => return find(b"__stack_chk_fail"),
        _ => look_up(&CString::new(name).ok()?),
    };
    let address = Some(address.expose_provenance() as u64).filter(|&address| address != 0)?;
    Some(ProcessSymbol { address, variable_size: variable_size(address) })
}

fn look_up(name: &CStr) -> *mut c_void {
    for &handle in LIBRARIES.lock().unwrap_or_else(PoisonError::into_inner).iter() {
        let handle = pointer::<c_void>(handle as u64);
        let mut info = std::mem::MaybeUninit::uninit();
        let mut owner = ptr::null_mut();
        let mut library = ptr::null_mut::<c_void>();
        // SAFETY: the handle is never closed, the name is a C string, and the two queries only
        // write their results.
        let address = unsafe {
            let address = libc::dlsym(handle, name.as_ptr());
            libc::dladdr1(address, info.as_mut_ptr(), &mut owner, RTLD_DL_LINKMAP);
            libc::dlinfo(handle, libc::RTLD_DI_LINKMAP, (&raw mut library).cast());
            address
        };
        // `dlsym` also searches what the library depends on, such as the C library.
        if !address.is_null() && owner == library {
            return address;
        }
    }
    // SAFETY: the name is a C string.
    unsafe { libc::dlsym(libc::RTLD_DEFAULT, name.as_ptr()) }
}

/// The size of the variable at a symbol's address, unless that is a function's.
fn variable_size(address: u64) -> Option<u64> {
    let mut info = std::mem::MaybeUninit::uninit();
    let mut entry = ptr::null_mut();
    // SAFETY: `dladdr1` only writes its two results, and `entry` is then null or in a symbol table.
    let symbol = unsafe {
        libc::dladdr1(pointer(address), info.as_mut_ptr(), &mut entry, RTLD_DL_SYMENT);
        entry.cast::<libc::Elf64_Sym>().as_ref()?
    };
    (elf::SymbolInfo(symbol.st_info).st_type() == elf::STT_OBJECT).then_some(symbol.st_size)
}

/// Tells the unwinder, if the process has one, of an image's `.eh_frame`.
///
/// # Safety
///
/// `frames` must be such a section, and stay mapped.
pub(super) unsafe fn register_frames(frames: u64) {
    // SAFETY: this is the type that libgcc gives the function.
    unsafe {
        if let Ok(register) =
            Library::this().get::<unsafe extern "C" fn(*mut u8)>("__register_frame")
        {
            register(pointer(frames));
        }
    }
}

/// # Safety
///
/// Nothing may be relying on the permissions that the pages of `extent` lose.
unsafe fn protect(extent: Range<u64>, permissions: c_int) -> io::Result<()> {
    let start = extent.start / PAGE * PAGE;
    // SAFETY: as this function demands.
    let status =
        unsafe { libc::mprotect(pointer(start), (extent.end - start) as usize, permissions) };
    if status == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}

/// Copies each variable to its new address, and points every loaded library at the copy.
///
/// # Safety
///
/// Both places must be valid for the variable's size, and no other thread may be using it.
pub(super) unsafe fn move_variables(copies: &[(Range<u64>, u64)]) -> io::Result<()> {
    type Modules = Vec<(u64, &'static [libc::Elf64_Phdr])>;
    unsafe extern "C" fn collect(
        info: *mut libc::dl_phdr_info,
        _: usize,
        list: *mut c_void,
    ) -> c_int {
        // SAFETY: the loader describes a loaded module, and `list` is the one passed below.
        unsafe {
            let headers = slice::from_raw_parts((*info).dlpi_phdr, (*info).dlpi_phnum.into());
            (*list.cast::<Modules>()).push(((*info).dlpi_addr, headers));
        }
        0
    }
    let mut modules = Modules::new();
    // SAFETY: the caller vouches for the variables, and the modules are loaded.
    unsafe {
        for (from, to) in copies {
            ptr::copy::<u8>(pointer(from.start), pointer(*to), (from.end - from.start) as usize);
        }
        if !copies.is_empty() {
            libc::dl_iterate_phdr(Some(collect), (&raw mut modules).cast());
        }
        modules.into_iter().try_for_each(|(base, headers)| rebind(base, headers, copies))
    }
}

/// Redirects the pointers that the loader bound by name in one module.
///
/// # Safety
///
/// The module must be loaded at `base`, and no other thread may be using it.
unsafe fn rebind(
    base: u64,
    headers: &[libc::Elf64_Phdr],
    copies: &[(Range<u64>, u64)],
) -> io::Result<()> {
    let extent = |kind| {
        let header = headers.iter().find(|header| header.p_type == kind)?;
        Some(base + header.p_vaddr..base + header.p_vaddr + header.p_memsz)
    };
    let Some(dynamic) = extent(libc::PT_DYNAMIC) else { return Ok(()) };
    let sealed = extent(libc::PT_GNU_RELRO).map_or(0..0, |it| it.start..it.end / PAGE * PAGE);
    // SAFETY: the dynamic section and the relocations that it names are mapped. Each of those has
    // a site that the loader wrote, which is writable but for the RELRO pages.
    unsafe {
        let entries = slice::from_raw_parts::<[u64; 2]>(
            pointer(dynamic.start),
            (dynamic.end - dynamic.start) as usize / 16,
        );
        let value =
            |tag: elf::DynamicTag| entries.iter().find(|it| it[0] == tag.0 as u64).map(|it| it[1]);
        let (Some(table), Some(size)) = (value(elf::DT_RELA), value(elf::DT_RELASZ)) else {
            return Ok(());
        };
        // glibc adds the base to this entry only where the section is writable.
        let table = if table < base { base + table } else { table };
        for rela in slice::from_raw_parts::<Rela64<Le>>(
            pointer(table),
            size as usize / size_of::<Rela64<Le>>(),
        ) {
            let site = base + rela.r_offset.get(Le);
            if !matches!(rela.r_type(Le, false), elf::R_X86_64_GLOB_DAT | elf::R_X86_64_64) {
                continue;
            }
            let target = pointer::<U64<Le>>(site).read().get(Le);
            let Some((from, to)) = copies.iter().find(|(from, _)| from.contains(&target)) else {
                continue;
            };
            protect(site..site + 8, libc::PROT_READ | libc::PROT_WRITE)?;
            pointer::<u64>(site).write_unaligned(to + (target - from.start));
            if sealed.contains(&site) {
                protect(site..site + 8, libc::PROT_READ)?;
            }
        }
    }
    Ok(())
}

/// The memory of an image, writable until it is protected. `memmap2` can neither choose an address
/// nor protect a part.
#[derive(Debug)]
pub(super) struct Region(Range<u64>);

impl Region {
    pub fn new(size: u64, low: bool) -> io::Result<Self> {
        let hint = if low { LOW_ADDRESS } else { 0 };
        let access = libc::PROT_READ | libc::PROT_WRITE;
        let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
        // SAFETY: without MAP_FIXED, a new mapping disturbs no other.
        let start = unsafe { libc::mmap(pointer(hint), size as usize, access, flags, -1, 0) };
        if start == libc::MAP_FAILED {
            return Err(io::Error::last_os_error());
        }
        let start = start.expose_provenance() as u64;
        Ok(Self(start..start + size))
    }

    pub fn extent(&self) -> Range<u64> {
        self.0.clone()
    }

    /// The bytes from `address` on. They are for filling in before [`protect`](Self::protect).
    pub fn from(&mut self, address: u64) -> &mut [u8] {
        let address = address.clamp(self.0.start, self.0.end);
        // SAFETY: the range lies in the mapping, which is borrowed as long as the slice.
        unsafe { slice::from_raw_parts_mut(pointer(address), (self.0.end - address) as usize) }
    }

    pub fn protect<'a>(
        &mut self,
        mut segments: impl Iterator<Item = &'a Segment>,
    ) -> io::Result<()> {
        segments.try_for_each(|segment| {
            let grant = |flag, access| if segment.permissions.contains(flag) { access } else { 0 };
            let access = libc::PROT_READ
                | grant(elf::PF_W, libc::PROT_WRITE)
                | grant(elf::PF_X, libc::PROT_EXEC);
            // SAFETY: the segments were laid out in this region, and nothing borrows from it.
            unsafe { protect(segment.address..segment.address + segment.size, access) }
        })
    }
}

impl Drop for Region {
    fn drop(&mut self) {
        // SAFETY: the mapping is this region's own, and a region whose code has run is never dropped.
        unsafe { libc::munmap(pointer(self.0.start), (self.0.end - self.0.start) as usize) };
    }
}
