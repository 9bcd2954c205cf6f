//! The flags that several commands share.

use std::ffi::OsString;
use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

pub use cairn::elf::{number, size};
use cairn::{Engine, Error, Input, Language, Options, Program, Rts, Run, Stage, Width};
use clap::builder::{PossibleValuesParser, TypedValueParser};

use crate::failure::Failure;
use crate::objects::Linking;

/// A parser for one of the named `values`. Clap suggests the nearest to a misspelt one.
pub fn one_of<T: Copy + Send + Sync + 'static>(
    values: &'static [(&'static str, T)],
) -> impl TypedValueParser<Value = T> {
    PossibleValuesParser::new(values.iter().map(|&(name, _)| name)).try_map(|chosen| {
        values
            .iter()
            .find(|(name, _)| *name == chosen)
            .map(|&(_, value)| value)
            .ok_or("not a choice")
    })
}

/// The stages that both programs and formulas have.
pub const CODE_STAGES: &[(&str, Stage); 4] =
    &[("ir", Stage::Ir), ("opt", Stage::Optimized), ("clif", Stage::Clif), ("asm", Stage::Asm)];

pub fn width() -> impl TypedValueParser<Value = Width> {
    one_of(&[("32", Width::W32), ("64", Width::W64)])
}

pub fn engine() -> impl TypedValueParser<Value = Engine> {
    one_of(&[("tiered", Engine::Tiered), ("interp", Engine::Interp), ("jit", Engine::Jit)])
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let positive =
        text.strip_suffix('s').unwrap_or(text).parse().ok().filter(|&seconds: &f64| seconds > 0.0);
    positive
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok())
        .ok_or("expected a positive number of seconds")
}

/// Reads a file, or standard input for `-`.
pub fn open(path: &Path) -> Result<Input, Error> {
    if path == "-" { Input::read("<stdin>", io::stdin()) } else { Input::open(path) }
}

/// The files, and how to read them.
#[derive(clap::Args)]
pub struct Files {
    /// Files of one language, or `-` for standard input
    #[arg(required = true, value_name = "FILE")]
    pub paths: Vec<PathBuf>,
    /// The language, where the extension does not tell it
    #[arg(long, value_parser = one_of(LANGUAGES), help_heading = "Languages")]
    lang: Option<Form>,
    /// Machine #7: bits per word
    #[arg(long, value_name = "BITS", default_value = "64", value_parser = width(), help_heading = "Languages")]
    word: Width,
    /// Machine #7: the word address to load at
    #[arg(long, value_name = "ADDRESS", default_value = "0x1000", value_parser = number, help_heading = "Languages")]
    base: u64,
    /// Stacker: bits per cell
    #[arg(long, value_name = "BITS", default_value = "32", value_parser = width(), help_heading = "Languages")]
    cell: Width,
    /// Postfix: the version of the runtime library [default: 6 if its names are imported, else 5]
    #[arg(long, value_name = "VERSION", value_parser = one_of(&[("5", Rts::V5), ("6", Rts::V6)]), help_heading = "Languages")]
    rts: Option<Rts>,
}

#[derive(Clone, Copy)]
enum Form {
    Program(Language),
    Elf,
}

const LANGUAGES: &[(&str, Form)] = &[
    ("elf", Form::Elf),
    ("m7", Form::Program(Language::Machine7)),
    ("m7s", Form::Program(Language::Machine7Source)),
    ("stacker", Form::Program(Language::Stacker)),
    ("st", Form::Program(Language::Stacker)),
    ("postfix", Form::Program(Language::Postfix)),
    ("pf", Form::Program(Language::Postfix)),
    ("asm", Form::Program(Language::Postfix)),
];

impl Files {
    pub fn open(&self) -> Result<Vec<Input>, Failure> {
        let open_nth = |(index, path): (usize, &PathBuf)| {
            let is_stray = index > 0 && path.extension().is_none() && !path.exists();
            open(path).map_err(if is_stray { Failure::StrayArgument } else { Failure::Refused })
        };
        self.paths.iter().enumerate().map(open_nth).collect()
    }

    /// Opens the files for a command that does not take ELF objects.
    pub fn open_program(&self, command: &str) -> Result<Vec<Input>, Failure> {
        let inputs = self.open()?;
        if self.are_elf(&inputs)? {
            return Err(Failure::Usage(format!(
                "`{command}` is for Machine #7, Stacker and Postfix, and not for ELF objects\n  \
                 help: `readelf -r` lists their relocations, `cairn rows` shows what each means, \
                 and `cairn link -M` reports their mistakes and where everything goes"
            )));
        }
        Ok(inputs)
    }

    /// Whether `inputs` are for the ELF linker. Their contents decide, unless `--lang` does.
    pub fn are_elf(&self, inputs: &[Input]) -> Result<bool, Failure> {
        // A library may be a script that names others.
        let is_library =
            |input: &Input| input.name().ends_with(".a") || input.name().ends_with(".so");
        let object =
            inputs.iter().find(|input| cairn::elf::is_linker_input(input) || is_library(input));
        let is_source = |input: &&Input| {
            let extension = Path::new(input.name()).extension().unwrap_or_default();
            let is_known =
                LANGUAGES[1..].iter().any(|(name, _)| extension.eq_ignore_ascii_case(name));
            is_known && !cairn::elf::is_linker_input(input)
        };
        match (self.lang, object, inputs.iter().find(is_source)) {
            (Some(Form::Elf), ..) => Ok(true),
            (_, Some(object), Some(source)) => Err(Failure::Unavailable(
                format!(
                    "{:?} and the ELF object {:?} cannot be mixed",
                    source.name(),
                    object.name()
                ),
                "ELF objects can be linked only with each other. For Postfix, the course's runtime is built in: \
                 give every other module as Postfix too",
            )),
            (form, object, _) => Ok(form.is_none() && object.is_some()),
        }
    }

    pub fn configure(&self, options: &mut Options) {
        let language =
            if let Some(Form::Program(language)) = self.lang { Some(language) } else { None };
        options.language = language;
        options.word = self.word;
        options.base = self.base;
        options.cell = self.cell;
        options.rts = self.rts;
    }
}

/// How code gets compiled.
#[derive(clap::Args)]
#[command(next_help_heading = "Compiler")]
pub struct Tuning {
    /// Calls or loop iterations after which the tiered engine compiles, and then not in the
    /// background [default: 4000]
    #[arg(long, value_name = "COUNT", value_parser = clap::value_parser!(u32).range(1..))]
    hot_threshold: Option<u32>,
    /// Do not inline calls
    #[arg(long)]
    no_inline: bool,
    /// Postfix: check bounds with instructions, and leave none to the hardware
    #[arg(long)]
    no_guard_pages: bool,
    /// Name compiled code for `perf`, in /tmp/perf-PID.map
    #[arg(long)]
    perf_map: bool,
}

impl Tuning {
    pub fn options(&self) -> Options {
        let mut options = Options::default();
        if let Some(threshold) = self.hot_threshold {
            options.hot_threshold = threshold;
            options.background = Some(false);
        }
        options.inline = !self.no_inline;
        options.guard_pages = !self.no_guard_pages;
        options.perf_map = self.perf_map;
        options
    }
}

/// A program and everything about running it, but the engine.
#[derive(clap::Args)]
pub struct Launch {
    #[command(flatten)]
    pub files: Files,
    /// Machine #7: end by printing the final stack
    #[arg(long, help_heading = "Languages")]
    print_stack: bool,
    /// Trap if the program runs longer than this
    #[arg(long, value_name = "SECONDS", value_parser = seconds, help_heading = "Limits")]
    pub timeout: Option<Duration>,
    /// The size of the program's stack
    #[arg(long, value_name = "SIZE", default_value = "64M", value_parser = |text: &str| size(text, 1), help_heading = "Limits")]
    stack: usize,
    /// How much the program may allocate
    #[arg(long, value_name = "SIZE", default_value = "1G", value_parser = |text: &str| size(text, 2), help_heading = "Limits")]
    heap: usize,
    /// The program's own arguments
    #[arg(last = true, value_name = "ARG")]
    pub args: Vec<OsString>,
    #[command(flatten)]
    tuning: Tuning,
    #[command(flatten)]
    pub linking: Linking,
}

impl Launch {
    pub fn options(&self, engine: Engine) -> Options {
        let mut options = self.tuning.options();
        self.files.configure(&mut options);
        options.engine = engine;
        options.print_stack = self.print_stack;
        options.timeout = self.timeout;
        options.stack_bytes = self.stack;
        options.heap_bytes = self.heap;
        options
    }

    /// A run of `program` with its arguments and this process's environment.
    pub fn prepare<'a>(&self, program: &'a Program) -> Run<'a> {
        program.run().args(self.arg_bytes()).env(std::env::vars_os())
    }

    pub fn arg_bytes(&self) -> impl Iterator<Item = &[u8]> {
        self.args.iter().map(|arg| arg.as_encoded_bytes())
    }
}
