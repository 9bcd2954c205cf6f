//! cairn in the place of ld: its flags, and the links that it saves.

use super::run;

#[test]
fn a_saved_link_is_replayed() {
    let printed = run(r"
        cairn link @links/answer/args
        status 42 links/answer/output
        status 0 cairn compare @links/answer/args
        status 0 cairn bench @links/answer/args --repeat 1

        CAIRN_SAVE_LINKS=saved cairn link start.o libanswer.a -o again
        rm start.o libanswer.a
        cairn link @saved/again/args
        cmp again saved/again/output
        saved/again/output || echo $?");
    assert_eq!(printed, "42\n");
}

#[test]
fn a_compiler_uses_it_as_ld() {
    let printed = run(r#"
        linker=$(cairn install-ld bin)
        gcc -B "$linker" -shared -o libanswer.so.1 -Wl,-soname,libanswer.so.1,-z,noexecstack \
            -Wl,--whole-archive libanswer.a -Wl,--no-whole-archive,--version-script=versions
        nm -D --defined-only --format=just-symbols libanswer.so.1 | grep -e answer -e value
        echo 'int answer(void); int main(void) { return answer(); }' > main.c
        gcc -B "$linker" main.c libanswer.so.1 -o main -Wl,-rpath,"$PWD",--dependency-file=main.d
        status 42 ./main
        grep -q libanswer.so.1 main.d
        readelf -p .comment main | grep cairn > /dev/null
        "$linker"/ld --version | grep -o 'compatible with GNU linkers'
        status 65 "$linker"/ld start.o
        status 65 "$linker"/ld -r start.o"#);
    assert_eq!(printed, "answer@@V1\ncompatible with GNU linkers\n");
}

/// `--version` stops the command once its flags are parsed, so the values need not make a link.
#[test]
fn every_flag_is_accepted() {
    let printed = run(r"
        status 2 cairn link --unheard-of --version
        cairn link --push-state --pop-state \
            --static --Bstatic --dn --non_shared --Bdynamic --dy --call_shared --as-needed \
            --no-as-needed --whole-archive --no-whole-archive --target1-rel --target1-abs \
            --nostdlib --pie --pic-executable --no-pie --shared --Bshareable \
            --no-dynamic-linker --enable-new-dtags --disable-new-dtags --build-id \
            --eh-frame-hdr --no-eh-frame-hdr --gc-sections --no-gc-sections -s --strip-all \
            -S --strip-debug -x --discard-all -n --nmagic -E --export-dynamic \
            --no-export-dynamic --Bsymbolic --Bsymbolic-functions --Bno-symbolic \
            --allow-shlib-undefined --no-allow-shlib-undefined --noinhibit-exec \
            --allow-multiple-definition -M --print-map -t --trace --verbose \
            --print-gc-sections --fatal-warnings --no-fatal-warnings --stats -v -V --version \
            --help --no-inline --perf-map --start-group --end-group '-(' '-)' --sort-common \
            --color-diagnostics --demangle -X --discard-locals --EL --EB --relax --no-relax \
            --undefined-version --no-undefined-version --fix-cortex-a53-843419 \
            --fix-cortex-a53-835769 --pic-veneer --no-copy-dt-needed-entries --fix-cortex-a8 \
            --use-blx --long-plt --no-merge-exidx-entries --no-enum-size-warning \
            --no-wchar-size-warning --warn-common --warn-once --no-warn-rwx-segments \
            --no-color-diagnostics -g --no-demangle --no-keep-memory \
            --reduce-memory-overheads
        cairn link --version \
            -l a --library=a -L a --library-path=a --sysroot=a -u a --undefined=a \
            -m elf_x86_64 --target2=rel -T a --script=a -o a --output=a -e a --entry=a \
            --oformat=elf --dynamic-linker=a -I a --soname=a -h a --rpath=a -R a \
            --hash-style=gnu --init=a --fini=a --image-base=0x800000 \
            --Ttext-segment=0x800000 --section-start=.data=9000 --Ttext=9000 --Tdata=9000 \
            --Tbss=9000 --max-image=1G --defsym=a=1 --wrap=a --export-dynamic-symbol=a \
            --dynamic-list=a --version-script=a --exclude-libs=a \
            --unresolved-symbols=ignore-all --Map=a --dependency-file=a --formulas=a \
            --engine=jit --threads=1 --hot-threshold=1 --plugin=a --plugin-opt=a -O a \
            --rpath-link=a --compress-debug-sections=a --sort-section=a
        cairn link --version \
            -z relro -z norelro -z defs -z undefs -z text -z notext -z execstack \
            -z noexecstack -z muldefs -z origin -z nodelete -z nodlopen -z initfirst \
            -z interpose -z global -z stack-size=65536 -z max-page-size=4096 -z now -z lazy \
            -z separate-code -z noseparate-code -z nostart-stop-gc -z combreloc \
            -z pack-relative-relocs -z nopack-relative-relocs -z common-page-size=4096");
    assert!(printed.contains("compatible with GNU linkers"));
}
