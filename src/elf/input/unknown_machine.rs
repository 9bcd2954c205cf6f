//! Tells what objects need of a machine that no table describes.

use std::collections::BTreeSet;
use std::fmt::Write;

use object::read::archive::ArchiveFile;
use object::read::elf::{FileHeader, Rel, Rela, SectionHeader};
use object::{Endianness, elf};

use super::identify::{FileKind, Identity};
use super::refusal::{Budget, Refusal};
use crate::options::{Endian, Width};
use crate::reloc::Catalog;
use crate::source::{Diagnostic, Error, ErrorKind, Input};

/// A message lists no more types than this.
const MOST_LISTED: usize = 24;

/// The relocation records of some objects.
#[derive(Default)]
struct RelocationSurvey {
    types: BTreeSet<u32>,
    has_rel: bool,
}

impl RelocationSurvey {
    /// What cannot be read is left out. An archive counts only if there is no object.
    fn of<'a>(identity: Identity, inputs: impl Iterator<Item = &'a Input>) -> Self {
        let (archives, objects): (Vec<_>, Vec<_>) =
            inputs.map(Input::bytes).partition(|&bytes| FileKind::of(bytes) == FileKind::Archive);
        let members = archives.into_iter().filter(|_| objects.is_empty()).flat_map(|bytes| {
            let members = ArchiveFile::parse(bytes).into_iter().flat_map(|it| it.members());
            members.map_while(Result::ok).filter_map(move |member| member.data(bytes).ok())
        });
        let mut survey = Self::default();
        for bytes in objects.iter().copied().chain(members) {
            if Identity::of(bytes) == Some(identity) && FileKind::of(bytes) == FileKind::Object {
                let _ = match identity.width {
                    Width::W32 => survey.add::<elf::FileHeader32<_>>(bytes),
                    Width::W64 => survey.add::<elf::FileHeader64<_>>(bytes),
                };
            }
        }
        survey
    }

    fn add<H: FileHeader<Endian = Endianness>>(&mut self, bytes: &[u8]) -> Result<(), Refusal> {
        let header = H::parse(bytes)?;
        let endian = header.endian()?;
        let mut budget = Budget::for_sections(bytes);
        for section in header.section_headers(endian, bytes)? {
            budget.spend(section.data(endian, bytes)?)?;
            if let Some((records, _)) = section.rel(endian, bytes)? {
                self.types.extend(records.iter().map(|record| record.r_type(endian).0));
                self.has_rel = true;
            } else if let Some((records, _)) = section.rela(endian, bytes)? {
                self.types.extend(
                    records
                        .iter()
                        .map(|record| record.r_type(endian, header.is_mips64el(endian)).0),
                );
            }
        }
        Ok(())
    }
}

/// The usual name of a relocation type, if it has one.
pub fn type_name(machine: u16, kind: u32) -> Option<&'static str> {
    elf::machine_names(elf::Machine(machine)).r.name(elf::RelocationType(kind))
}

/// The refusal of the first of `inputs` that is for this machine.
pub fn unknown_machine(identity: Identity, inputs: &[&Input], catalog: &Catalog) -> Error {
    let RelocationSurvey { types, has_rel } =
        RelocationSurvey::of(identity, inputs.iter().copied());
    let mut problem = Diagnostic::new(format!("{identity} is not supported"));
    if let Some(input) = inputs.iter().find(|input| Identity::of(input.bytes()) == Some(identity)) {
        problem = problem.at(input.name());
    }
    if !types.is_empty() {
        let named =
            types.iter().take(MOST_LISTED).map(|&kind| match type_name(identity.number, kind) {
                Some(name) => format!("{name} ({kind})"),
                None => kind.to_string(),
            });
        let mut list = named.collect::<Vec<_>>().join(", ");
        if types.len() > MOST_LISTED {
            let _ = write!(list, " and {} more", types.len() - MOST_LISTED);
        }
        let records = if has_rel { "REL" } else { "RELA" };
        problem = problem.note(format!("the input has {records} records of the types {list}"));
    }
    if let Some(machine) = catalog.machines().rfind(|it| it.number == identity.number) {
        let name = &machine.name;
        problem = problem.note(format!("{name} has this number, but another class or byte order"));
    }
    problem
        .note(format!("the known machines are {}", catalog.names()))
        .help("describe it in a table, and pass that with --formulas; `cairn rows --new OBJECT...` starts one")
        .error(ErrorKind::Unsupported)
}

/// The declarations of the objects' machine, and a row to fill in for each type that they use.
pub fn draft_table(inputs: &[Input]) -> Result<String, Error> {
    let identities = inputs.iter().map(|input| {
        let refusal = || Refusal::malformed("neither an ELF file nor an archive of them");
        Identity::of(input.bytes()).ok_or_else(|| refusal().of(input.name()))
    });
    let identities = identities.collect::<Result<Vec<_>, _>>()?;
    let Some(&identity) =
        identities.first().filter(|first| identities.iter().all(|it| it == *first))
    else {
        return Err(
            Diagnostic::new("the objects must all be for one machine").error(ErrorKind::Usage)
        );
    };
    let RelocationSurvey { types, has_rel } = RelocationSurvey::of(identity, inputs.iter());
    let Identity { number, width, endian } = identity;
    let usual_name = elf::Machine(number).name().and_then(|name| name.strip_prefix("EM_"));
    let name = usual_name
        .map_or("mine".into(), |name| format!("{}-{}", name.to_lowercase(), width.bits()));
    let order = if endian == Endian::Big { "big" } else { "little" };
    let records = if has_rel { "rel" } else { "rela" };
    let mut text = format!(
        "cairn-formulas 2\nmachine {name}\nnumber      {number}\nclass       {}\nbyte-order  {order}\n\
         records     {records}\npage-size   0x10000  # a guess: the largest page, or 1 if there are none\n\n\
         # Correct each row by the machine's psABI, and then remove its `#`.",
        width.bits()
    );
    let addend = if has_rel { "(get 32)" } else { "A00" };
    for kind in types {
        let name = type_name(number, kind).map_or(format!("R_TYPE_{kind}"), Into::into);
        let _ = write!(text, "\n# {kind} {name}  -  any  S00 {addend} + \\ (put 32) \\ (check) $");
    }
    Ok(text)
}
