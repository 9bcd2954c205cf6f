//! Formula tables that users write.

use crate::workshop::Workshop;

#[test]
fn a_variant_is_chosen_by_facts_and_bytes() {
    let shop = Workshop::new();
    shop.write(
        "t",
        r"cairn-formulas 2
          machine x86-64
          30 R_MINE -  any  s0001 \ = l * w \ * s0000 $
             when local,-1:aa/fe  -  any  s0002 \ (code -1 bb) = l * w \ * s0000 $
             when pic,-1:cc refuse",
    );
    let site = |byte| format!(".byte {byte}\n.reloc ., R_X86_64_GOTPLT64, f\n.long 0\n");
    shop.assemble("x86_64", "a", &format!(".globl f\nf:\n{}{}", site(0xab), site(0)));
    for engine in ["interp", "jit"] {
        for (flag, expected) in [("-pie", [0xbb, 2]), ("-shared", [0xab, 1])] {
            shop.run(&format!("$cairn link -e0 a.o --formulas t --engine {engine} {flag}"));
            let text = shop.section("a.out", ".text");
            assert_eq!((&text[..2], &text[5..7]), (&expected[..], &[0, 1][..]));
        }
    }
    shop.assemble("x86_64", "a", &format!("f:\n{}", site(0xcc)));
    shop.refuses("link -shared a.o --formulas t", "R_MINE is not on the instructions");
}

#[test]
fn a_copy_of_a_built_in_table_changes_nothing() {
    let shop = Workshop::new();
    shop.write("t", include_str!("../../src/reloc/tables/x86-64.txt"));
    shop.run("gcc -fPIC -c $sources/threads.c $sources/threads_other.c");
    shop.run("gcc $ours -static *.o -lm -o plain && gcc $ours -static *.o -lm -Wl,--formulas=t");
    assert!(shop.read("plain") == shop.read("a.out"));
    shop.write("t", "cairn-formulas 2\nmachine x86-64\nclass 32");
    shop.refuses("link threads.o --formulas t", "`class` cannot change");
}
