//! A running loop moves to native code at any iteration, and does each of them once.

use super::{SHOW, program};

#[test]
fn no_iteration_is_lost_or_repeated_whatever_the_header_does() {
    const COUNT: u32 = 9_216;
    // Each iteration prints its number with `first`, and then a zero with `second`.
    let first = format!("LOCV -4|INT 1|ADD|DUP32|LOCA -4|{SHOW}");
    let second = format!("INT 0|{SHOW}");
    let goes_on = format!("LOCV -4|INT {COUNT}|LT");
    let expected: String = (1..=COUNT).map(|number| format!("{number} 0 ")).collect();
    for shape in [
        // The header is only a test.
        format!("LABEL top|{goes_on}|JZ end|{first}|{second}|JMP top|LABEL end"),
        // The header is the whole body.
        format!("LABEL top|{first}|{second}|{goes_on}|JNZ top"),
        // The header does some work, and the loop ends in the middle.
        format!("LABEL top|{first}|{goes_on}|JZ end|{second}|JMP top|LABEL end|{second}"),
        // Both sides of the header's branch stay in the loop.
        format!(
            "LABEL top|{first}|LOCV -4|INT 1|AND|JZ even|{second}|JMP top|\
             LABEL even|{second}|{goes_on}|JNZ top"
        ),
        // The header ends in a jump, to the header of a loop that runs once.
        format!(
            "LABEL top|{first}|LABEL inner|CALL argc|LDFVAL32|JZ inner|{second}|{goes_on}|JNZ top"
        ),
    ] {
        let run = program(&format!("INT 0|LOCA -4|{shape}"), "").run();
        assert!(run.output == expected.as_bytes(), "{shape}");
        assert!(run.compiled_a_running_loop() && run.outcome.stats.native_entries > 0, "{shape}");
    }
}
