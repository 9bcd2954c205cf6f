//! The link map: where each output section, input section and symbol went.

use rustc_hash::FxHashMap;

use super::addresses::Addresses;
use super::headers::listed_symbols;
use super::object::{Id, Place, text};
use crate::source::printable;

pub(super) fn map(addresses: Addresses) -> String {
    let link = &addresses.plan.link;
    let mut symbols: FxHashMap<Id, Vec<_>> = FxHashMap::default();
    for id in listed_symbols(addresses).0 {
        let section = match link.symbol(id).place {
            Place::Section(index) => Id { index: index as usize, ..id },
            Place::Synthetic(index) => Id { object: 0, index: index as usize },
            _ => continue,
        };
        symbols.entry(section).or_default().push((addresses.locate(id).0, id));
    }
    let mut map =
        format!("{:>16} {:>10} Output section, input section, symbol\n", "Address", "Size");
    let mut line = |address: u64, size: u64, indent: usize, name: &str| {
        map += &format!("{address:16x} {size:10x} {:indent$}{}\n", "", printable(name));
    };
    for output in &addresses.layout.sections {
        line(output.address, output.size, 0, &text(output.name));
        for &(id, offset) in &output.members {
            let file = if id.object == 0 { "<linker>" } else { &link.objects[id.object].name };
            let input = link.section(id);
            line(output.address + offset, input.size, 4, &format!("{file}:({})", text(input.name)));
            let mut symbols = symbols.remove(&id).unwrap_or_default();
            symbols.sort_unstable();
            for (address, id) in symbols {
                line(address, link.symbol(id).size, 8, &text(link.symbol(id).name));
            }
        }
    }
    map
}
