//! Running objects inside this process, against its C library.
//!
//! Small-model code reaches 2 GiB. Calls into a library go through stubs, so they reach anywhere,
//! but `mov stderr(%rip),%rax` has no such detour. So the image is first tried wherever the kernel
//! puts it, which is beside the libraries. If that is too far, or the code holds 32-bit absolute
//! addresses and must lie low, the variables move into the image, as with copy relocations.

mod imports;
mod process;

use std::ffi::{CString, c_char, c_int};
use std::ops::Range;

pub(super) use imports::Imports;
use process::Region;
pub use process::load_library;

use super::addresses::Addresses;
use super::layout::Layout;
use super::plan::Plan;
use crate::reloc::{Rule, Source};
use crate::source::Diagnostic;
use crate::{Error, ErrorKind, Stats};

type Main = unsafe extern "C" fn(c_int, *mut *mut c_char, *mut *mut c_char) -> c_int;

/// A program linked into this process's memory. No page of it is both writable and executable.
#[derive(Debug)]
pub struct Loaded {
    region: Region,
    main: u64,
    constructors: Vec<Main>,
    destructors: Vec<Main>,
    frames: Option<u64>,
    /// Each library variable that moves into the image, and its address there.
    copies: Vec<(Range<u64>, u64)>,
    stats: Stats,
}

fn holds_short_address(rule: &Rule) -> bool {
    let is_relative = rule.reads(Source::Place) || rule.reads(Source::Got);
    rule.allowed.range.is_some() && rule.target().is_some() && !is_relative
}

/// Memory for the plan's image, and its layout there.
fn place<'a>(plan: &Plan<'a>, low: bool) -> Result<(Region, Layout<'a>), Error> {
    let trial = Layout::new(&plan.link, plan.linker, 0)?;
    let size = trial.segments.last().map_or(0, |last| last.address + last.size);
    let align = trial.sections.iter().map(|section| section.align).fold(1, u64::max);
    let region = Region::new(size.saturating_add(align), low)
        .map_err(|cause| Error::io("map the program", &cause))?;
    let layout =
        Layout::new(&plan.link, plan.linker, region.extent().start.next_multiple_of(align))?;
    Ok((region, layout))
}

impl Loaded {
    pub(super) fn new(mut plan: Plan) -> Result<Self, Error> {
        let low = plan.imports.reaches_zero || plan.rules().any(holds_short_address);
        let beside = if low { None } else { Some(place(&plan, false)?) };
        let (mut region, layout) = match beside.filter(|(it, _)| plan.imports.are_near(it.extent()))
        {
            Some(placed) => placed,
            None => {
                plan.imports.copy_variables(&mut plan.link);
                place(&plan, low)?
            }
        };
        if layout
            .sections
            .iter()
            .any(|it| it.name.starts_with(b".ctors") || it.name.starts_with(b".dtors"))
        {
            let problem = Diagnostic::new("`.ctors` and `.dtors` sections are not supported");
            return Err(problem
                .help("use `.init_array` and `.fini_array`")
                .error(ErrorKind::Unsupported));
        }
        plan.write(&layout, |writer| writer.to_memory(region.from(layout.start())))?;

        let mut functions = |name: &[u8]| match layout.named(name).filter(|it| it.takes_memory()) {
            Some(array) => {
                let words = region.from(array.address)[..array.size as usize].as_chunks().0;
                words.iter().filter_map(|&word| function(u64::from_le_bytes(word))).collect()
            }
            None => Vec::new(),
        };
        let constructors = [functions(b".preinit_array"), functions(b".init_array")].concat();
        let destructors = functions(b".fini_array");
        region
            .protect(&layout.segments)
            .map_err(|cause| Error::io("protect the program", &cause))?;
        let addresses = Addresses { plan: &plan, layout: &layout };
        let (main, copies) = (addresses.entry(), plan.imports.copies(addresses));
        let frames = layout.named(b".eh_frame").map(|section| section.address);
        Ok(Self { region, main, constructors, destructors, frames, copies, stats: plan.finish() })
    }

    /// What the link did.
    pub fn stats(&self) -> &Stats {
        &self.stats
    }

    /// Runs the constructors and `main`, whose result it returns. `args` start with the program's
    /// name. Destructors and `atexit` handlers run when the process exits, so the image stays.
    ///
    /// # Safety
    ///
    /// This is native code with all the rights of the process, and it may end the process. Library
    /// variables that it uses may be moved, so no other thread may be using the C library.
    pub unsafe fn run(self, args: &[CString]) -> Result<i32, Error> {
        let main = function(self.main)
            .ok_or_else(|| Diagnostic::new("`main` is null").error(ErrorKind::Link))?;
        let pointers = args.iter().map(|arg| arg.clone().into_raw()).chain([std::ptr::null_mut()]);
        let (argc, argv) = (args.len() as c_int, pointers.collect::<Vec<_>>().leak().as_mut_ptr());
        std::mem::forget(self.region);
        // SAFETY: the image is linked and never unmapped, and the caller vouches for its code.
        unsafe {
            process::move_variables(&self.copies)
                .map_err(|cause| Error::io("bind variables", &cause))?;
            self.frames.into_iter().for_each(|frames| process::register_frames(frames));
            for destructor in self.destructors {
                libc::atexit(std::mem::transmute::<Main, extern "C" fn()>(destructor));
            }
            for constructor in self.constructors {
                constructor(argc, argv, process::environ);
            }
            Ok(main(argc, argv, process::environ))
        }
    }
}

fn function(address: u64) -> Option<Main> {
    let pointer = std::ptr::with_exposed_provenance::<()>(address as usize);
    // SAFETY: an optional function pointer may be any address; it is calling it that is unsafe.
    unsafe { std::mem::transmute::<*const (), Option<Main>>(pointer) }
}
