//! Random Postfix programs in the style of the course's compilers.

mod arithmetic;
mod assemble;
mod evaluate;
mod expressions;
mod generate;
mod meddling;
mod statements;

use cairn::Input;

use crate::campaign::{self, Tally};
use crate::dice::Dice;
use crate::engines::Launch;
use crate::verdict::{
    self, ENDS_NORMALLY, HOT_BY_DEFAULT, IN_PIECES, LOOP_ENTERED, OPTIMIZED_AFTER_BASELINE, PRINTS,
};

const FILE: &str = "random.pf";

#[test]
fn engines_agree_with_the_evaluator() {
    let required = [
        (ENDS_NORMALLY, 60),
        (PRINTS, 70),
        (LOOP_ENTERED, 40),
        (OPTIMIZED_AFTER_BASELINE, 20),
        (HOT_BY_DEFAULT, 5),
        (IN_PIECES, 0),
        ("DivisionByZero", 0),
        ("BadLoad", 0),
        ("BadStore", 0),
        ("BadCall", 0),
    ];
    campaign::run("postfix", 200, &required, |dice, tally| {
        check(&generate::program(dice), dice, tally)
    });
}

#[test]
fn meddling_with_memory_fools_no_analysis() {
    let required = [(ENDS_NORMALLY, 80), ("DivisionByZero", 0)];
    campaign::run("postfix meddling", 300, &required, |dice, tally| {
        check(&meddling::program(dice), dice, tally)
    });
}

fn check(source: &str, dice: &mut Dice, tally: &mut Tally) {
    let expected = evaluate::run(&assemble::image(source));
    let launch = Launch { inputs: vec![Input::new(FILE, source)], ..Launch::default() };
    verdict::check(launch, source, &expected, dice, tally);
}
