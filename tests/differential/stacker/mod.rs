//! Random Stacker programs.

mod evaluate;
mod expressions;
mod generate;
mod statements;

use cairn::Input;

use crate::campaign;
use crate::engines::Launch;
use crate::verdict::{
    self, ENDS_NORMALLY, HOT_BY_DEFAULT, IN_PIECES, LOOP_ENTERED, OPTIMIZED_AFTER_BASELINE, PRINTS,
};

const FILE: &str = "random.st";

#[test]
fn engines_agree_with_the_evaluator() {
    let required = [
        (ENDS_NORMALLY, 50),
        (PRINTS, 70),
        (LOOP_ENTERED, 40),
        (OPTIMIZED_AFTER_BASELINE, 20),
        (HOT_BY_DEFAULT, 5),
        (IN_PIECES, 0),
        ("StackUnderflow", 0),
        ("DivisionByZero", 0),
        ("BadIndex", 0),
        ("BadLoad", 0),
        ("BadStore", 0),
    ];
    campaign::run("stacker", 500, &required, |dice, tally| {
        let mut launch = Launch::default();
        launch.options.cell = dice.width();
        let bits = launch.options.cell.bits();
        let args: Vec<_> = (0..dice.below(4)).map(|_| dice.integer(bits)).collect();
        for _ in 0..dice.below(12) {
            let space = dice.pick(&[" ", "\n", "\t ", " x "]);
            launch.stdin.extend(format!("{}{space}", dice.integer(bits)).bytes());
        }
        let source = generate::program(dice, bits, args.len());
        let expected = evaluate::run(&source, bits, &args, &launch.stdin);
        launch.inputs = vec![Input::new(FILE, source.as_str())];
        launch.args = args.iter().map(i64::to_string).collect();
        verdict::check(launch, &source, &expected, dice, tally);
    });
}
