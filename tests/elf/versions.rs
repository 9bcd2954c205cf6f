//! Which version a script gives a symbol. GNU ld is the reference.

use crate::workshop::Workshop;

const SYMBOLS: &str = ".globl api_open, api_close, old, new
    api_open:\napi_close:\nold:\nnew: ret
    .symver old, f@V1\n.symver new, f@@V2";

#[test]
fn patterns_take_precedence_as_in_gnu_ld() {
    let shop = Workshop::new();
    shop.assemble("x86_64", "a", SYMBOLS);
    for script in [
        "V1 { global: api_o*; }; V2 { global: new; local: api_*; } V1;",
        "V1 { local: api_*; }; V2 { global: api_o*; } V1;",
        "V1 { global: api_*; }; V2 { global: api_o*; local: api_close; } V1;",
        "V1 { global: *; }; V2 { local: api_c*; } V1;",
        "V1 { global: api_open; local: f; old; }; V2 { } V1;",
        "V1 { global: api_close; }; V2 { global: api_open; local: f; } V1;",
        "V1 { global: api_open; local: *; }; V2 { global: f; } V1;",
    ] {
        shop.write("script", script);
        let [ours, theirs] = ["$ld", "ld.bfd"].map(|linker| {
            shop.run(&format!(
                "{linker} -shared a.o --version-script script && nm -Dj a.out | grep -v ^V"
            ))
        });
        assert_eq!(ours, theirs, "{script}");
    }
}

#[test]
fn a_script_can_be_made_to_name_only_what_is_defined() {
    let shop = Workshop::new();
    shop.assemble("x86_64", "a", &format!("{SYMBOLS}\n.globl _Z1gi\n_Z1gi:"));
    let link = "link -shared a.o --version-script script --no-undefined-version";
    let script = |names| format!("V1 {{ f; x*; {names} local: gone; }}; V2 {{}};");
    shop.write("script", script("api_open; extern \"C++\" { \"g(int)\"; };"));
    shop.run(&format!("$cairn {link}"));
    for names in ["api_seek;", "extern \"C++\" { \"g(long)\"; };"] {
        shop.write("script", script(names));
        shop.refuses(link, "which is not defined");
        shop.run(&format!("$cairn {link} --undefined-version"));
    }
}

#[test]
fn the_soname_can_be_the_default_version() {
    let shop = Workshop::new();
    shop.assemble("x86_64", "a", ".globl f, g\nf:\ng: ret");
    shop.run("mkdir scripts && echo 'V1 { g; };' > scripts/v");
    shop.run("$ld -shared a.o -soname liba.so.1 --default-symver -L scripts --version-script v");
    assert_eq!(shop.run("nm -Dj a.out"), "f@@liba.so.1\ng@@V1\n");
}
