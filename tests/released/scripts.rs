//! Every command and flag, the exit statuses, and the fields of JSON.

use std::process::Command;

/// Each line of `script` must succeed. `status N COMMAND...` tests a command's status.
pub fn run(script: &str) -> String {
    let folder = tempfile::tempdir().unwrap();
    let prelude = "set -eu; cairn() { \"$CAIRN\" \"$@\"; }; cp \"$STORED\"/* .
        status() { local got=0; \"${@:2}\" >/dev/null 2>&1 || got=$?; test $got = $1; }";
    let mut shell = Command::new("bash");
    shell.args(["-xc", &format!("{prelude}\n{script}")]).current_dir(&folder);
    shell.env("CAIRN", env!("CARGO_BIN_EXE_cairn"));
    shell.env("STORED", concat!(env!("CARGO_MANIFEST_DIR"), "/tests/released/stored"));
    let output = shell.output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn running() {
    let printed = run(r"
        cairn run sum64.m7 --base 0x8000 --engine interp --stats --trace -- 20 1
        cairn run sum32.m7 --word 32 --lang m7 --hot-threshold 1 --no-inline -- 1 2
        echo ': MAIN 3000000000 >d ;' | cairn run - --lang st --cell 64 --stack 1M --heap 1M --timeout 600
        cairn dump sum64.m7 --stage source > again.m7s
        cairn asm again.m7s --word 64 -o again.m7 && cmp again.m7 sum64.m7
        cairn gen --relocations 10 --seed 2 --word 64 --output big.m7
        status 0 cairn compare big.m7 --print-stack
        for stage in ir opt clif asm; do status 0 cairn dump big.m7 --stage $stage --no-inline; done
        status 0 cairn completions bash
        status 2 cairn run
        status 65 cairn run missing.st
        echo ': MAIN 0 1 / ;' > trap.st && status 70 cairn run trap.st
        echo 'GLOBAL _main, FUNC LABEL _main INT 3 STFVAL32 RET' > a.pf && status 3 cairn run a.pf
        status 1 cairn reloc 's0001 \ \ $' --explain --engine jit --stats");
    assert_eq!(printed, "42\n6\n3000000000");
}

#[test]
fn json() {
    let printed = run(r"
        cairn reloc --json 'R00 \ =l*w \ s0010> $' --set R00=0xbeef --bytes 0000000000 --at 1 --width 32 --endian big
        cairn bench sum64.m7 --json --repeat 2 --svg chart.svg -- 1 2 && test -s chart.svg");
    let values = serde_json::Deserializer::from_str(&printed).into_iter::<serde_json::Value>();
    let [reloc, bench] = &values.map(Result::unwrap).collect::<Vec<_>>()[..] else { panic!() };
    assert_eq!(
        [&reloc["value"], &reloc["after"], &reloc["check"]],
        ["0xbeef", "000000beef", "0x0"]
    );
    assert_eq!([&bench["repeats"], &bench["relocations"]], [2, 1]);
    assert!(bench["input"].to_string().contains("sum64.m7"));
    for (nth, name) in ["interp", "jit", "tiered"].into_iter().enumerate() {
        let engine = &bench["engines"][nth];
        assert_eq!(engine["engine"], name);
        assert!(
            ["relocations_per_second", "compiled", "speedup"]
                .iter()
                .all(|it| engine[it].is_number())
        );
        for phase in ["load", "link", "compile", "run", "total"] {
            let seconds = &engine[format!("{phase}_seconds")];
            assert!(["median", "min", "max"].iter().all(|it| seconds[it].is_number()));
        }
    }
}

#[test]
fn linking() {
    let printed = run(r#"
        echo '.globl go; go: mov $n, %edi; mov $60, %eax; syscall' | as -o go.o && ar rc libgo.a go.o
        cairn link -L . -l go -e go --defsym n=7 -Map map --image-base 0x800000 -static -nostdlib
        status 7 ./a.out && test -s map
        cairn link --library-path=. --library=:libgo.a --entry go --defsym=n=go+1 --output flat --Map=map \
            --oformat binary -Ttext=7c00 --section-start .data=9000 --formulas x86-64.txt --threads 2 \
            --max-image 1M --engine jit --stats --hot-threshold 5 --no-inline --start-group --end-group \
            --no-relax -no-pie
        od -An -tx1 -N3 flat
        status 0 cairn compare go.o -e go --defsym n=1
        status 0 cairn bench go.o -e go --defsym n=1 --repeat 1
        status 65 cairn link go.o
        status 2 cairn link --unheard-of go.o
        echo 'int main(int n, char **v) { return puts(v[1]), zlibVersion() ? 4 : 0; }' | gcc -w -xc -c - -o main.o
        status 4 cairn run main.o -lz --lang elf -- x
        cairn run main.o -l:libz.so.1 --engine interp -- hello || true"#);
    assert_eq!(printed, " bf 01 7c\nhello\n");
}
