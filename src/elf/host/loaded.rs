//! Running objects inside this process, against its C library.
//!
//! Small-model code reaches 2 GiB. Calls into a library go through stubs, so they reach anywhere,
//! but `mov stderr(%rip),%rax` has no such detour. So the image is first tried wherever the kernel
//! puts it, which is beside the libraries. If that is too far, or the code holds 32-bit absolute
//! addresses and must lie low, the variables move into the image, as with copy relocations.

use std::ffi::{CString, c_char, c_int};
use std::ops::Range;

use super::process::{self, Region};
use super::startup;
use crate::elf::args::{Format, InputSpec, Linker};
use crate::elf::gc::EH_FRAME;
use crate::elf::layout::{Image, Layout};
use crate::elf::pipeline::{with_plan, with_writer};
use crate::elf::resolve::{Key, Place};
use crate::elf::scan::{Needs, Plan, Tables, Use};
use crate::elf::support::Log;
use crate::reloc::Source;
use crate::source::Diagnostic;
use crate::{Error, ErrorKind, Stats};

/// The span of a 32-bit displacement, less room for addends.
const REACH: u64 = (1 << 31) - (1 << 24);

type Main = unsafe extern "C" fn(c_int, *mut *mut c_char, *mut *mut c_char) -> c_int;

/// A program linked into this process's memory. No page of it is both writable and executable.
///
/// The dynamic loader knows nothing of it, so it differs from an executable in these ways:
///
/// - It can have no thread-local variables and no IFUNCs. Those are refused.
/// - Libraries do not see its symbols: its `malloc` or `opterr` does not replace theirs, and one
///   cannot call back into it by name.
/// - If its code cannot reach a library's variable, that is copied after the library's constructors
///   have run, so a C++ object that points into itself is broken.
/// - The C library's name for the program, as in `warnx`, stays that of this process.
/// - `main` must not leave through `pthread_exit`, and the stack is not executable.
///
/// A [`Command`](crate::elf::Command) in [`Mode::Run`](crate::elf::Mode::Run) makes an executable
/// that has none of these limits.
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

/// Like [`with_plan`], with what the inputs leave undefined bound to this process's symbols.
pub fn with_hosted_plan<T>(
    linker: &Linker,
    inputs: Vec<InputSpec>,
    finish: impl FnOnce(&mut Plan) -> Result<(T, Stats), Error>,
) -> Result<(T, Stats), Error> {
    let inputs = startup::surround(inputs, None)?;
    process::load_maths()?;
    with_plan(linker, &inputs, &Log::default(), Some(&process::find), |plan| {
        let has_tls = plan
            .usage
            .variants(&[])
            .iter()
            .any(|it| it.rule.sources().any(Source::is_thread_local));
        let what = match () {
            () if has_tls => "thread-local storage",
            () if plan.record_counts().for_stubs > 0 => "IFUNC",
            () => return finish(plan),
        };
        let problem = Diagnostic::new(format!(
            "{what} is not supported in a program that is loaded in process"
        ));
        Err(problem.help("link an executable, as `cairn run` does").error(ErrorKind::Unsupported))
    })
}

/// Whether the image must be mapped low: a narrow field holds an absolute address, or the distance
/// to an undefined weak symbol at 0.
fn needs_low_addresses(plan: &Plan) -> bool {
    let holds_address = plan.usage.variants(&[]).iter().any(|variant| {
        matches!(variant.usage, Use::Absolute | Use::AbsoluteSlot)
            && variant.rule.allowed.range.is_some()
    });
    let reaches_zero = plan.link.globals.keys().any(|id| {
        plan.usage.global_needs(id).contains(Needs::FIXED_ADDRESS)
            && plan.link.resolution(Key::Global(id)).place == Place::Undefined
    });
    holds_address || reaches_zero
}

/// Memory for the plan's image, and the address in it at which that starts.
fn reserve(plan: &Plan, low: bool) -> Result<(Region, u64), Error> {
    let trial = Layout::new(plan, 0)?;
    let size = trial.loads().next_back().map_or(0, |last| last.end());
    let align = trial.sections.values().map(|section| section.align).fold(1, u64::max);
    let region = Region::new(size.saturating_add(align), low)
        .map_err(|cause| Error::io("map the program", &cause))?;
    let base = region.extent().start.next_multiple_of(align);
    Ok((region, base))
}

/// Where the variables that the plan would copy are now.
fn variables(plan: &Plan) -> Vec<Range<u64>> {
    let addresses = plan
        .tables
        .copies
        .iter()
        .map(|it| (plan.link.resolution(Key::Global(it.symbol)).offset, it.size));
    addresses.map(|(address, size)| address..address + size).collect()
}

impl Loaded {
    pub(crate) fn new(linker: &Linker, inputs: Vec<InputSpec>) -> Result<Self, Error> {
        let linker =
            Linker { format: Format::Hosted, section_starts: Vec::new(), ..linker.clone() };
        let (loaded, stats) = with_hosted_plan(&linker, inputs, |plan| {
            let low = needs_low_addresses(plan);
            let (mut region, base) = reserve(plan, low)?;
            let image = region.extent();
            if variables(plan)
                .iter()
                .all(|it| it.end.max(image.end) - it.start.min(image.start) < REACH)
            {
                plan.tables = Tables::new(&plan.link, &plan.usage, false)?;
            }
            with_writer(plan, base, |writer| {
                let image = writer.patcher.image;
                writer.to_memory(region.from(image.layout.start()))?;
                Self::finish(region, image)
            })
        })?;
        Ok(Self { stats, ..loaded })
    }

    /// `region` holds the bytes of `image`.
    fn finish(mut region: Region, image: &Image) -> Result<Self, Error> {
        let layout = image.layout;
        let mut functions = |name: &[u8]| match layout.named(name).filter(|it| it.takes_memory()) {
            Some(array) => {
                let words = region.from(array.address)[..array.size as usize].as_chunks().0;
                words.iter().filter_map(|&word| function(u64::from_le_bytes(word))).collect()
            }
            None => Vec::new(),
        };
        let [init, fini] = image
            .link
            .init_and_fini()
            .map(|id| Vec::from_iter(id.and_then(|id| function(image.address(Key::Global(id))))));
        let constructors = [functions(b".preinit_array"), init, functions(b".init_array")].concat();
        let destructors = [fini, functions(b".fini_array")].concat();
        region.protect(layout.loads()).map_err(|cause| Error::io("protect the program", &cause))?;
        let places = image.plan.tables.copies.iter().map(|copy| image.locate_copy(copy).address);
        Ok(Self {
            region,
            main: image.entry(),
            constructors,
            destructors,
            frames: layout.named(EH_FRAME).map(|section| section.address),
            copies: variables(image.plan).into_iter().zip(places).collect(),
            stats: Stats::default(),
        })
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
        let argc = args.len() as c_int;
        let argv = pointers.collect::<Vec<_>>().leak().as_mut_ptr();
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
