//! `cairn reloc`

use cairn::{Endian, Engine, Formula, Step, Width};

use crate::failure::{DIFFERENCE, Failure, Status, print, tell};
use crate::flags::{self, Tuning, number, one_of};

/// Evaluate one relocation formula
#[derive(clap::Args)]
#[command(after_help = r"Example:
  cairn reloc 'R00 P - \ l * w \ s0000 $' --set R00=0x2000 --set P=0x1000 --bytes 00000000")]
pub struct Args {
    /// The formula; quote it for the shell
    formula: String,
    /// Bits per value
    #[arg(long, value_name = "BITS", default_value = "64", value_parser = flags::width())]
    width: Width,
    /// The byte order of loads and stores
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
    /// Print the result as JSON; an explanation then goes to stderr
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

pub fn execute(args: Args) -> Status {
    let bits = args.width.bits();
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
    let formula = Formula::parse(&args.formula, args.width, args.endian)?;
    let (mut options, mut bytes) = (args.tuning.options(), args.bytes.unwrap_or(Box::new([0; 8])));
    options.engine = args.engine;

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
    let (value, check) = (format!("{:#x}", result.value), format!("{:#x}", result.check));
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
