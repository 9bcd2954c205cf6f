//! `cairn link`

use std::ffi::OsString;
use std::path::PathBuf;

use cairn::elf::Format;
use cairn::{Engine, Output};

use crate::failure::{Failure, Status, tell};
use crate::flags::{self, Tuning};
use crate::objects::Linking;

/// Link ELF objects and archives into a static executable
#[derive(clap::Args)]
#[command(after_help = "Example:\n  cairn link start.o main.o -L lib -l util -o main")]
pub struct Args {
    /// ELF objects and archives
    #[arg(required_unless_present = "libraries", value_name = "OBJECT")]
    objects: Vec<PathBuf>,
    /// The file to write
    #[arg(short, long, value_name = "OUT", default_value = "a.out")]
    output: PathBuf,
    /// Write where each section and symbol went; also spelt -Map
    #[arg(long = "Map", value_name = "FILE")]
    map: Option<PathBuf>,
    /// What to make
    #[arg(long, value_name = "FORMAT", default_value = "elf")]
    #[arg(value_parser = flags::one_of(&[("elf", Format::Executable), ("binary", Format::Binary)]))]
    oformat: Format,
    /// What runs the formulas
    #[arg(long, default_value = "tiered", value_parser = flags::engine())]
    engine: Engine,
    /// Report on stderr what was compiled, why, and how long each phase took
    #[arg(long)]
    stats: bool,
    #[command(flatten)]
    linking: Linking,
    #[command(flatten)]
    tuning: Tuning,
    #[command(flatten)]
    from_ld: FromLd,
}

/// Flags of ld that ask for what cairn always does, or for what it never does.
#[derive(clap::Args)]
struct FromLd {
    #[arg(long = "static", hide = true, action = clap::ArgAction::Count)]
    #[arg(aliases = ["no-relax", "no-pie", "nostdlib", "start-group", "end-group"])]
    _as_always: u8,
    #[arg(long, hide = true, alias = "pie")]
    shared: bool,
    #[arg(short = 'T', long, hide = true)]
    script: Option<PathBuf>,
}

/// Gives a second dash to the long flags that ld spells with one.
pub fn respell(arg: OsString) -> OsString {
    let Some(text) = arg.to_str() else {
        let is_map = arg.as_encoded_bytes().starts_with(b"-Map=");
        return if is_map { ["-".into(), arg].into_iter().collect() } else { arg };
    };
    match text.split_once('=').unwrap_or((text, "")) {
        ("-Map" | "-static" | "-shared" | "-pie" | "-no-pie" | "-nostdlib", _) => {
            format!("-{text}").into()
        }
        (flag @ ("-Ttext" | "-Tdata" | "-Tbss"), address) => {
            format!("--section-start=.{}={address}", &flag[2..]).into()
        }
        _ => arg,
    }
}

pub fn execute(args: Args) -> Status {
    let Args { objects, output, map, oformat, engine, stats, linking, tuning, from_ld } = args;
    if from_ld.shared {
        let what = "shared-library and position-independent output are not supported";
        return Err(Failure::Unavailable(what.into(), "link a static executable, or use ld"));
    }
    if from_ld.script.is_some() {
        let instead = "place sections with --section-start, and define symbols with --defsym";
        return Err(Failure::Unavailable("linker scripts are not supported".into(), instead));
    }
    let mut linker = linking.linker(tuning.options())?;
    (linker.options.engine, linker.format) = (engine, oformat);
    let paths = [objects, linking.archives()?].concat();
    let inputs = paths.iter().map(|path| flags::open(path)).collect::<Result<Vec<_>, _>>()?;
    let read: Vec<_> = paths.iter().chain(&linking.formulas).collect();
    let map = map.map(|map| Output::new(map, &read)).transpose()?;
    let report = linker.link_to(&inputs, &Output::new(output, &read)?, map.as_ref())?;
    if stats {
        tell(report);
    }
    Ok(0)
}
