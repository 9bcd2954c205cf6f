//! Compiling on another thread: code arrives at any moment, or never, and nothing can tell.

use std::thread;

use cairn::{Engine, Outcome};

use crate::case::Case;

/// Words that call each other, recurse and loop, and turn hot at different times. It ends in a trap.
fn program(rounds: u32) -> String {
    let word = |i: usize| {
        let call = if i == 0 {
            String::new()
        } else {
            format!("DUP 3 AND 0 = IF w{} ENDIF", i * 7 % i.max(2) / 2)
        };
        format!(
            ": w{i} {} * {i} + {call} {} WHILE SWAP OVER XOR SWAP -- END DROP ;\n",
            2 * i + 3,
            i % 5
        )
    };
    let words: String = (0..40).map(word).collect();
    let calls: String =
        (0..40).map(|i| format!("OVER {} AND 0 = IF w{i} ENDIF ", (1 << (i % 6)) - 1)).collect();
    format!(
        "{words} : depth DUP IF -- RECURSE ++ ENDIF ; : ratio 1000 / + ; : step {calls} ;
         : MAIN 1 {rounds} WHILE SWAP step 9 depth + >d CR OVER -- ratio SWAP -- END ;"
    )
}

fn run(source: &str, engine: Engine, threshold: u32) -> (Vec<u8>, Outcome) {
    let case = Case::new("a.st", source).with(|options| {
        options.engine = engine;
        options.hot_threshold = threshold;
        options.background = Some(true);
    });
    let mut output = Vec::new();
    let outcome = case.load().unwrap().run().stdout(&mut output).finish().unwrap();
    (output, outcome)
}

#[test]
fn code_can_arrive_at_any_moment() {
    let stress = |seed: u64| {
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut native_runs = 0;
        // On a busy machine, it takes longer runs for any code to arrive.
        for attempt in 1.. {
            let source = program(rng.u32(1..20 * attempt));
            let (expected, yardstick) = run(&source, Engine::Interp, 1);
            let (output, outcome) = run(&source, Engine::Tiered, rng.u32(1..300));
            assert!(
                output == expected && outcome.trap == yardstick.trap,
                "seed {seed}, attempt {attempt}"
            );
            assert!(outcome.trap.is_some() && outcome.stats.refused.is_empty());
            assert!(outcome.stats.compile.is_zero(), "the program waited for the compiler");
            native_runs += u32::from(outcome.stats.native_entries > 0);
            if attempt >= 100 && native_runs >= 20 {
                break;
            }
            assert!(attempt < 2000, "compiled code ran only {native_runs} times");
        }
    };
    thread::scope(|scope| (0..4).for_each(|seed| _ = scope.spawn(move || stress(seed))));
}
