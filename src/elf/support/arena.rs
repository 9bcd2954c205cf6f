//! Owns all bytes that a link borrows, so that the phases can pass plain slices around.

use std::path::{Path, PathBuf};

use crate::source::{Error, Input};

#[derive(Default)]
pub struct Arena {
    inputs: boxcar::Vec<Input>,
    paths: boxcar::Vec<PathBuf>,
    buffers: boxcar::Vec<Vec<u8>>,
}

impl Arena {
    pub fn open(&self, path: &Path) -> Result<&Input, Error> {
        Ok(self.keep_file(path, Input::open_for_link(path)?))
    }

    pub fn keep_file(&self, path: &Path, input: Input) -> &Input {
        self.paths.push(path.into());
        self.keep_input(input)
    }

    pub fn keep_input(&self, input: Input) -> &Input {
        &self.inputs[self.inputs.push(input)]
    }

    pub fn keep(&self, bytes: Vec<u8>) -> &[u8] {
        &self.buffers[self.buffers.push(bytes)]
    }

    pub fn inputs(&self) -> impl Iterator<Item = &Input> {
        self.inputs.iter().map(|(_, input)| input)
    }

    /// The files that have been opened.
    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        self.paths.iter().map(|(_, path)| path.as_path())
    }
}
