//! Threads, thread-local variables, a caught panic and a backtrace with source lines.

use std::backtrace::Backtrace;
use std::cell::Cell;

thread_local!(static DEPTH: Cell<u32> = const { Cell::new(5) });

#[inline(never)]
fn innermost() {
    DEPTH.set(DEPTH.get() + 1);
    let trace = Backtrace::force_capture().to_string();
    println!("{} {}", trace.contains("panics::innermost"), trace.contains("panics.rs:11"));
    panic!("at depth {}", DEPTH.get());
}

fn main() {
    let payload = std::thread::spawn(innermost).join().unwrap_err();
    println!("{} {}", payload.downcast_ref::<String>().unwrap(), DEPTH.get());
    panic!("the end");
}
