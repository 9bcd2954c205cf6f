//! A running loop moves to native code at any iteration, and does each of them once.

use super::{SHOW, program};

#[test]
fn no_iteration_is_lost_or_repeated_whatever_the_header_does() {
    let step = format!("LOCV -4|INT 1|ADD|DUP32|LOCA -4|{SHOW}");
    for count in [9_000, 9_215, 9_216, 9_217] {
        let goes_on = format!("LOCV -4|INT {count}|LT");
        for shape in [
            // The header is only a test.
            format!("LABEL top|{goes_on}|JZ end|{step}|JMP top|LABEL end"),
            // The header is the whole body.
            format!("LABEL top|{step}|{goes_on}|JNZ top"),
            // The header does the work, and both sides of its branch stay in the loop.
            format!(
                "LABEL top|{step}|LOCV -4|INT 1|AND|JZ even|{goes_on}|JNZ top|JMP end|\
                 LABEL even|{goes_on}|JNZ top|LABEL end"
            ),
            // The header ends in a jump, to the header of a loop that runs once.
            format!("LABEL top|{step}|LABEL inner|CALL argc|LDFVAL32|JZ inner|{goes_on}|JNZ top"),
        ] {
            let run = program(&format!("INT 0|LOCA -4|{shape}"), "").run();
            let expected: String = (1..=count).map(|number| format!("{number} ")).collect();
            assert!(run.output == expected.as_bytes(), "{shape}");
            assert!(run.compiled_a_running_loop(), "{shape}");
            assert!(run.outcome.stats.native_entries > 0, "{shape}");
        }
    }
}
