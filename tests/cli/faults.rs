//! Guard pages: a fault in a guest is a trap, and any other is not cairn's to handle.

use std::io::Read;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::Stdio;
use std::{mem, ptr};

use crate::sandbox::{Limit, Sandbox};

const NULL_LOAD: &str =
    "GLOBAL _main, FUNC LABEL _main ADDRV p LDINT STFVAL32 RET DATA LABEL p SINT 0";

fn sandbox() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("null.pf", NULL_LOAD);
    sandbox
}

#[test]
fn the_hardware_makes_the_check_unless_that_is_turned_off_or_there_is_no_room() {
    let sandbox = sandbox();
    let dump = |flags: &str| sandbox.cairn(&format!("dump null.pf --stage opt {flags}"));
    assert!(dump("").succeeds().contains("load32 implicit"));
    for checked in [dump("--no-guard-pages"), dump("").limited(Limit::AddressSpace, 2 << 30)] {
        let listing = checked.succeeds();
        assert!(listing.contains("probe") && !listing.contains("implicit"), "{listing}");
    }
    for flags in ["", "--no-guard-pages"] {
        sandbox.cairn(&format!("run --engine jit null.pf {flags}")).fails(70, &["a null pointer"]);
    }
}

#[test]
fn a_fault_is_a_trap_even_if_the_parent_has_blocked_or_ignored_the_signal() {
    let sandbox = sandbox();
    let mut run = sandbox.cairn("run --engine jit null.pf");
    // SAFETY: these are plain system calls, which are allowed between fork and exec.
    unsafe {
        run.0.pre_exec(|| {
            let mut set = mem::zeroed();
            libc::sigaddset(&mut set, libc::SIGSEGV);
            libc::sigprocmask(libc::SIG_BLOCK, &set, ptr::null_mut());
            libc::signal(libc::SIGSEGV, libc::SIG_IGN);
            Ok(())
        })
    };
    run.fails(70, &["a null pointer"]);
}

#[test]
fn a_signal_that_is_no_fault_of_the_guest_goes_to_the_previous_handler() {
    let sandbox = Sandbox::new();
    let endless = "EXTERN println GLOBAL _main, FUNC LABEL _main CALL println JMP _main";
    sandbox.write("endless.pf", endless);
    let mut run = sandbox.cairn("run --engine jit --timeout 60 endless.pf");
    let mut child = run.0.stdout(Stdio::piped()).spawn().unwrap();
    let mut output = child.stdout.take().unwrap();
    let mut bytes = vec![0; 1 << 20];
    // Rust's own handler takes the first signal, and puts the default action back for the next.
    while output.read_exact(&mut bytes).is_ok() {
        // SAFETY: the child has not been waited for, so the id is still its own.
        unsafe { libc::kill(child.id() as i32, libc::SIGSEGV) };
    }
    assert_eq!(child.wait().unwrap().signal(), Some(libc::SIGSEGV));
}
