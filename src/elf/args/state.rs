//! What ld's flags act on.

use std::ffi::OsStr;
use std::path::PathBuf;

use super::linker::Linker;
use super::replay::Argument;
use super::settings::{InputSpec, Modifiers, Wanted};

#[derive(Clone, Debug, Default)]
pub struct Arguments {
    pub linker: Linker,
    pub inputs: Vec<InputSpec>,
    /// All that was given, with response files written out.
    pub words: Vec<Argument>,
    pub output: Option<PathBuf>,
    pub map: Option<PathBuf>,
    pub prints_map: bool,
    pub prints_cross_references: bool,
    pub prints_memory_usage: bool,
    pub dependency_file: Option<PathBuf>,
    pub formulas: Vec<PathBuf>,
    pub response_files: Vec<PathBuf>,
    pub image_base: Option<u64>,
    /// Whether some flag shows that the caller expects shared libraries to be used.
    pub asks_for_dynamic: bool,
    pub shows_help: bool,
    pub shows_version: bool,
    /// `--version` ends the run, where `-v` goes on to link.
    pub stops_at_version: bool,
    pub shows_machines: bool,
    pub shows_stats: bool,
    /// `None` leaves it to the terminal.
    pub has_colour: Option<bool>,
    /// The link gives these when it runs.
    pub warnings: Vec<String>,
    pub modifiers: Modifiers,
    pub saved_modifiers: Vec<Modifiers>,
}

impl Arguments {
    pub fn add_path(&mut self, path: &OsStr) {
        self.words.push(Argument::input(path));
        self.add_input(Wanted::Path(path.into()));
    }

    pub fn add_symbols_of(&mut self, path: &OsStr) {
        let modifiers = Modifiers { gives_only_symbols: true, ..self.modifiers };
        self.inputs.push(InputSpec { wanted: Wanted::Path(path.into()), modifiers });
    }

    pub fn add_input(&mut self, wanted: Wanted) {
        self.inputs.push(InputSpec { wanted, modifiers: self.modifiers });
    }
}
