//! A link that is described by ld's command line.

use std::ffi::OsString;
use std::io::Write;
use std::mem::take;
use std::num::NonZero;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};

use super::args::replay::{self, Argument};
use super::args::{
    self, Arguments, Discard, InputSpec, Kind, Linker, Mode, Settings, Strip, Wanted,
};
use super::host;
use super::pipeline::{usual_base, with_plan, with_writer, write_files};
use super::resolve::cross_references;
use super::support::Log;
use super::write::{self, Writer};
use crate::source::Diagnostic;
use crate::{Error, ErrorKind, Input, Options, Output, Stage, Stats};

/// A link as ld's arguments describe it. `docs/linking.md` lists the flags.
///
/// ```no_run
/// use cairn::elf::{Command, Mode};
///
/// let mut command = Command::new(Mode::Ld);
/// command.args(["-shared", "queue.o", "-soname", "libqueue.so.1", "-o", "libqueue.so"])?;
/// command.execute(&mut std::io::stdout(), &mut std::io::stderr())?;
/// # Ok::<(), cairn::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Command {
    mode: Mode,
    arguments: Arguments,
}

impl Command {
    /// A command with no arguments yet.
    pub fn new(mode: Mode) -> Self {
        let mut arguments = Arguments::default();
        let settings = &mut arguments.linker.settings;
        settings.may_open_files = true;
        settings.searches_system = mode == Mode::Ld;
        settings.entry_is_optional = mode == Mode::Ld;
        Self { mode, arguments }
    }

    /// Adds arguments. Response files are read now, and other files only by the link.
    pub fn args(
        &mut self,
        args: impl IntoIterator<Item = impl Into<OsString>>,
    ) -> Result<(), Error> {
        args::parse(&mut self.arguments, args.into_iter().map(Into::into).collect())
    }

    /// Adds arguments as ld takes them, with defaults from this process's environment.
    #[doc(hidden)]
    pub fn args_in_environment(&mut self, args: Vec<OsString>) -> Result<(), Error> {
        args::parse_in_environment(&mut self.arguments, args)
    }

    /// Whether messages are to have colour, if a flag says.
    #[doc(hidden)]
    pub fn has_colour(&self) -> Option<bool> {
        self.arguments.has_colour
    }

    /// Adds a file that is already open, after the arguments so far.
    pub fn input(&mut self, input: Input) {
        self.arguments.words.push(Argument::input(input.name()));
        self.arguments.add_input(Wanted::Opened(input));
    }

    /// The engine that runs the formulas, and its settings.
    pub fn options(&mut self) -> &mut Options {
        &mut self.arguments.linker.options
    }

    /// The most threads to use, if not one per core.
    #[doc(hidden)]
    pub fn threads(&mut self) -> &mut Option<NonZero<usize>> {
        &mut self.arguments.linker.threads
    }

    /// Promises that the process ends after this link, which then need not free its memory.
    #[doc(hidden)]
    pub fn free_nothing(&mut self) {
        self.arguments.linker.settings.frees_nothing = true;
    }

    /// Copies the arguments and the inputs to a new folder in `parent`, so that the link can be replayed.
    #[doc(hidden)]
    pub fn save(&self, parent: &Path) -> Result<(), Error> {
        if self.arguments.inputs.is_empty() {
            return Ok(());
        }
        replay::save(&self.words_for_ld(), self.output(), parent)
    }

    /// The arguments that make ld do the same, but for the output's name. They lack what [`Mode::Run`] adds.
    #[doc(hidden)]
    pub fn response_file(&self) -> Vec<u8> {
        let args = replay::without_output(&self.words_for_ld());
        args.iter().flat_map(|arg| replay::quoted(arg)).collect()
    }

    /// The files that the link reads, and any other argument that might name one.
    #[doc(hidden)]
    pub fn files(&self) -> Result<Vec<PathBuf>, Error> {
        let paths = |writer: &Writer| {
            Ok(writer.patcher.image.cx.arena.paths().map(Path::to_owned).collect())
        };
        let (mut files, _): (Vec<_>, _) = self.link_with(&Log::default(), paths)?;
        files.extend(self.arguments.words.iter().map(|word| word.value.clone().into()));
        files.extend(self.arguments.response_files.iter().cloned());
        Ok(files)
    }

    fn words_for_ld(&self) -> Vec<Argument> {
        let start =
            self.starts_static().then(|| Argument { flag: "static", ..Argument::input("-static") });
        start.into_iter().chain(self.arguments.words.iter().cloned()).collect()
    }

    fn starts_static(&self) -> bool {
        let Arguments { asks_for_dynamic, linker, .. } = &self.arguments;
        self.mode == Mode::Link && !asks_for_dynamic && !linker.settings.kind.is_pic()
    }

    /// Links to bytes, and writes no file.
    pub fn link(&self) -> Result<(Vec<u8>, Stats), Error> {
        self.link_with(&Log::default(), |writer| writer.to_bytes())
    }

    /// Writes the code of the kernel that applies this link's relocations, with each row's part
    /// under its name. It writes no other file.
    pub fn dump_kernel(&self, stage: Stage, mut out: impl Write) -> Result<(), Error> {
        let list = |writer: &Writer| write::kernel_listing(writer.patcher.image.plan, stage);
        let (listing, _) = self.link_with(&Log::default(), list)?;
        let written = out.write_all(&listing).and_then(|()| out.flush());
        written.map_err(|cause| Error::io("write the listing", &cause))
    }

    /// Does all that ld would. Reports such as `--trace` go to `stdout`, and warnings to `stderr`.
    /// If the link fails, no file changes.
    pub fn execute(&self, stdout: &mut dyn Write, stderr: &mut dyn Write) -> Result<(), Error> {
        let Arguments { shows_help, shows_version, stops_at_version, ref inputs, .. } =
            self.arguments;
        let name = if self.mode == Mode::Ld { "ld.cairn" } else { "cairn link" };
        if shows_help || stops_at_version || shows_version && inputs.is_empty() {
            let text = if shows_help { args::help(name) } else { args::version(&self.arguments)? };
            return writeln!(stdout, "{text}")
                .map_err(|cause| Error::io("write to standard output", &cause));
        }
        let log = Log::default();
        if shows_version {
            log.report_lines(&args::version(&self.arguments)?);
        }
        for warning in &self.arguments.warnings {
            log.warn(Diagnostic::new(warning));
        }
        let linked = self.link_with(&log, |writer| self.write_files(writer));
        // The status must tell whether there is an output, even if nobody is reading these.
        let _ = log.lines().try_for_each(|line| writeln!(stdout, "{line}"));
        if !self.arguments.linker.settings.hides_warnings {
            let has_colour = self.arguments.has_colour == Some(true);
            for warning in log.warnings() {
                let _ = writeln!(stderr, "{}", warning.render("warning", has_colour));
            }
        }
        let ((), stats) = linked?;
        if self.arguments.shows_stats {
            let _ = writeln!(stderr, "{stats}");
        }
        Ok(())
    }

    fn output(&self) -> &Path {
        self.arguments.output.as_deref().unwrap_or(Path::new("a.out"))
    }

    /// As in GNU ld, a `%` stands for the output's path, and a folder gets a file named after the output.
    fn map_path(&self, given: &Path) -> PathBuf {
        let output = self.output();
        let bytes = given.as_os_str().as_bytes();
        if let Some(at) = memchr::memchr(b'%', bytes) {
            let rest = if at + 1 == bytes.len() { b".map" } else { &bytes[at + 1..] };
            let path = [&bytes[..at], output.as_os_str().as_bytes(), rest].concat();
            OsString::from_vec(path).into()
        } else if given.is_dir() {
            given.join(output.file_name().unwrap_or_default()).with_added_extension("map")
        } else {
            given.into()
        }
    }

    fn write_files(&self, writer: &Writer) -> Result<(), Error> {
        let image = writer.patcher.image;
        let Arguments { map, prints_map, dependency_file, formulas, response_files, .. } =
            &self.arguments;
        let named = formulas.iter().chain(response_files).map(PathBuf::as_path);
        let read: Vec<_> = image.cx.arena.paths().chain(named).collect();
        let mut reports = Vec::new();
        let mut cross_references = match self.arguments.prints_cross_references {
            true => cross_references(image.link),
            false => String::new(),
        };
        if let Some(path) = map {
            let text = write::map(image) + &take(&mut cross_references);
            reports.push((Output::new(self.map_path(path), &read)?, text));
        }
        if let Some(path) = dependency_file {
            reports.push((Output::new(path, &read)?, write::make_rule(self.output(), &read)));
        }
        if *prints_map {
            image.cx.log.report_lines(&write::map(image));
        }
        if self.arguments.prints_memory_usage {
            // Only a script can declare regions, so the table has no rows.
            image.cx.log.report("Memory region         Used Size  Region Size  %age Used");
        }
        image.cx.log.report_lines(&cross_references);
        let reports: Vec<_> = reports.iter_mut().map(|(file, text)| (&*file, take(text))).collect();
        // An `Output` is refused if it is one of the inputs. That takes a system call for each, so threads
        // share them.
        let shares: Vec<_> = read.chunks(256).chain([&[][..]]).collect();
        let outputs = image.cx.workers.map(shares, |share| Output::new(self.output(), share));
        write_files(writer, &outputs.into_iter().collect::<Result<Vec<_>, _>>()?[0], &reports)
    }

    fn link_with<T>(
        &self,
        log: &Log,
        write: impl Fn(&Writer) -> Result<T, Error>,
    ) -> Result<(T, Stats), Error> {
        let (mut linker, mut inputs) = self.settle()?;
        let attempt = |linker: &Linker, inputs: &[InputSpec]| {
            with_plan(linker, inputs, log, None, |plan| {
                let usual = usual_base(plan).checked_next_multiple_of(plan.link.cx.page_size());
                let given = self.arguments.image_base.filter(|_| self.mode != Mode::Run);
                with_writer(plan, given.or(usual).unwrap_or(0), &write)
            })
        };
        if self.mode != Mode::Run {
            return attempt(&linker, &inputs);
        }
        // gcc's default is a PIE, but not all objects are compiled for one.
        inputs = host::as_program(&mut linker, inputs)?;
        linker.settings.kind = Kind::Pie;
        attempt(&linker, &inputs).or_else(|refusal| match refusal.kind() {
            ErrorKind::Link => {
                linker.settings.kind = Kind::Fixed;
                attempt(&linker, &inputs)
            }
            _ => Err(refusal),
        })
    }

    /// Fills in what depends on the command line as a whole.
    fn settle(&self) -> Result<(Linker, Vec<InputSpec>), Error> {
        let Arguments { mut linker, mut inputs, formulas, modifiers, .. } = self.arguments.clone();
        if inputs.is_empty() {
            let problem =
                Diagnostic::new("there are no input files").help("`--help` lists the flags");
            return Err(problem.error(ErrorKind::Usage));
        }
        let Settings { filtees, auxiliary_filtees, kind, .. } = &linker.settings;
        if *kind != Kind::Shared && !(filtees.is_empty() && auxiliary_filtees.is_empty()) {
            let problem = Diagnostic::new("only a shared library can be a filter");
            return Err(problem
                .help("pass -shared, or leave out -F and -f")
                .error(ErrorKind::Usage));
        }
        let open = |path: &PathBuf| {
            if path == "-" { Input::read("<stdin>", std::io::stdin()) } else { Input::open(path) }
        };
        linker.formulas = formulas.iter().map(open).collect::<Result<_, _>>()?;
        let settings = &mut linker.settings;
        let starts_static = self.starts_static();
        for input in &mut inputs {
            input.modifiers.is_static.get_or_insert(starts_static);
        }
        settings.is_static = modifiers.is_static.unwrap_or(starts_static);
        if settings.retained_symbols.is_some() {
            settings.strip = Strip::Nothing;
        }
        if settings.emits_records {
            if settings.strip == Strip::All || settings.retained_symbols.is_some() {
                let problem =
                    Diagnostic::new("--emit-relocs needs the symbols that another flag leaves out");
                return Err(problem
                    .help("leave out -s and --retain-symbols-file")
                    .error(ErrorKind::Usage));
            }
            // Some records, such as RISC-V's, mean nothing without the label that they name.
            settings.discard = Discard::None;
        }
        settings.output_name = self.output().file_name().unwrap_or_default().into();
        Ok((linker, inputs))
    }
}
