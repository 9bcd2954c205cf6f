//! The relocation kernel on a compiler's mix of x86-64 types, beside a hand-coded `match` that
//! reads the same records and makes the same checks.

use cairn::elf::{Address, Linker, kernel_bench};
use cairn::{Engine, Input};
use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use object::elf::{self, Rela64};
use object::write::{Object, Relocation, Symbol, SymbolSection};
use object::{LittleEndian as Le, Object as _, ObjectSection, ObjectSymbol};

const RECORDS: u64 = 200_000;
const TEXT: u64 = 0x40_1000;

fn object() -> Vec<u8> {
    let (format, machine) = (object::BinaryFormat::Elf, object::Architecture::X86_64);
    let mut object = Object::new(format, machine, object::Endianness::Little);
    let text = object.section_id(object::write::StandardSection::Text);
    object.append_section_data(text, &vec![0; 8 * RECORDS as usize], 8);
    let mut random = fastrand::Rng::with_seed(1);
    let symbols: Vec<_> = (0..20_000)
        .map(|n| {
            object.add_symbol(Symbol {
                name: format!("s{n}").into(),
                value: random.u64(..1 << 30),
                size: 0,
                kind: object::SymbolKind::Data,
                scope: object::SymbolScope::Linkage,
                weak: false,
                section: SymbolSection::Absolute,
                flags: object::SymbolFlags::None,
            })
        })
        .collect();
    for offset in (0..RECORDS).map(|n| 8 * n) {
        let r_type = match random.u32(..100) {
            0..40 => elf::R_X86_64_PLT32,
            40..68 => elf::R_X86_64_PC32,
            68..87 => elf::R_X86_64_64,
            87..96 => elf::R_X86_64_32,
            _ => elf::R_X86_64_32S,
        };
        let (symbol, flags) =
            (symbols[random.usize(..symbols.len())], object::RelocationFlags::Elf { r_type });
        object
            .add_relocation(text, Relocation { offset, symbol, addend: random.i64(0..64), flags })
            .unwrap();
    }
    object.write().unwrap()
}

fn by_hand(records: &[Rela64<Le>], symbols: &[u64], bytes: &mut [u8]) -> Option<()> {
    for record in records {
        let offset = record.r_offset.get(Le);
        let symbol = symbols.get(record.r_sym(Le, false) as usize)?;
        let value = symbol.wrapping_add_signed(record.r_addend.get(Le));
        let site = bytes.get_mut(offset as usize..)?;
        match record.r_type(Le, false) {
            elf::R_X86_64_PC32 | elf::R_X86_64_PLT32 => {
                let distance = value.wrapping_sub(TEXT + offset) as i64;
                *site.first_chunk_mut()? = i32::try_from(distance).ok()?.to_le_bytes();
            }
            elf::R_X86_64_64 => *site.first_chunk_mut()? = value.to_le_bytes(),
            elf::R_X86_64_32 => *site.first_chunk_mut()? = u32::try_from(value).ok()?.to_le_bytes(),
            elf::R_X86_64_32S => {
                *site.first_chunk_mut()? = i32::try_from(value as i64).ok()?.to_le_bytes()
            }
            _ => return None,
        }
    }
    Some(())
}

fn kernel(criterion: &mut Criterion) {
    let input = Input::new("mixed.o", object());
    let file = object::File::parse(input.bytes()).unwrap();
    let [text, records] = [".text", ".rela.text"].map(|name| file.section_by_name(name).unwrap());
    let records = object::slice_from_all_bytes(records.data().unwrap()).unwrap();
    let symbols: Vec<_> = [0].into_iter().chain(file.symbols().map(|it| it.address())).collect();

    let mut group = criterion.benchmark_group("kernel");
    group.throughput(Throughput::Elements(RECORDS));
    let mut expected = text.data().unwrap().to_vec();
    by_hand(records, &symbols, &mut expected).unwrap();
    group.bench_function("rust", |bencher| {
        bencher.iter(|| by_hand(records, &symbols, &mut expected))
    });
    for engine in [Engine::Jit, Engine::Interp] {
        let mut linker = Linker::default();
        (linker.options.engine, linker.entry) = (engine, Some(Address::Absolute(TEXT)));
        let stats = kernel_bench::with_kernel(&linker, input.clone(), |relocate| {
            let mut bytes = text.data().unwrap().to_vec();
            assert!(relocate(&mut bytes) && bytes == expected, "{engine} gives other bytes");
            group.bench_function(engine.to_string(), |bencher| {
                bencher.iter(|| relocate(&mut bytes))
            });
        });
        assert_eq!(stats.unwrap().native_entries > 0, engine == Engine::Jit);
    }
}

criterion_group!(benches, kernel);
criterion_main!(benches);
