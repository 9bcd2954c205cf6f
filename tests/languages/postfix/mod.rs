//! Postfix. In the sources here, a `|` stands for a line break.

mod assembly;
mod check;
mod forms;
mod frames;
mod habits;
mod instructions;
mod linking;
mod loops;
mod macros;
mod rts6;
mod runtime;
mod traps;

use crate::case::Case;

/// Prints and pops the top word, then a space.
const SHOW: &str = "CALL printi|TRASH 4|INT 1|CALL printsp|TRASH 4";

const EXTERNS: &str = "printi printd prints printsp println readi readd readb readln atoi atod atof \
                       argc argv envp strlen _exit";

fn source(text: &str) -> Case {
    Case::new("a.pf", text.replace('|', "\n"))
}

/// A `_main` with 16 bytes of locals, whose `body` starts on line 4. `rest` follows it.
fn program(body: &str, rest: &str) -> Case {
    let externs: String = EXTERNS.split(' ').map(|name| format!("EXTERN {name}|")).collect();
    source(&format!(
        "GLOBAL _main :function|LABEL _main|ENTER 16|{body}|INT 0|STFVAL32|LEAVE|RET|{rest}|{externs}"
    ))
}

fn push_exactly(value: f64) -> String {
    format!("INT {}|INT {}", (value.to_bits() >> 32) as i32, value.to_bits() as i32)
}

/// Checks the words that `body` leaves, given with the top on the right.
#[track_caller]
fn leaves(body: &str, rest: &str, words: &[i32]) {
    const BOTTOM: i32 = 424_242;
    let output: String =
        words.iter().rev().chain([&BOTTOM]).map(|word| format!("{word} ")).collect();
    let shows = [SHOW].repeat(words.len() + 1).join("|");
    program(&format!("INT {BOTTOM}|{body}|{shows}"), rest).prints(output);
}
