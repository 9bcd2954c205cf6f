//! Programs that defeat a careless analysis of frames. Each must find the 42 in `_main`.

use cairn::Stage;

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

/// Checks for the 42, and counts the loads and stores in the IR of `f`.
fn accesses_in_f(main: &str, rest: &str) -> usize {
    let start = "EXTERN printi TEXT GLOBAL _main, FUNC LABEL _main ENTER 4";
    let case = source(&format!("{start} {main} CALL printi INT 0 STFVAL32 LEAVE RET\n{rest}"));
    case.prints("42");
    let mut listing = Vec::new();
    case.load().unwrap().dump(Stage::Ir, Some("f"), &mut listing).unwrap();
    let listing = String::from_utf8(listing).unwrap();
    let code = listing.lines().map(|line| line.split(';').next().unwrap());
    code.filter(|line| line.contains("load") || line.contains("store")).count()
}

const SET: &str = "LABEL set START INT 40 LOCV 8 STINT LEAVE RET";

#[test]
fn only_a_local_whose_address_is_taken_stays_in_memory() {
    let f = "LABEL f ENTER 12 INT 1 LOCA -4 INT 1 LOCA -12 LOCAL -8 CALL set TRASH 4 \
             LOCV -4 LOCV -8 ADD LOCV -12 ADD STFVAL32 LEAVE RET";
    assert_eq!(accesses_in_f("CALL f LDFVAL32", &format!("{f} {SET}")), 1);
}

#[test]
fn bytes_and_halves_of_a_local_live_in_registers() {
    let f = "LABEL f ENTER 8 INT 0 LOCA -4 INT 297 LOCAL -3 STBYTE INT -1 LOCAL -6 STSHORT \
             LOCV -4 INT 8 SHTRU LOCAL -6 LDSHORT SUB STFVAL32 LEAVE RET";
    assert_eq!(accesses_in_f("CALL f LDFVAL32", f), 0);
}

#[test]
fn a_function_that_looks_outside_its_frame_costs_only_its_callers() {
    let f = "LABEL f ENTER 4 INT 42 LOCA -4 LOCV -4 STFVAL32 LEAVE RET";
    assert_eq!(
        accesses_in_f("CALL f LDFVAL32 LOCA -4 CALL real LDFVAL32", &format!("{f} {PEEK}")),
        0
    );
}

#[test]
fn an_array_in_the_frame_is_filled_through_its_start() {
    let fill = "LABEL fill ENTER 4 INT 0 LOCA -4 LABEL next INT 14 LOCV 8 LOCV -4 INT 4 MUL ADD STINT \
                LOCV -4 INT 1 ADD DUP32 LOCA -4 INT 3 JLT next LEAVE RET";
    let f = "LABEL f ENTER 12 INT 0 LOCA -4 INT 0 LOCA -8 LOCAL -12 CALL fill TRASH 4 \
             LOCV -4 LOCV -8 ADD LOCV -12 ADD STFVAL32 LEAVE RET";
    finds_42("CALL f LDFVAL32", &format!("{f} {fill}"));
}

#[test]
fn a_field_of_a_structure_in_the_frame_is_reached_through_its_start() {
    let f = "LABEL f ENTER 12 INT 2 LOCA -4 INT 0 LOCA -8 LOCAL -12 CALL second TRASH 4 \
             LOCV -4 LOCV -8 ADD STFVAL32 LEAVE RET LABEL second START LOCV 8 INT 4 ADD CALL set LEAVE RET";
    finds_42("CALL f LDFVAL32", &format!("{f} {SET}"));
}

#[test]
fn a_variadic_function_walks_its_arguments() {
    let sum = "LABEL sum ENTER 8 INT 0 LOCA -8 LOCAL 8 LOCA -4 LABEL more LOCV -4 LDINT JZ done \
               LOCV -8 LOCV -4 LDINT ADD LOCA -8 LOCV -4 INT 4 ADD LOCA -4 JMP more \
               LABEL done LOCV -8 STFVAL32 LEAVE RET";
    finds_42("INT 0 INT 30 INT 10 INT 2 CALL sum TRASH 16 LDFVAL32", sum);
}

#[test]
fn a_result_register_passes_through_functions_that_leave_it_alone() {
    let idle = "LABEL idle START LEAVE RET DATA LABEL p SADDR idle TEXT";
    let give = "LABEL give START INT 42 STFVAL32 CALL idle ADDRV p BRANCH LEAVE RET";
    finds_42("CALL give CALL idle LDFVAL32", &format!("{idle} {give}"));
    finds_42(
        "INT 41 STFVAL32 CALL f LDFVAL32",
        "LABEL f START LDFVAL32 INT 1 ADD STFVAL32 LEAVE RET",
    );
}

#[test]
fn a_pointer_may_go_below_the_local_that_it_was_taken_from() {
    let f = |body: &str| {
        format!("LABEL f ENTER 16 INT 42 LOCA -16 INT 1 LOCA -12 {body} STFVAL32 LEAVE RET")
    };
    let last = "LABEL last START LOCV 8 INT 4 SUB LDINT STFVAL32 LEAVE RET DATA LABEL p SADDR last LABEL minus SINT -4";
    for body in [
        // A callee that cannot be followed, an index of unknown sign, and a pointer in a global.
        "LOCAL -12 ADDRV p BRANCH TRASH 4 LDFVAL32",
        "LOCAL -12 ADDRV minus ADD LDINT",
        "LOCAL -12 ADDRA p ADDRV p INT 4 SUB LDINT",
    ] {
        finds_42("CALL f LDFVAL32", &format!("{} {last}", f(body)));
    }
    // A pointer to the end of an array is itself passed by reference.
    let push =
        "LABEL push START LOCV 8 LDINT INT 4 SUB LOCV 8 STINT INT 42 LOCV 8 LDINT STINT LEAVE RET";
    let body = "INT 0 LOCA -16 LOCAL -16 INT 4 ADD LOCA -4 LOCAL -4 CALL push TRASH 4 LOCV -16";
    finds_42("CALL f LDFVAL32", &format!("{} {push}", f(body)));
}

#[test]
fn an_address_that_is_passed_down_a_long_chain_still_reaches_its_local() {
    // There are too many paths to follow them all.
    let pass = |index: usize| {
        format!("LABEL g{index} START LOCV 8 CALL g{} TRASH 4 LEAVE RET\n", index + 1)
    };
    let take = |index| {
        format!(
            "LABEL f{index} ENTER 4 LOCAL -4 CALL g0 TRASH 4 LOCV -4 INT 2 ADD STFVAL32 LEAVE RET\n"
        )
    };
    let functions: String = (0..300).map(pass).chain((0..300).map(take)).collect();
    let calls: String = (0..300).map(|index| format!("CALL f{index} ")).collect();
    finds_42(
        &format!("{calls} LDFVAL32"),
        &format!("{functions} LABEL g300 START LOCV 8 CALL set LEAVE RET {SET}"),
    );
}
