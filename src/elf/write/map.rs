//! The link map: where each output section, input section and symbol went.

use rustc_hash::FxHashMap;

use super::symtab::listed_in;
use crate::elf::ids::SectionId;
use crate::elf::layout::{Image, Member};
use crate::elf::resolve::Place;
use crate::elf::support::text;
use crate::source::printable;

pub fn map(image: &Image) -> String {
    let Image { link, layout, .. } = *image;
    let mut symbols: FxHashMap<SectionId, Vec<_>> = FxHashMap::default();
    for object in link.objects.keys() {
        listed_in(link, object, |listed| {
            let resolution = link.resolution(listed.key);
            if let Place::Section(home) = resolution.place {
                let address = image.locate(&resolution).address;
                symbols.entry(home).or_default().push((
                    address,
                    resolution.size,
                    listed.name(link),
                ));
            }
        });
    }
    let mut map =
        format!("{:>16} {:>10} Output section, input section, symbol\n", "Address", "Size");
    let mut line = |address: u64, size: u64, indent: usize, name: &str| {
        map += &format!("{address:16x} {size:10x} {:indent$}{}\n", "", printable(name));
    };
    for output in layout.sections.values().filter(|section| section.size > 0) {
        line(output.address, output.size, 0, &text(output.name));
        for (member, offset) in &output.members {
            let (size, file, name, inputs) = match member {
                Member::Input(id) => {
                    let input = link.section(*id);
                    (input.size, link.object(id.object).name.to_string(), input.name, vec![*id])
                }
                Member::Pool(index) => {
                    let pool = &layout.pools[*index];
                    (
                        pool.size(),
                        "<merged>".into(),
                        link.section(pool.splits[0].section).name,
                        pool.splits.iter().map(|split| split.section).collect(),
                    )
                }
                Member::Island(index) if layout.islands[*index].size == 0 => continue,
                Member::Island(_) => {
                    (layout.extent(link, *member).0, "<thunks>".into(), output.name, Vec::new())
                }
                _ => (layout.extent(link, *member).0, "<linker>".into(), output.name, Vec::new()),
            };
            line(output.address + offset, size, 4, &format!("{file}:({})", text(name)));
            let mut inside: Vec<_> =
                inputs.iter().filter_map(|id| symbols.remove(id)).flatten().collect();
            inside.sort_by_key(|&(address, ..)| address);
            for (address, size, name) in inside {
                line(address, size, 8, &link.cx.readable(name));
            }
        }
    }
    map
}
