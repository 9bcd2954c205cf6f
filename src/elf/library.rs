//! What a [`Linker`] does with inputs that the caller has opened.

use super::args::{Format, InputSpec, Linker};
use super::host::{Loaded, with_hosted_plan};
use super::pipeline::{usual_base, with_plan, with_writer, write_files};
use super::scan::Plan;
use super::support::Log;
use super::write::{self, Writer};
use crate::{Error, Input, Output, Stats};

impl Linker {
    /// Links objects and archives to bytes. It opens no file, and so refuses scripts and thin
    /// archives; a [`Command`](super::Command) takes those, and shared libraries.
    ///
    /// ```
    /// use cairn::{ErrorKind, Input, elf::Linker};
    ///
    /// let script = Input::new("libc.so", "GROUP ( libc.so.6 )");
    /// let refusal = Linker::default().link(&[script]).unwrap_err();
    /// assert_eq!(refusal.kind(), ErrorKind::Unsupported);
    /// ```
    pub fn link(&self, inputs: &[Input]) -> Result<(Vec<u8>, Stats), Error> {
        self.link_with(inputs, |writer| writer.to_bytes())
    }

    /// Links to a file, and perhaps writes a link map. If the link fails, neither file changes.
    pub fn link_to(
        &self,
        inputs: &[Input],
        output: &Output,
        map: Option<&Output>,
    ) -> Result<Stats, Error> {
        let write = |writer: &Writer| {
            let map = map.map(|file| (file, write::map(writer.patcher.image)));
            write_files(writer, output, map.as_slice())
        };
        self.link_with(inputs, write).map(|((), stats)| stats)
    }

    /// Links x86-64 objects into this process's memory, as [`Format::Hosted`] at an address of its
    /// own choosing. Nothing of them runs yet. [`Loaded`] lists how this differs from running
    /// an executable.
    ///
    /// ```no_run
    /// let program = cairn::elf::Linker::default().load(&[cairn::Input::open("main.o")?])?;
    /// // SAFETY: main.o is our own code, and this is the only thread.
    /// let status = unsafe { program.run(&[c"main".into()]) }?;
    /// std::process::exit(status);
    /// # Ok::<(), cairn::Error>(())
    /// ```
    pub fn load(&self, inputs: &[Input]) -> Result<Loaded, Error> {
        Loaded::new(self, opened(inputs))
    }

    pub(super) fn link_with<T>(
        &self,
        inputs: &[Input],
        write: impl FnOnce(&Writer) -> Result<T, Error>,
    ) -> Result<(T, Stats), Error> {
        let finish = |plan: &mut Plan| with_writer(plan, usual_base(plan), write);
        match self.format {
            Format::Hosted => with_hosted_plan(self, opened(inputs), finish),
            _ => with_plan(self, &opened(inputs), &Log::default(), None, finish),
        }
    }
}

fn opened(inputs: &[Input]) -> Vec<InputSpec> {
    inputs.iter().cloned().map(InputSpec::opened).collect()
}
