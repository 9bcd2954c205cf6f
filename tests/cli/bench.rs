//! `cairn bench`. The times themselves are not judged.

use serde_json::Value;

use crate::sandbox::Sandbox;

#[test]
fn the_table_has_a_row_per_engine_and_none_of_the_programs_output() {
    let table = Sandbox::new().cairn("bench square.st --repeat 2 -- 1111").succeeds();
    let first_words: Vec<_> =
        table.lines().filter_map(|line| line.split(' ').next()).take(4).collect();
    assert_eq!(first_words, ["engine", "interp", "jit", "tiered"]);
    assert!(table.contains("all engines agree: 8 bytes of output, status 0"), "{table}");
    assert!(table.contains("medians of 2 runs") && !table.contains("1234321"), "{table}");
}

#[test]
fn json_gives_each_engines_phases_and_rate() {
    let sandbox = Sandbox::new();
    sandbox.cairn("gen --relocations 50000 -o a.m7").succeeds();
    let report: Value =
        serde_json::from_str(&sandbox.cairn("bench a.m7 --json --repeat 3").succeeds()).unwrap();
    assert_eq!((&report["relocations"], &report["repeats"]), (&50_000.into(), &3.into()));
    let engines = report["engines"].as_array().unwrap();
    assert_eq!((&engines[0]["engine"], &engines[0]["speedup"]), (&"interp".into(), &1.0.into()));
    for engine in engines {
        let link = |field: &str| engine["link_seconds"][field].as_f64().unwrap();
        assert!(link("min") <= link("median") && link("median") <= link("max"));
        let rate = engine["relocations_per_second"].as_f64().unwrap();
        assert_eq!((rate * link("median")).round(), 50_000.0);
        assert_eq!(engine["compiled"] == 0, engine["engine"] == "interp");
    }
}

#[test]
fn the_chart_names_its_subject_safely_and_never_replaces_it() {
    let sandbox = Sandbox::new();
    sandbox.write("a<b>.st", ": MAIN ;");
    sandbox.cairn("bench a<b>.st --repeat 1 --svg a.svg").succeeds();
    let chart = String::from_utf8(sandbox.read("a.svg")).unwrap();
    assert!(
        chart.starts_with("<svg ")
            && chart.contains(">a&lt;b&gt;.st<")
            && chart.contains(">tiered<")
    );
    sandbox.cairn("bench a<b>.st --svg a<b>.st").fails(65, &["is also the input"]);
}
