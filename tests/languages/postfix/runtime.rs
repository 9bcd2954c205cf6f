//! The runtime library, with the defects that course tests compare against.

use super::{SHOW, leaves, program, push_exactly};

#[test]
fn printd_digit_for_digit() {
    let rows = [
        (0.0, "0"),
        (-0.0, "0"),
        (2.5, "2.5"),
        (10.0, "1E1"),
        (0.5, "5E-1"),
        (-10.875, "-1.0875E1"),
        (1.0 / 3.0, "3.333333E-1"),
        (2.0 / 3.0, "6.666667E-1"),
        (1.299_999_99, "1.3"),
        (9.999_999_9, "1E1"),
        (2.5e10, "2.5E:"),
        (2.5e-10, "2.5E-:"),
        (2.5e11, "2.5E11"),
        (2.5e100, "2.5E:0"),
        (1e-14, ":E-15"),
        (f64::INFINITY, "0E309"),
        (f64::NEG_INFINITY, "-0E309"),
        (f64::NAN, "0E-324"),
    ];
    let calls =
        rows.map(|(value, _)| format!("{}|CALL printd|TRASH 8|CALL println", push_exactly(value)));
    program(&calls.join("|"), "").prints(rows.map(|(_, text)| format!("{text}\n")).concat());
}

#[test]
fn printing_integers_and_strings() {
    program("INT -2147483648|CALL printi|INT 0|CALL prints|INT 3|CALL printsp|CALL println", "")
        .prints("-2147483648   \n");
    program("INT 5|ADDR printi|BRANCH", "").prints("5");
    program("INT 5|CALL printi|INT 259|CALL _exit|CALL println", "").exits(3, "5");
}

#[test]
fn atoi_takes_every_byte_for_a_digit() {
    for (text, value) in [("  -42", -42), ("", 0), ("+5", -45), ("12 34", 10434), ("4294967297", 1)]
    {
        let data = format!("RODATA|LABEL s|SSTRING {text}|TEXT");
        let body = "ADDR s|CALL atoi|TRASH 4|LDFVAL32|ADDR s|CALL strlen|TRASH 4|LDFVAL32";
        leaves(body, &data, &[value, text.len() as i32]);
    }
}

#[test]
fn atod_scales_by_ten_once_per_power() {
    for (text, value) in [
        (" -2.5", -2.5),
        ("3x", 3.0),
        ("0.07", 7.0 / 10.0 / 10.0),
        ("1.5E3", 1500.0),
        ("25e-1", 2.5f64),
    ] {
        // `atof` rounds to a float, and still gives a double.
        let words = [f64::from(value as f32), value]
            .map(|value| [(value.to_bits() >> 32) as i32, value.to_bits() as i32]);
        let body = "ADDR s|CALL atod|LDFVAL64|LOCAL -8|STDOUBLE|CALL atof|TRASH 4|LDFVAL64|LOCAL -8|LDDOUBLE";
        leaves(body, &format!("RODATA|LABEL s|SSTRING {text}|TEXT"), words.as_flattened());
    }
}

#[test]
fn readi_and_readd_take_whole_lines_and_lose_an_unfinished_one() {
    let integers = program(&vec![format!("CALL readi|LDFVAL32|{SHOW}"); 3].join("|"), "");
    integers.clone().stdin(" -7\n\n12 34\n").prints("-7 0 10434 ");
    integers.clone().stdin("1\n2").prints("1 -2147483648 -2147483648 ");
    integers.stdin("1\n2\n3\0\n").prints("1 2 -2147483648 ");
    program(&["CALL readd|LDFVAL64|CALL printd|CALL println"; 2].join("|"), "")
        .stdin("1.25e2\n7")
        .prints("1.25E2\n0\n");
}

#[test]
fn readln_uses_up_as_many_bytes_as_its_buffer_holds() {
    let line = "INT 4|LOCAL -8|CALL readln|LDFVAL32|CALL prints|CALL println";
    let byte = format!("CALL readb|LDFVAL32|{SHOW}");
    program(&[line, line, &byte, line, line, &byte].join("|"), "")
        .stdin("ab\ncdefgh\n")
        .prints("ab\ncde\n103 h\n\n0 ");
}

#[test]
fn readln_stores_a_line_that_the_input_cuts_short() {
    program("INT 8|LOCAL -8|CALL readln|LDFVAL32|CALL printi|LOCAL -8|CALL prints", "")
        .stdin("abc")
        .prints("0abc");
}

#[test]
fn itoa_writes_at_the_end_of_its_buffer() {
    let call = |size| format!("INT {size}|LOCAL -12|INT -42|CALL itoa|TRASH 12|LDFVAL32");
    leaves(&format!("{}|LOCAL -12|SUB", call(10)), "EXTERN itoa", &[6]);
    leaves(&format!("{}|LOCAL -12|SUB", call(2)), "EXTERN itoa", &[-2]);
    leaves(&call(0), "EXTERN itoa", &[0]);
    program(&format!("{}|CALL prints", call(10)), "EXTERN itoa").prints("-42");
}

#[test]
fn dtoa_and_ftoa_take_a_count_of_digits_and_have_a_buffer_of_their_own() {
    for (arguments, text) in [
        ("LOCAL -16|INT 3|DOUBLE 1234.5|CALL dtoa", "1.23E3"),
        ("INT 0|INT 2|DOUBLE -0.256|CALL dtoa", "-2.6E-1"),
        ("INT 0|INT 7|FLOAT 2.5|CALL ftoa", "2.5"),
    ] {
        program(&format!("{arguments}|LDFVAL32|CALL prints"), "EXTERN dtoa|EXTERN ftoa")
            .prints(text);
    }
}

#[test]
fn printsp_gives_one_and_end_gives_the_end_of_bss() {
    program("INT 3|CALL printsp|LDFVAL32|CALL printi", "").prints("   1");
    let data = "EXTERN end|BSS|LABEL last|SALLOC 8|TEXT";
    leaves("CALL end|LDFVAL32|ADDR last|INT 8|ADD|UGE", data, &[1]);
}

#[test]
fn arguments_come_through_functions_and_through_mains_frame() {
    let show = |index| format!("INT {index}|CALL argv|LDFVAL32|CALL prints|CALL println");
    let from_frame = "LOCV 8|CALL printi|LOCV 12|INT 8|ADD|LDINT|CALL prints";
    let body = format!("CALL argc|LDFVAL32|{SHOW}|{}|{from_frame}", [0, 1, 3].map(show).join("|"));
    program(&body, "").args(&["one", "two words"]).prints("3 a.pf\none\n\n3two words");
}

#[test]
fn the_hosts_environment_is_not_visible_unless_it_is_passed() {
    let case = program("INT 0|CALL envp|LDFVAL32|CALL prints", "");
    case.prints("");
    let mut output = Vec::new();
    case.load().unwrap().run().env([("KEY", "value")]).stdout(&mut output).finish().unwrap();
    assert_eq!(output, b"KEY=value");
}
