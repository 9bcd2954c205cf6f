//! What only 32-bit ARM has: its unwind index, its flags, and microcontrollers.

use crate::workshop::Workshop;

/// For each entry of the index, the function's address and whether it can be unwound.
fn unwind_index(shop: &Workshop) -> Vec<(u64, bool)> {
    let start = shop.symbol("a.out", "__exidx_start").0;
    let index = shop.section("a.out", ".ARM.exidx");
    assert_eq!(shop.symbol("a.out", "__exidx_end").0, start + index.len() as u64);
    let entry = |(address, bytes): (u64, &[u8])| {
        let word = |at: usize| i32::from_le_bytes(bytes[at..at + 4].try_into().unwrap());
        (address.wrapping_add_signed((word(0) << 1 >> 1).into()), word(4) != 1)
    };
    (start..).step_by(8).zip(index.chunks(8)).map(entry).collect()
}

#[test]
fn the_unwind_index_is_sorted_and_covers_code_without_entries() {
    let function = |section: &str, name: &str| {
        format!(".section {section},\"ax\"\n{name}: .fnstart\n.save {{r4, lr}}\nbx lr\n.fnend\n")
    };
    let source = [
        function(".late", "late"),
        function(".text.a", "first"),
        ".section .text.b,\"ax\"\nbare: bx lr\n".into(),
        function(".text.c", "second"),
        ".data\n.globl __aeabi_unwind_cpp_pr0\n__aeabi_unwind_cpp_pr0: .long __exidx_start, __exidx_end".into(),
    ];
    let shop = Workshop::new();
    shop.assemble("arm", "a", &source.concat());
    shop.run("$cairn link -e0 a.o --section-start .late=0x900000");
    let [first, bare, second] = ["first", "bare", "second"].map(|it| shop.symbol("a.out", it).0);
    let expected =
        [(first, true), (bare, false), (second, true), (0x90_0000, true), (0x90_0004, false)];
    assert_eq!(unwind_index(&shop), expected);
    assert!(shop.run("readelf -l a.out").contains("EXIDX"));
}

#[test]
fn the_header_says_how_floats_are_passed() {
    let shop = Workshop::new();
    shop.write("a.c", "float f(float x) { return x; }");
    for (abi, is_hard) in [("gnueabihf", true), ("gnueabi", false)] {
        shop.run(&format!("clang-19 --target=armv7-linux-{abi} -O1 -c a.c && $cairn link -e0 a.o"));
        assert_eq!(shop.run("readelf -h a.out").contains("hard-float"), is_hard);
    }
}

#[test]
fn flags_choose_what_the_target_types_mean() {
    let shop = Workshop::new();
    shop.assemble("arm", "a", ".long v(target1), v(target2)\n.globl v\nv: .long 0");
    for flags in ["--target2=rel", "--target2=abs --target1-rel", "--target2 abs --target1-abs"] {
        let args = format!("-e0 a.o -Ttext=0x20000 {flags}");
        shop.run(&format!("$cairn link {args} && ld.lld-19 {args} -o lld.out"));
        assert_eq!(shop.section("a.out", ".text"), shop.section("lld.out", ".text"), "{flags}");
    }
}

#[test]
fn firmware_takes_no_more_flash_than_it_fills() {
    let shop = Workshop::new();
    shop.run("clang-19 --target=thumbv7m-none-eabi -O1 -c $sources/firmware.c");
    let link = "$cairn link firmware.o -e reset --section-start .vectors=0x8000000 \
                -Ttext=0x8000010 -Tbss=0x20000000";
    shop.run(&format!("{link} --oformat binary -o flat && {link} -n"));
    assert!(shop.read("flat").len() < 200);
    shop.run("llvm-objcopy-19 -O binary a.out copied && cmp flat copied");
    assert!(!shop.run("readelf -l a.out").contains("0x00010000"));
}

#[test]
fn a_cortex_m_image_equals_llds() {
    let shop = Workshop::new();
    for flags in ["-mcpu=cortex-m4", "-mcpu=cortex-m0", "-mcpu=cortex-m0 -mexecute-only"] {
        shop.run(&format!("clang-19 --target=arm-none-eabi {flags} -O1 -c $sources/firmware.c"));
        // lld would keep an index that says only that nothing can be unwound.
        shop.run("llvm-objcopy-19 --wildcard -R '.ARM.exidx*' -R '.rel.ARM.exidx*' firmware.o");
        let args = "firmware.o -e reset --oformat binary --section-start .vectors=0x8000000 \
                    -Ttext=0x8000100 --section-start .rodata=0x8000800 -Tbss=0x20000000";
        shop.run(&format!("$cairn link {args} && ld.lld-19 {args} -o lld.out"));
        let image = shop.read("a.out");
        // The stack pointer, and then a Thumb address.
        assert_eq!((&image[..4], image[4] & 1), (&0x2000_1000u32.to_le_bytes()[..], 1));
        assert!(image == shop.read("lld.out"), "{flags}");
    }
}
