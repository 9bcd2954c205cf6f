//! The four phases of a run, each on its own: loading, relocating, compiling and running.

use std::hint::black_box;
use std::time::Duration;

use cairn::{Endian, Engine, Formula, Input, Options, Program, Stats, Width, machine7};
use criterion::{Criterion, Throughput, criterion_group, criterion_main};

const RELOCATIONS: u64 = 400_000;

/// Name, source and arguments of the programs that are compiled and run.
const PROGRAMS: [(&str, &str, &[&str]); 4] = [
    ("fib.st", include_str!("workloads/stacker/fib.st"), &["27"]),
    ("sieve.st", include_str!("workloads/stacker/sieve.st"), &["20"]),
    ("matmul.asm", include_str!("workloads/postfix/matmul.asm"), &["80", "2"]),
    ("quicksort.asm", include_str!("workloads/postfix/quicksort.asm"), &["20000", "1"]),
];

fn on(engine: Engine) -> Options {
    let mut options = Options::default();
    options.engine = engine;
    options
}

fn run(input: &Input, args: &[&str], engine: Engine) -> Stats {
    let program = Program::load(std::slice::from_ref(input), &on(engine)).expect("a valid program");
    let outcome = program.run().args(args).finish().expect("no stream fails");
    assert_eq!(outcome.status, 0, "{input:?} on {engine}");
    outcome.stats
}

/// Measures one phase as the library itself times it.
fn phase(measure: impl Fn() -> Duration) -> impl Fn(&mut criterion::Bencher) {
    move |bencher| bencher.iter_custom(|count| (0..count).map(|_| measure()).sum())
}

fn large_object() -> Input {
    Input::new(
        "large.m7",
        machine7::generate(RELOCATIONS, 1, Width::W64).expect("within the limit"),
    )
}

fn load(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("load");
    let object = large_object();
    group.throughput(Throughput::Bytes(object.bytes().len() as u64));
    group.bench_function(object.name(), phase(|| run(&object, &[], Engine::Tiered).load));
    for (name, source, _) in PROGRAMS {
        let inputs = [Input::new(name, source)];
        group.throughput(Throughput::Bytes(source.len() as u64));
        group.bench_function(name, |bencher| {
            bencher.iter(|| Program::load(&inputs, &Options::default()))
        });
    }
}

fn relocate(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("relocate");
    group.throughput(Throughput::Elements(RELOCATIONS));
    let formula =
        Formula::parse(r"R00 P - \ = l * w \ i80000000 + s0020 > $", Width::W64, Endian::Little)
            .expect("a valid formula");
    let records: Vec<_> =
        (0..RELOCATIONS).flat_map(|index| [4 * index, index * 7919 % 1_000_000]).collect();
    let (object, mut bytes) = (large_object(), vec![0; 4 * RELOCATIONS as usize]);
    for engine in [Engine::Interp, Engine::Jit] {
        let relocator = formula.compile(&["R00"], &on(engine)).expect("it compiles");
        group.bench_function(format!("pc32/{engine}"), |bencher| {
            bencher.iter(|| {
                relocator.apply(black_box(&mut bytes), 0x1000, &records).expect("all in range")
            });
        });
        group
            .bench_function(format!("machine7/{engine}"), phase(|| run(&object, &[], engine).link));
    }
}

fn compile_and_run(criterion: &mut Criterion) {
    for (name, source, args) in PROGRAMS {
        let input = Input::new(name, source);
        criterion.bench_function(
            &format!("compile/{name}"),
            phase(|| run(&input, args, Engine::Jit).compile),
        );
        for &engine in Engine::ALL {
            criterion.bench_function(
                &format!("run/{name}/{engine}"),
                phase(|| run(&input, args, engine).run),
            );
        }
    }
}

criterion_group! {
    name = phases;
    config = Criterion::default().sample_size(20).warm_up_time(Duration::from_millis(300)).measurement_time(Duration::from_secs(2));
    targets = load, relocate, compile_and_run
}
criterion_main!(phases);
