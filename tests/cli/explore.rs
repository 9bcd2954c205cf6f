//! `cairn explore`, whose pages are opened in headless Chromium.

use std::process::Command;

use serde_json::{Value, json};

use crate::sandbox::Sandbox;

/// What the tests' scripts may use. `press` sends a key, and `point` the pointer.
const HELPERS: &str = r#"
const all = (selector) => [...document.querySelectorAll(selector)];
const texts = (selector) => all(selector).map((element) => element.textContent.trim());
const send = (target, event) => document.querySelector(target).dispatchEvent(event);
const press = (target, key) => send(target, new KeyboardEvent("keydown", { key, bubbles: true }));
const point = (target) => send(target, new PointerEvent("pointermove", { bubbles: true }));
"#;

/// Explores with `args`, opens the page, and gives what `script` returns there.
#[track_caller]
fn visit(sandbox: &Sandbox, args: &str, browser_flags: &[&str], script: &str) -> Value {
    sandbox.cairn(&format!("explore -o page.html {args}")).succeeds();
    let page = String::from_utf8(sandbox.read("page.html")).unwrap();
    let probe = format!(
        "<script type=module>{HELPERS} const result = JSON.stringify((() => {{ {script} }})());
         document.documentElement.textContent = encodeURIComponent(result)</script>"
    );
    sandbox.write("probed.html", page + &probe);
    let mut browser = Command::new("chromium");
    browser.args([
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-sync",
    ]);
    browser.args(["--disable-background-networking", "--disable-component-update", "--dump-dom"]);
    // SAFETY: `geteuid` only reads.
    browser.args((unsafe { libc::geteuid() } == 0).then_some("--no-sandbox"));
    browser.arg(format!("--user-data-dir={}", sandbox.path("profile").display()));
    let shown = browser.args(browser_flags).arg(sandbox.path("probed.html")).output();
    let dom = String::from_utf8(shown.expect("chromium is needed: run tests/run").stdout).unwrap();
    let encoded = dom.trim_end().trim_end_matches("</html>").rsplit('>').next().unwrap();
    let mut parts = encoded.split('%');
    let mut bytes = parts.next().unwrap().as_bytes().to_vec();
    for (digits, rest) in parts.map(|part| part.split_at(2)) {
        bytes.push(u8::from_str_radix(digits, 16).unwrap());
        bytes.extend(rest.as_bytes());
    }
    serde_json::from_slice(&bytes).unwrap_or_else(|_| panic!("the script failed: {dom:.500}"))
}

#[test]
fn pointing_at_a_line_lights_its_counterparts_and_so_do_the_keys() {
    let script = r##"
        const lit = () => [1, 2, 3].map((pane) => texts(`#pane${pane} .lit`).some((it) => it.includes("mul")));
        point("#pane0-1");
        const onMain = lit()[0];
        point("#pane0-0");
        const pointed = lit();
        point("#pane0-1");
        press("#pane0", "ArrowUp");
        const keyed = lit();
        point("#" + all("#pane3 .row").find((row) => row.textContent.includes("mul")).id);
        return [onMain, pointed, keyed, texts("#pane0 mark"), all(".rows").map((it) => it.tabIndex)];"##;
    assert_eq!(
        visit(&Sandbox::new(), "square.st -- 7", &[], script),
        json!([false, [true, true, true], [true, true, true], ["*"], [0, 0, 0, 0]])
    );
}

#[test]
fn steps_show_the_stack_and_the_output_so_far() {
    let script = r##"
        const states = [];
        for (let step = 0; step < 8; step++) {
            states.push([texts("#position code")[0], texts("#stack:not([hidden]) li").at(-1), texts("#printed")[0]]);
            step % 2 ? press("body", "ArrowRight") : all("#next")[0].click();
        }
        return states.slice(1).map((state) => state.join(" ").trim());"##;
    assert_eq!(
        visit(&Sandbox::new(), "square.st -- 7", &[], script),
        json!(["square 7", "DUP 7", "* 7", "; 49", ">d 49", "CR 49 49", "; 49 49"])
    );
}

#[test]
fn counts_tell_the_tiers_apart() {
    let sandbox = Sandbox::new();
    sandbox.write("a.st", ": never 1 ;\n: MAIN 10000 WHILE\n--\nEND ;");
    let titles = visit(&sandbox, "a.st", &[], r#"return all(".count").map((it) => it.title)"#);
    let counts = titles[2].as_str().unwrap().replace(',', "");
    let counts: Vec<u64> = counts.split(' ').filter_map(|word| word.parse().ok()).collect();
    assert!(titles[0] == "" && counts.iter().all(|&count| count > 1000), "{titles}");
    assert_eq!(counts.iter().sum::<u64>(), 10_000);
}

#[test]
fn the_trap_and_the_findings_are_marked_in_either_theme() {
    let sandbox = Sandbox::new();
    sandbox.write("a.st", ": MAIN\n1 1-\n0 SWAP / ;");
    let script = r##"return [texts(".row.finding .text"), texts(".row.trap .text"), texts("#pane0 mark"),
        texts("#problems button").map((it) => it.split(":")[0]), getComputedStyle(document.body).color]"##;
    for (scheme, ink) in [(1, "rgb(28, 33, 40)"), (0, "rgb(230, 237, 243)")] {
        let flag = format!("--blink-settings=preferredColorScheme={scheme}");
        assert_eq!(
            visit(&sandbox, "a.st", &[&flag], script),
            json!([["1 1-"], ["0 SWAP / ;"], ["/"], ["trap", "warning[split-word]"], ink])
        );
    }
}

#[test]
fn the_users_text_stays_text() {
    let sandbox = Sandbox::new();
    let hostile = "</script><img src=x onerror=alert(1)><!-- /* script */ é𝄞";
    sandbox.write("<b>.st", format!(": MAIN \"{hostile}\" >s ;"));
    let script = r##"all("#next")[0].click();
        return [all("img, b").length, texts("h1"), texts("#output"), texts("#pane0 mark")]"##;
    assert_eq!(visit(&sandbox, "<b>.st", &[], script), json!([0, ["<b>.st"], [hostile], [">s"]]));
}

#[test]
fn a_large_object_gets_a_page_that_opens_and_shows_its_linking() {
    let sandbox = Sandbox::new();
    sandbox.cairn("gen --relocations 200000 -o a.m7").succeeds();
    let script = r##"return [all(".row").length < 70000, texts("#pane0 .remark").some((it) => it.includes("left out")),
        texts("#pane4 .row").some((it) => /call at_\w+: 0x\w+ \+ 0x7000 = /.test(it))]"##;
    assert_eq!(visit(&sandbox, "a.m7 --base 0x7000", &[], script), json!([true, true, true]));
    assert!(sandbox.read("page.html").len() < 5 << 20);
}

#[test]
fn a_large_program_shows_the_routine_that_did_the_work_though_it_was_called_once() {
    let sandbox = Sandbox::new();
    let words: String = (0..12_000).map(|n| format!(": w{n} {n} DROP ;\n")).collect();
    let calls: String = (0..3000).map(|n| format!("w{n} w{n} ")).collect();
    let busy = ": busy 99999 WHILE -- END DROP ;";
    sandbox.write("a.st", format!("{words}{busy}\n: MAIN {calls} busy ;\n: unused ;\n"));
    let script = r##"return [texts("#pane0 .text").some((it) => it.startsWith(": busy")),
        texts("#pane1 .row").some((it) => it.startsWith("function busy")), texts("#pane0 .row").at(-1)]"##;
    assert_eq!(visit(&sandbox, "a.st", &[], script), json!([true, true, "… 1 line is left out"]));
}

#[test]
fn a_long_line_is_scrolled_to_its_mark_and_a_long_literal_is_cut() {
    let sandbox = Sandbox::new();
    let (gap, literal) = (" ".repeat(500), "x".repeat(200_000));
    sandbox.write("a.st", format!(": MAIN 1 {gap} 999 WHILE \"{literal}\" DROP -- END ;"));
    let script = r##"const left = () => all("#pane0")[0].scrollLeft;
        const first = left();
        all("#next")[0].click();
        const second = left();
        all("#back")[0].click();
        return [first, second > 1000, left()]"##;
    assert_eq!(visit(&sandbox, "a.st", &[], script), json!([0, true, 0]));
    assert!(sandbox.read("page.html").len() < 1 << 20);
}

#[test]
fn a_program_that_never_ends_is_stopped_and_bad_input_leaves_the_old_page() {
    let sandbox = Sandbox::new();
    let problems =
        visit(&sandbox, "endless.st --timeout 0.1", &[], r##"return texts("#problems button")"##);
    assert!(problems[0].as_str().unwrap().starts_with("trap: time limit exceeded"));
    let page = sandbox.read("page.html");
    sandbox.write("bad.st", ": MAIN nothing ;");
    sandbox.cairn("explore bad.st -o page.html").fails(65, &["unknown word"]);
    sandbox.cairn("explore three.pf -o three.pf").fails(65, &["is also the input"]);
    assert!(sandbox.read("page.html") == page);
}
