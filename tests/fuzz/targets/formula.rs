#![no_main]

use cairn::{Endian, Engine, Formula};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let (text, width) = (String::from_utf8_lossy(bytes), cairn_fuzz::width_for(bytes));
    let endian = if bytes.len() % 4 < 2 { Endian::Little } else { Endian::Big };
    let Ok(formula) = Formula::parse(&text, width, endian).map_err(cairn_fuzz::message) else {
        return;
    };
    let [interpreted, compiled] = [Engine::Interp, Engine::Jit].map(|engine| {
        let mut buffer = *b"0123456789abcdef";
        let inputs = [("P", 0x1000), ("R00", u64::MAX - 7), ("A00", 4), ("S00", 0), ("U00", 1)];
        let result = formula.evaluate(&inputs, &mut buffer, 4, &cairn_fuzz::options(engine, width));
        (result.map(|result| (result.value, result.check)).map_err(cairn_fuzz::message), buffer)
    });
    assert_eq!(interpreted, compiled);
});
