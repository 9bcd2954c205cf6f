//! `cairn reloc`

use std::io;
use std::path::PathBuf;

use cairn::browse::Tables;
use cairn::{Endian, Engine, Formula, Stage, Step, Width};

use crate::failure::{DIFFERENCE, Failure, Status, print, tell};
use crate::flags::{self, CODE_STAGES, Tuning, number, one_of};
use crate::rows;

const OPERATORS: &str = r"A formula is `compute \ write \ check $`, on a stack whose top is on the right:
  P g                  push the site's address; the GOT's
  Snn Ann Rnn Znn Tnn  push symbol, addend, target, size or offset nn (A is A00, t is T00, r is T01)
  Unn unn              push 1 if target or symbol nn is undefined
  M m                  replace the top by 1 if the target is Thumb code (M00); by 0
  shhhh i+8h I+16h     push a constant of 4, 8 or 16 hex digits
  + - _ & | ^ /        a+b, a-b, b-a, and, or, xor, unsigned a/b
  < > ~ #hh            shift left, shift right, invert, sign-extend from bit hh
  = * %                copy, drop, swap
  { }                  move the top to the bottom; the bottom to the top
  ? : !                if, else, end
  k l L                load 2, 4 or 8 bytes at the cursor, and move past them
  v w W                move back 2, 4 or 8 bytes, and store
  @ en                 add to the cursor; store as LEB128 in n bytes
  \ $                  end a part; end, with the check on top, which passes if it is 0

Examples:
  cairn reloc 'R00 P - \ l * w \ s0000 $' --set R00=0x2000 --set P=0x1000 --bytes 00000000
  cairn reloc --explain R_RISCV_JAL --set S00=0x2000 --set P=0x1000 --set A=0 --set u00=0
  cairn reloc --stage asm R_X86_64_PC32";

/// Evaluate one relocation formula, or show its code
#[derive(clap::Args)]
#[command(after_help = OPERATORS)]
pub struct Args {
    /// The formula, quoted for the shell; or the name of a row of a table
    formula: String,
    /// Look for the row in this table too
    #[arg(long, value_name = "FILE")]
    formulas: Vec<PathBuf>,
    /// The machine whose row is meant, if several have its name
    #[arg(long, value_name = "NAME")]
    machine: Option<String>,
    /// Bits per value; a row has those of its machine
    #[arg(long, value_name = "BITS", default_value = "64", value_parser = flags::width())]
    width: Width,
    /// The byte order of loads and stores; a row has that of its machine
    #[arg(long, default_value = "little", value_parser = one_of(&[("little", Endian::Little), ("big", Endian::Big)]))]
    endian: Endian,
    /// Give an input a value, which may be negative
    #[arg(long, value_name = "NAME=VALUE", value_parser = assignment)]
    set: Vec<(String, i128)>,
    /// The bytes to patch [default: eight zeros]
    #[arg(long, value_name = "HEX", value_parser = hex_bytes)]
    bytes: Option<Box<[u8]>>,
    /// The offset of the site in those bytes
    #[arg(long, value_name = "N", default_value = "0", value_parser = number)]
    at: u64,
    /// Show the stack after each operator
    #[arg(long)]
    explain: bool,
    /// Show the formula's code, and evaluate it only with --set, --bytes, --at, --explain, --json, --stats or --engine
    #[arg(long, value_parser = one_of(CODE_STAGES))]
    stage: Option<Stage>,
    /// Print the result as JSON; code and an explanation then go to stderr
    #[arg(long)]
    json: bool,
    /// What runs the formula
    #[arg(long, default_value = "tiered", value_parser = flags::engine())]
    engine: Engine,
    /// Report on stderr what was compiled
    #[arg(long)]
    stats: bool,
    #[command(flatten)]
    tuning: Tuning,
}

impl Args {
    fn asks_for_evaluation(&self) -> bool {
        let has_inputs = !self.set.is_empty() || self.bytes.is_some() || self.at != 0;
        let has_report = self.explain || self.json || self.stats;
        self.stage.is_none() || has_inputs || has_report || self.engine != Engine::default()
    }
}

fn assignment(text: &str) -> Result<(String, i128), String> {
    let (name, value) = text.split_once('=').ok_or("expected NAME=VALUE, such as P=0x1000")?;
    let (digits, sign) = value.strip_prefix('-').map_or((value, 1), |digits| (digits, -1));
    Ok((name.into(), sign * i128::from(number(digits)?)))
}

fn hex_bytes(text: &str) -> Result<Box<[u8]>, &'static str> {
    let digits: Option<Vec<_>> =
        text.chars().filter(|c| !c.is_whitespace()).map(|c| c.to_digit(16)).collect();
    let digits =
        digits.filter(|digits| digits.len() % 2 == 0).ok_or("expected two hex digits per byte")?;
    Ok(digits.chunks(2).map(|pair| (pair[0] << 4 | pair[1]) as u8).collect())
}

fn formula(args: &Args) -> Result<(Formula, Width), Failure> {
    let text = &args.formula;
    // Every formula has a `$`.
    if !text.contains('$') {
        let tables = Tables::new(&rows::open(&args.formulas)?)?;
        let is_row_like = text.starts_with("R_") && !text.contains([' ', '\\']);
        if is_row_like || args.machine.is_some() || tables.has_row(text) {
            return Ok(tables.formula(args.machine.as_deref(), text)?);
        }
    }
    Ok((Formula::parse(text, args.width, args.endian)?, args.width))
}

pub fn execute(args: Args) -> Status {
    let (formula, width) = formula(&args)?;
    let bits = width.bits();
    if let Some((name, _)) =
        args.set.iter().find(|(_, value)| !(-1 << (bits - 1)..1 << bits).contains(value))
    {
        return Err(Failure::Usage(format!(
            "the value of `{}` does not fit {bits} bits",
            name.escape_debug()
        )));
    }
    let inputs: Vec<_> =
        args.set.iter().map(|(name, value)| (name.as_str(), *value as u64)).collect();
    let mut options = args.tuning.options();
    options.engine = args.engine;
    if let Some(stage) = args.stage {
        let out: &mut dyn io::Write = if args.json { &mut io::stderr() } else { &mut io::stdout() };
        formula.dump(stage, &options, out).map_err(Failure::Interrupted)?;
    }
    if !args.asks_for_evaluation() {
        return Ok(0);
    }
    let mut bytes = args.bytes.unwrap_or(Box::new([0; 8]));

    let mut steps = Vec::new();
    let result = if args.explain {
        formula.explain(&inputs, &mut bytes, args.at, &options, |step| steps.push(step))
    } else {
        formula.evaluate(&inputs, &mut bytes, args.at, &options)
    };
    for Step { operator, stack, truncated, .. } in steps {
        let values: Vec<_> = stack.iter().map(|value| format!("{value:#x}")).collect();
        let line =
            format!("{operator:<18} [{}{}]", if truncated { "... " } else { "" }, values.join(" "));
        if args.json { tell(line) } else { print(line)? }
    }
    let result = result?;
    let value = format!("{:#x}", result.value);
    let check = format!("{:#x}", result.check);
    let after: String = bytes.iter().map(|byte| format!("{byte:02x}")).collect();
    if args.json {
        print(serde_json::json!({ "value": value, "after": after, "check": check }))?;
    } else {
        let verdict = if result.check == 0 { "passed" } else { "failed" };
        print(format_args!("value  {value}\nafter  {after}\ncheck  {check} ({verdict})"))?;
    }
    if args.stats {
        tell(&result.stats);
    }
    Ok(if result.check == 0 { 0 } else { DIFFERENCE })
}
