//! Programs that defeat a careless analysis of frames. Each must find the 42 in `_main`.

use super::source;

#[track_caller]
fn finds_42(main: &str, rest: &str) {
    let start = "EXTERN printi TEXT GLOBAL _main, FUNC LABEL _main ENTER 4";
    source(&format!("{start} {main} CALL printi INT 0 STFVAL32 LEAVE RET\n{rest}")).prints("42");
}

/// Returns its caller's first local, by way of the saved frame pointer.
const PEEK: &str = "LABEL real START LOCV 0 INT 4 SUB LDINT STFVAL32 LEAVE RET";
const CALL_F: &str = "INT 42 LOCA -4 CALL f LDFVAL32";

#[test]
fn a_thunk_is_the_function_that_it_jumps_to() {
    let thunk = "LABEL thunk JMP real DATA LABEL p SADDR thunk";
    finds_42("INT 42 INT 7 ADDRV p BRANCH", &format!("LABEL real START LEAVE RETN 4 {thunk}"));
    for real in [PEEK, "LABEL real START LOCV 8 STFVAL32 LEAVE RET"] {
        finds_42("INT 42 LOCA -4 ADDRV p BRANCH LDFVAL32", &format!("{real} {thunk}"));
    }
}

#[test]
fn a_leap_without_a_frame_may_go_anywhere() {
    finds_42(CALL_F, &format!("{PEEK} LABEL f ADDRV p LEAP DATA LABEL p SADDR real"));
    finds_42(
        CALL_F,
        "LABEL f ADDRV p LEAP LABEL g START LEAVE RET LABEL c LOCV -4 STFVAL32 RET DATA LABEL p SADDR c",
    );
    finds_42(
        "INT 42 INT 1 INT 2 CALL f",
        "LABEL f START ADDRV p LEAP LABEL g START LEAVE RET LABEL c LEAVE ADDRV q LEAP \
         LABEL h START LEAVE RETN 8 DATA LABEL p SADDR c LABEL q SADDR h",
    );
}

#[test]
fn the_saved_frame_pointer_can_be_reached_in_other_ways() {
    for way in ["START DUP32", "ENTER 8 TRASH 8 DUP32", "START INT -8 LOCAL 8 ADD LDINT"] {
        finds_42(CALL_F, &format!("LABEL f {way} INT 4 SUB LDINT STFVAL32 LEAVE RET"));
    }
}

#[test]
fn a_negative_alloc_uncovers_a_local() {
    finds_42("INT 1 LOCA -4 INT -4 ALLOC INT 42 LOCV -4", "");
}

#[test]
fn end_gives_a_pointer_into_the_data() {
    finds_42(
        "ADDR b CALL end LDFVAL32 INT 8 SUB STINT ADDR p LDINT BRANCH LDFVAL32",
        "EXTERN end LABEL a START INT 1 STFVAL32 LEAVE RET LABEL b START INT 42 STFVAL32 LEAVE RET \
         DATA LABEL p SADDR a SINT 0",
    );
}
