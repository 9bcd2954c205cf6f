//! Discards all but the first copy of each COMDAT group.
//!
//! Nothing outside a group should refer into it, but an object's own `.debug_macro` imports those of its
//! groups. Such references are led to the copy that is kept, as in GNU ld.

use cranelift_entity::PrimaryMap;
use rustc_hash::FxHashMap;

use super::mention::{Repeats, members};
use crate::elf::ids::{ObjectId, SectionId};
use crate::elf::input::{Context, Liveness, Object, Signature};

/// A `.debug_macro` section in a group.
struct Macros<'a> {
    signature: &'a [u8],
    section: SectionId,
    size: u64,
}

/// Gives each section that is [`Liveness::Replaced`], with the one that replaces it.
pub fn discard_repeats(
    cx: Context,
    objects: &mut PrimaryMap<ObjectId, Object>,
    repeats: Vec<Repeats>,
) -> Vec<(SectionId, SectionId)> {
    let found = cx.workers.map(objects.iter_mut().zip(repeats), |((id, object), repeats)| {
        discard_in(id, object, &repeats)
    });
    let mut first_copies = FxHashMap::default();
    let mut replacements = Vec::new();
    for Macros { signature, section, size } in found.into_iter().flatten() {
        let first = *first_copies.entry((signature, size)).or_insert(section);
        let liveness = if first == section { Liveness::Live } else { Liveness::Replaced };
        objects[section.object].sections[section.index].liveness = liveness;
        if first != section {
            replacements.push((section, first));
        }
    }
    replacements
}

fn discard_in<'a>(id: ObjectId, object: &mut Object<'a>, repeats: &Repeats) -> Vec<Macros<'a>> {
    let mut macros = Vec::new();
    let mut discarded = Vec::new();
    for (group_index, group) in std::mem::take(&mut object.groups) {
        let first = &object.sections[group.section];
        if !first.is_loaded() && first.name == b".debug_macro" {
            let signature = match group.signature {
                Signature::Global(symbol) => object.symbol_name(symbol),
                Signature::Name(name) => name,
            };
            let section = SectionId { object: id, index: group.section };
            macros.push(Macros { signature, section, size: first.size });
        }
        if repeats[group_index] {
            discarded.extend(members(&object.sections, &group));
        }
    }
    for member in discarded {
        object.sections[member].liveness = Liveness::Discarded;
    }
    macros
}
