//! Loading, running and dropping programs gives back every allocation, mapping and thread.

use std::alloc::{GlobalAlloc, Layout, System};
use std::process::Command;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::{env, fs};

use cairn::{Endian, Engine, Formula, Options, Width};

use crate::case::Case;

static LIVE_BYTES: AtomicUsize = AtomicUsize::new(0);

struct Counting;

// SAFETY: every request is passed to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        LIVE_BYTES.fetch_add(layout.size(), Relaxed);
        // SAFETY: the caller's promises are the ones that `System` needs.
        unsafe { System.alloc(layout) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        LIVE_BYTES.fetch_add(layout.size(), Relaxed);
        // SAFETY: as in `alloc`.
        unsafe { System.alloc_zeroed(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        LIVE_BYTES.fetch_sub(layout.size(), Relaxed);
        // SAFETY: `System` made this block.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// Address space in use. Bytes are counted and not mappings, because neighbours merge.
fn mapped_bytes() -> usize {
    let maps = fs::read_to_string("/proc/self/maps").unwrap();
    let ranges = maps.lines().map(|line| line.split(' ').next().unwrap().split_once('-').unwrap());
    let address = |hex| usize::from_str_radix(hex, 16).unwrap();
    ranges.map(|(start, end)| address(end) - address(start)).sum()
}

fn thread_count() -> usize {
    fs::read_dir("/proc/self/task").unwrap().count()
}

const PROGRAMS_PER_ROUND: usize = 5;

fn round(number: usize) {
    let mut options = Options::default();
    (options.engine, options.hot_threshold) = (Engine::ALL[number % 3], 2);
    options.background = Some(number.is_multiple_of(2));
    for (name, text, status) in [
        ("a.st", ": MAIN 3 WHILE 9 MALLOC DROP -- END 1 / ;", Some(70)),
        ("a.m7s", "routine 0 {\ncall 1\nret\n}\nroutine 1 {\npush 1\nret\n}", Some(0)),
        ("a.pf", "GLOBAL _main :function\nLABEL _main\nINT 3\nSTFVAL32\nRET", Some(3)),
        ("a.st", ": MAIN oops ;", None),
    ] {
        let program = Case::new(name, text).with(|own| *own = options.clone()).load();
        assert_eq!(program.ok().map(|program| program.run().finish().unwrap().status), status);
    }
    let formula = Formula::parse(r"P\w\s0000$", Width::W32, Endian::Little).unwrap();
    formula.compile(&[], &options).unwrap().apply(&mut [0; 4], 0, &[0]).unwrap();
}

#[test]
fn ten_thousand_programs_leave_nothing_behind() {
    // The counts are the whole process's, so the test runs again where it is alone.
    const ALONE: &str = "CAIRN_TEST_IS_ALONE";
    if env::var_os(ALONE).is_none() {
        let mut again = Command::new(env::current_exe().unwrap());
        again.args(["--exact", "resources::ten_thousand_programs_leave_nothing_behind"]);
        let report = String::from_utf8(again.env(ALONE, "1").output().unwrap().stdout).unwrap();
        return assert!(report.contains("ok. 1 passed"), "{report}");
    }
    (0..30).for_each(round);
    let (mapped, live) = (mapped_bytes(), LIVE_BYTES.load(Relaxed));
    let threads = thread_count();
    (0..10_000 / PROGRAMS_PER_ROUND).for_each(round);
    // A thread that has been joined may still be listed for a moment.
    assert!(thread_count() <= threads + 1, "{threads} threads grew to {}", thread_count());
    // The slack is less than one byte, or one page, for each time that any one program ran.
    assert!(LIVE_BYTES.load(Relaxed) < live + 500, "{live} bytes grew to {LIVE_BYTES:?}");
    assert!(
        mapped_bytes() < mapped + 500 * 4096,
        "{mapped} mapped bytes grew to {}",
        mapped_bytes()
    );
}
