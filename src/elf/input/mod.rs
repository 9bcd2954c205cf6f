//! The second phase: finds and opens the inputs, and learns the machine from them.
//!
//! The readers of each kind of file live here too. Objects are read only once `resolve` wants them.

mod archive;
mod attributes;
mod compression;
mod context;
mod family;
mod identify;
mod lexer;
mod note;
mod object;
mod open;
mod patterns;
mod read;
mod record;
mod refusal;
mod script;
mod search;
mod shared;
mod symbols;
mod thin;
mod unknown_machine;
mod version_script;

pub use archive::{Archive, Index};
pub use attributes::{
    AttributeValue, Attributes, are_for_old_core, flags_from_attributes, read_attributes,
};
pub use context::{ADDRESS_SPACE, Context};
pub use family::{Family, extends, is_orphan};
pub use identify::{FileKind, Identity};
pub use note::Note;
pub use object::{Cuts, FileName, Group, LinkWarning, Liveness, Object, Section, Signature};
pub use open::{File, open_all};
pub use patterns::{PatternSet, PatternStyle};
pub use read::{count_globals, read_object, read_symbols};
pub use record::{Record, RecordFormat};
pub use search::{configured_folders, find_dependency, open_script};
pub use shared::{SharedLibrary, SharedSymbol};
pub use symbols::{Symbol, SymbolPlace, SymbolSummary};
pub use unknown_machine::{draft_table, type_name};
pub use version_script::VersionScript;
