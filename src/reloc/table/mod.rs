//! Reads formula tables, which `docs/formula-tables.md` defines.

mod condition;
mod declaration;
mod expand;
mod field;
mod merging;
mod operators;
mod reader;
mod row;
mod shorthand;
mod template;
mod text;

use include_dir::{Dir, include_dir};

use super::machine::Machine;
use crate::source::{Error, Input};
use reader::{CatalogEntry, Depth, read};

static BUILT_IN: Dir = include_dir!("$CARGO_MANIFEST_DIR/src/reloc/tables");

/// The machines that the built-in tables and the user's declare.
#[derive(Default)]
pub(crate) struct Catalog {
    entries: Vec<CatalogEntry>,
}

impl Catalog {
    /// Later tables win.
    pub fn new(tables: &[Input]) -> Result<Self, Error> {
        let mut entries = Vec::new();
        for file in BUILT_IN.files() {
            let table = Input::new(file.path().to_string_lossy(), file.contents());
            read(&mut entries, &table, Depth::Declarations)?;
            entries.last_mut().expect("a built-in table has a machine").unread = Some(table);
        }
        tables.iter().try_for_each(|table| read(&mut entries, table, Depth::Everything))?;
        Ok(Self { entries })
    }

    /// Each machine, so far without its rules.
    pub fn machines(&self) -> impl DoubleEndedIterator<Item = &Machine> + ExactSizeIterator {
        self.entries.iter().map(|entry| &entry.machine)
    }

    /// All their names, for a message.
    pub fn names(&self) -> String {
        reader::names(&self.entries)
    }

    /// The machine at `index` of [`machines`](Self::machines), with its rules.
    pub fn complete(mut self, index: usize) -> Result<Machine, Error> {
        self.entries.swap_remove(index).finish()
    }

    /// Every machine, with its rules.
    pub fn complete_all(self) -> Result<Vec<Machine>, Error> {
        self.entries.into_iter().map(CatalogEntry::finish).collect()
    }
}
