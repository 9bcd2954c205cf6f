//! Random Postfix programs in the style of the course's compilers.

mod arithmetic;
mod assemble;
mod evaluate;
mod expressions;
mod generate;
mod statements;

use cairn::Input;

use crate::campaign;
use crate::engines::Launch;
use crate::verdict::{self, ENDS_NORMALLY, HOT_BY_DEFAULT, IN_PIECES, LOOP_ENTERED, PRINTS};

const FILE: &str = "random.pf";

#[test]
fn engines_agree_with_the_evaluator() {
    let required = [
        (ENDS_NORMALLY, 60),
        (PRINTS, 70),
        (LOOP_ENTERED, 40),
        (HOT_BY_DEFAULT, 5),
        (IN_PIECES, 0),
        ("DivisionByZero", 0),
        ("BadLoad", 0),
        ("BadStore", 0),
        ("BadCall", 0),
    ];
    campaign::run("postfix", 200, &required, |dice, tally| {
        let source = generate::program(dice);
        let expected = evaluate::run(&assemble::image(&source));
        let launch =
            Launch { inputs: vec![Input::new(FILE, source.as_str())], ..Launch::default() };
        verdict::check(launch, &source, &expected, dice, tally);
    });
}
