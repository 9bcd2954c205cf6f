//! Writes the merged `.sframe`.

use crate::elf::gc::{SFRAME_HEADER_SIZE, SFrame};
use crate::elf::layout::{Image, Synthetic};
use crate::source::{Diagnostic, Error, ErrorKind};

const IS_SORTED: u8 = 1;
/// With this flag, a function's address counts from its descriptor, and not from the section.
const IS_SELF_RELATIVE: u8 = 4;

pub fn write(image: &Image, table: &SFrame, out: &mut Vec<u8>) -> Result<(), Error> {
    let cx = image.cx;
    let start = image.layout.synthetic(Synthetic::SFrame);
    let mut functions: Vec<_> = (table.functions.iter())
        .map(|function| {
            (image.symbol(function.symbol).wrapping_add_signed(function.addend), function)
        })
        .collect();
    functions.sort_by_key(|&(address, _)| address);

    out.resize(SFRAME_HEADER_SIZE, 0);
    let mut rows: Vec<u8> = Vec::new();
    for &(address, function) in &functions {
        let at = out.len();
        let is_self_relative = table.preamble.flags & IS_SELF_RELATIVE != 0;
        let distance = address.wrapping_sub(start + if is_self_relative { at as u64 } else { 0 });
        if cx.is_64() && i32::try_from(distance as i64).is_err() {
            let message = format!("`.sframe` at {start:#x} cannot reach {address:#x}");
            return Err(Diagnostic::new(message)
                .help("assemble without --gsframe")
                .error(ErrorKind::Link));
        }
        out.extend(function.descriptor);
        cx.store(&mut out[at..][..4], distance);
        cx.store(&mut out[at + 8..][..4], rows.len() as u64);
        rows.extend(function.rows);
    }

    cx.store(&mut out[..2], 0xdee2);
    out[2] = table.preamble.version;
    out[3] = table.preamble.flags | IS_SORTED;
    out[4..7].copy_from_slice(&table.preamble.abi);
    let row_count = table.functions.iter().map(|function| function.row_count).sum();
    let [descriptors_at, rows_at] = [0, (out.len() - SFRAME_HEADER_SIZE) as u64];
    let words = [functions.len() as u64, row_count, rows.len() as u64, descriptors_at, rows_at];
    for (field, value) in out[8..SFRAME_HEADER_SIZE].chunks_mut(4).zip(words) {
        cx.store(field, value);
    }
    out.append(&mut rows);
    Ok(())
}
