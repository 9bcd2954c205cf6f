//! What formulas compute, where the definition had to rule.

use cairn::Width::{W32, W64};
use cairn::{Endian, Engine, ErrorKind, Formula, Options, Width};

use crate::case::{assert_mentions, assert_reads};
use crate::engines::Setting;

const INPUTS: &[(&str, u64)] = &[
    ("P", 0x1000),
    ("R00", 0x2000),
    ("T00", 0x10),
    ("T01", 0x20),
    ("A00", 4),
    ("S00", 0x3000),
    ("U00", 0),
    ("u00", 1),
    ("M00", 8),
];

const BEFORE: u64 = 0x1111_1111_2222_2222;

/// The value, the bytes (in the order in which they are written here) and the check.
type Results = (u64, u64, u64);

/// Runs `text` on the site at offset 4 of `BEFORE`, on every engine.
fn evaluate(text: &str, width: Width, endian: Endian) -> Result<Results, String> {
    let formula = Formula::parse(text, width, endian).unwrap_or_else(|error| panic!("{error}"));
    let results = Setting::all(2).map(|setting| {
        let (mut bytes, options) = (BEFORE.to_be_bytes(), setting.applied_to(&Options::default()));
        let result = formula.evaluate(INPUTS, &mut bytes, 4, &options);
        let after = u64::from_be_bytes(bytes);
        assert!(result.is_ok() || after == BEFORE, "`{text}` failed, but changed the bytes");
        result.map(|done| (done.value, after, done.check)).map_err(|error| error.to_string())
    });
    assert!(results.iter().all(|each| *each == results[0]), "`{text}` gave {results:x?}");
    results[0].clone()
}

#[test]
fn values() {
    for (text, width, value) in [
        ("tr+A+$", W32, 0x34),
        ("R00T00-$", W32, 0x1ff0),
        ("S00 R00 _ $  ", W32, 0xffff_f000),
        ("U00u00_$", W32, 1),
        ("PM$", W32, 1),
        ("Pm$", W32, 0),
        ("iFFFFffff$", W64, 0xffff_ffff),
        ("iffffffffs0002+$", W32, 1),
        ("s0001s001f<$", W32, 1 << 31),
        ("s0001s0020<$", W32, 0),
        ("s0001s0020<$", W64, 1 << 32),
        ("s0000~s0040>$", W64, 0),
        ("s0001I0000000100000000<$", W64, 0),
        ("s0080#07$", W32, 0xffff_ff80),
        ("s0180#07$", W32, 0x80),
        ("i80000000#1f$", W64, 0xffff_ffff_8000_0000),
        ("I8000000000000000#3f$", W64, 1 << 63),
        ("P#20$", W32, 0x1000),
        ("P#ff$", W64, 0x1000),
        ("I0000000700000000I0000000200000000/$", W64, 3),
        ("s0000~s0002/$", W32, 0x7fff_ffff),
        ("s0001s0002s0004{--$", W32, 5),
        ("s0001s0002s0004}--$", W32, 0xffff_ffff),
        ("P{}$", W32, 0x1000),
        ("U00?u00?s0001:s0002!:u00?s0003:s0004!!$", W32, 3),
        ("Pu00?:!U00?!$", W32, 0x1000),
        ("u00?P:*l l l Z07 s0000/!$", W32, 0x1000),
        ("ifffffffc@L$", W32, 0x1111_1111),
        ("I00000001fffffffc@L$", W64, 0x2222_2222_1111_1111),
    ] {
        assert_eq!(evaluate(text, width, Endian::Little), Ok((value, BEFORE, 0)), "{text}");
    }
}

#[test]
fn parts_stores_and_the_cursor() {
    for (text, width, results) in [
        (r"R00t+A+P-\\w\\s0000$", W32, (0x1014, 0x1111_1111_1410_0000, 0)),
        (r"R00A+\=v\s000c>$", W32, (0x2004, 0x1111_1111_0420_2222, 2)),
        (r"R00\w\lR00-$", W32, (0x2000, 0x1111_1111_0020_0000, 0)),
        (r"P\\\s0001+$", W32, (0x1000, BEFORE, 0x1001)),
        (r"\P\$", W32, (0, BEFORE, 0x1000)),
        (r"PA\+\$", W32, (4, BEFORE, 0x1004)),
        (r"A\\s0020<$", W64, (4, BEFORE, 4 << 32)),
        (r"A\l+wPw\s0000$", W32, (4, 0x0010_0000_2622_2222, 0)),
        // A load earlier in the text makes a store step back, even if it is skipped.
        (r"U00?l*!A\w\s0000$", W32, (4, 0x0400_0000_2222_2222, 0)),
        (r"A\wPv\s0000$", W32, (4, 0x1111_1111_0010_0000, 0)),
        (r"k\s0000@v\P$", W32, (0x2222, BEFORE, 0x1000)),
        (r"ifffffffc@L\Pw\$", W32, (0x1111_1111, 0x1111_1111_0010_0000, 0x1111_1111)),
        (r"I123456789abcdef0\v\s0000$", W64, (0x1234_5678_9abc_def0, 0x1111_1111_f0de_2222, 0)),
        (r"P\e4\k$", W32, (0x1000, 0x1111_1111_80a0_8000, 0xa080)),
        (r"ifffffffc@I0000000400000000\e5\s0000$", W64, (1 << 34, 0x8080_8080_4022_2222, 0)),
    ] {
        assert_eq!(evaluate(text, width, Endian::Little), Ok(results), "{text}");
    }
}

#[test]
fn every_access_but_leb128_follows_the_byte_order() {
    for (text, results) in [
        (r"P\v\k$", (0x1000, 0x1111_1111_1000_2222, 0x1000)),
        (r"P\w\l$", (0x1000, 0x1111_1111_0000_1000, 0x1000)),
        (r"ifffffffc@L\A+W\s0000$", (BEFORE, BEFORE + 4, 0)),
        (r"P\e2\s0000$", (0x1000, 0x1111_1111_8020_2222, 0)),
    ] {
        assert_eq!(evaluate(text, W64, Endian::Big), Ok(results), "{text}");
    }
}

#[test]
fn faults_point_at_their_operator() {
    for (text, column, message) in [
        ("$", 1, "stack underflow"),
        ("P+$", 2, "stack underflow"),
        ("{P$", 1, "stack underflow"),
        ("}P$", 1, "stack underflow"),
        ("U00?P!~$", 7, "stack underflow"),
        ("PP$", 3, "values left on the stack"),
        ("Pu00?P!$", 8, "values left on the stack"),
        ("PwPU00/$", 7, "division by zero"),
        ("P S01+$", 3, "input `S01` is read but not set"),
        ("g$", 1, "input `g` is read but not set"),
        ("L$", 1, "outside the bytes"),
        ("s0001@l$", 7, "outside the bytes"),
        ("ifffffffb@k$", 11, "outside the bytes"),
        ("ifffffffd@PvP$", 12, "outside the bytes"),
        ("PWP$", 2, "outside the bytes"),
        ("Pe5P$", 2, "outside the bytes"),
        ("s0080e1P$", 6, "does not fit its LEB128 field"),
        ("Ae0P$", 2, "does not fit its LEB128 field"),
        ("I0000000100000000e4P$", 18, "does not fit its LEB128 field"),
    ] {
        let error = evaluate(text, W64, Endian::Little).expect_err(text);
        assert_mentions(&error, &[message, &format!(":1:{column}\n")]);
    }
    assert_reads(
        &evaluate(r"P \ L+W \ s0000 $", W64, Endian::Little).unwrap_err(),
        &[
            "error: access outside the bytes being patched",
            "  --> formula:1:5",
            "   |",
            r" 1 | P \ L+W \ s0000 $",
            "   |     ^",
            "  note: the site is at offset 4 of 8 bytes",
        ],
    );
}

#[test]
fn two_hundred_conditions_may_each_leave_a_different_depth() {
    // Every third condition pushes, and as many sums then bring the depth back.
    let flag = |index: usize| if index.is_multiple_of(3) { "u00" } else { "U00" };
    let pushes: String = (0..200).map(|index| format!("{}?s{index:04x}!", flag(index))).collect();
    let sums: String = (0..200).map(|index| format!("{}?+!", flag(index))).collect();
    let sum = (0..200).step_by(3).sum::<u64>() + 4;
    assert_eq!(evaluate(&format!("A{pushes}}}{sums}$"), W64, Endian::Little), Ok((sum, BEFORE, 0)));
}

#[test]
fn the_stack_has_no_fixed_limit() {
    let text = format!("A{}{{{}$", "=".repeat(4999), "+".repeat(4999));
    assert_eq!(evaluate(&text, W32, Endian::Little), Ok((20_000, BEFORE, 0)));
}

#[test]
fn a_batch_stops_at_the_first_record_that_fails() {
    let formula = Formula::parse(r"S00P-\=e2\s0008>$", W32, Endian::Little).unwrap();
    for &engine in Engine::ALL {
        let mut options = Options::default();
        options.engine = engine;
        let relocator = formula.compile(&["S00"], &options).unwrap();
        let mut bytes = [0xff; 7];
        let error = relocator.apply(&mut bytes, 0x50, &[0, 0x55, 2, 0x152, 4, 0x55]).unwrap_err();
        assert_eq!(bytes, [0x85, 0, 0x80, 2, 0xff, 0xff, 0xff]);
        assert_mentions(&error, &["record 1 fails"]);

        let error = relocator.apply(&mut bytes, 0x50, &[6, 0x56]).unwrap_err();
        assert_mentions(&error, &["outside the bytes", "in record 0"]);
        assert_eq!(bytes[6], 0xff, "a store that does not fit wrote a part of itself");

        assert_eq!(relocator.apply(&mut bytes, 0, &[0]).unwrap_err().kind(), ErrorKind::Usage);
        assert_eq!(formula.compile(&["S0"], &options).err().unwrap().kind(), ErrorKind::Usage);
    }
}
