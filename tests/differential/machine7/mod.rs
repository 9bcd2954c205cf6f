//! Random Machine #7 objects.

mod evaluate;
mod generate;
#[path = "../../support/machine7.rs"]
mod object;

use cairn::Input;

use crate::campaign;
use crate::engines::Launch;
use crate::verdict::{self, ENDS_NORMALLY, HOT_BY_DEFAULT, PRINTS};

const FILE: &str = "random.m7";

#[test]
fn engines_agree_with_the_evaluator() {
    let required = [
        (ENDS_NORMALLY, 50),
        (PRINTS, 50),
        (HOT_BY_DEFAULT, 3),
        ("StackUnderflow", 0),
        ("BadSlot", 0),
        ("BadArgument", 0),
        ("BadArgumentCount", 0),
        ("Overflow", 0),
    ];
    campaign::run("machine7", 500, &required, |dice, tally| {
        let width = dice.width();
        let args: Vec<_> = (0..dice.below(4))
            .map(|_| dice.integer(width.bits()) as u64 & u64::MAX >> (64 - width.bits()))
            .collect();
        let words = generate::object(dice, width, args.len());
        let mut launch = Launch {
            inputs: vec![Input::new(FILE, object::file_bytes(width, &words))],
            args: args.iter().map(u64::to_string).collect(),
            ..Launch::default()
        };
        let highest_base = (1 << (width.bits() - 8)) - words.len() as u64;
        launch.options.word = width;
        launch.options.base = dice.pick(&[0, 1, 0x1000, 0xabcdef, highest_base]);
        launch.options.print_stack = dice.one_in(2);
        let expected = evaluate::run(&words, width, &args, launch.options.print_stack);
        let listing: String =
            (0..).zip(&words).map(|(at, word)| format!("{at:#x}: {word:#x}\n")).collect();
        verdict::check(launch, &listing, &expected, dice, tally);
    });
}
