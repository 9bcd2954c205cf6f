//! The contents of `.plt` and `.got.plt`.

use super::patcher::Patcher;
use crate::elf::layout::{Image, Synthetic};
use crate::reloc::Template;
use crate::source::{Diagnostic, Error, ErrorKind};

pub fn code(patcher: &Patcher, out: &mut Vec<u8>) -> Result<(), Error> {
    let image = patcher.image;
    let start = image.layout.synthetic(Synthetic::Stubs);
    let add = |out: &mut Vec<u8>, template: &Template, offset: u64, target: u64| {
        out.resize(offset as usize, 0);
        let address = start + offset;
        if patcher.instantiate(template, address, target, out)? {
            return Ok(());
        }
        let message = format!("the stub at {address:#x} cannot reach its slot at {target:#x}");
        let problem = Diagnostic::new(message).help("place `.plt` and `.got` closer together");
        Err(problem.error(ErrorKind::Link))
    };
    let lazy = image.plan.tables.lazy_in_use();
    if let Some(lazy) = lazy {
        add(out, &lazy.header.template, 0, image.layout.synthetic(Synthetic::LazySlots))?;
    }
    for stub in &image.plan.tables.stubs {
        add(out, stub.template, stub.offset, image.stub_slot_address(stub.slot))?;
    }
    if let Some(lazy) = lazy
        && let Some(entry) = lazy.entry
    {
        for function in 0..lazy.functions.len() {
            let offset = lazy.first_target(function);
            add(out, &entry.template, offset, start)?;
            let index = function as u64 * u64::from(entry.scale);
            image.cx.store(&mut out[offset as usize + entry.index_at..][..4], index);
        }
    }
    Ok(())
}

pub fn lazy_slots(image: &Image, out: &mut Vec<u8>) {
    let Some(lazy) = &image.plan.tables.lazy else { return };
    let word = image.cx.machine.word() as usize;
    image.cx.append(out, image.layout.synthetic(Synthetic::Dynamic), word);
    out.resize(lazy.slot(0) as usize * word, 0);
    for function in 0..lazy.functions.len() {
        image.cx.append(
            out,
            image.layout.synthetic(Synthetic::Stubs) + lazy.first_target(function),
            word,
        );
    }
}
