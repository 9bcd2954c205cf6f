//! Formulas for library users: evaluate one, or compile it and apply it to many records.

use std::cell::RefCell;
use std::io::Write;

use cairn_runtime::{Context, Memory, Stop, Traced};

use super::{Batch, Binding, Cause, Field, Kernel, RecordLayout, Row};
use crate::engine::{Standalone, Stats};
use crate::front::formula::{InputName, ParsedFormula, PatchSite, lower};
use crate::ir::{Builder, FuncId, Function, Line, Operand, Size, TrapKind, Type, write_lines};
use crate::options::{Endian, Options, Stage, Width};
use crate::source::{Diagnostic, Error, ErrorKind, Pos};

/// A relocation formula in Diablo's language, which `docs/formulas.md` defines.
///
/// ```
/// use cairn::{Endian, Formula, Options, Width};
///
/// let formula = Formula::parse(r"R00 P - \ l * w \ s0000 $", Width::W32, Endian::Little)?;
/// let mut bytes = [0; 8];
/// let inputs = [("R00", 0x1234), ("P", 0x1000)];
/// let result = formula.evaluate(&inputs, &mut bytes, 4, &Options::default())?;
/// assert_eq!((result.value, result.check), (0x234, 0));
/// assert_eq!(bytes, [0, 0, 0, 0, 0x34, 0x02, 0, 0]);
/// # Ok::<(), cairn::Error>(())
/// ```
#[derive(Debug)]
pub struct Formula {
    parsed: ParsedFormula,
    endian: Endian,
}

/// What one run of a formula gave.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Evaluation {
    /// The top of the stack at the first separator.
    pub value: u64,
    /// What `$` popped. Zero means success.
    pub check: u64,
    /// What was compiled for it.
    pub stats: Stats,
}

/// One operator that ran, and the stack that it left.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Step {
    /// The operator's text.
    pub operator: String,
    /// The top 16 values at most, the deepest first.
    pub stack: Vec<u64>,
    /// Whether there are deeper values than those.
    pub truncated: bool,
}

impl Formula {
    /// Checks the syntax of `text`.
    pub fn parse(text: &str, width: Width, endian: Endian) -> Result<Self, Error> {
        Ok(Self { parsed: ParsedFormula::new(text, width)?, endian })
    }

    /// Runs the formula on the site at offset `at` of `bytes`. Inputs are cut to the formula's
    /// width. A failed check is no error and does not undo stores; after an error, `bytes` are as
    /// they were.
    pub fn evaluate(
        &self,
        inputs: &[(&str, u64)],
        bytes: &mut [u8],
        at: u64,
        options: &Options,
    ) -> Result<Evaluation, Error> {
        evaluate(&self.parsed, self.endian, &named(inputs)?, bytes, at, options, None)
    }

    /// Like [`evaluate`](Self::evaluate), and passes `observe` each operator that completes.
    pub fn explain(
        &self,
        inputs: &[(&str, u64)],
        bytes: &mut [u8],
        at: u64,
        options: &Options,
        mut observe: impl FnMut(Step),
    ) -> Result<Evaluation, Error> {
        evaluate(&self.parsed, self.endian, &named(inputs)?, bytes, at, options, Some(&mut observe))
    }

    /// Writes the code that [`evaluate`](Self::evaluate) runs, with the operators beside it.
    ///
    /// ```
    /// use cairn::{Endian, Formula, Options, Stage, Width};
    ///
    /// let formula = Formula::parse(r"R00 P - \ l * w \ s0000 $", Width::W64, Endian::Little)?;
    /// let mut listing = Vec::new();
    /// formula.dump(Stage::Ir, &Options::default(), &mut listing)?;
    /// assert!(String::from_utf8_lossy(&listing).contains(" = sub "));
    /// # Ok::<(), cairn::Error>(())
    /// ```
    pub fn dump(&self, stage: Stage, options: &Options, mut out: impl Write) -> Result<(), Error> {
        let written = if stage == Stage::Source {
            writeln!(out, "{}", self.parsed.text())
        } else {
            let inputs = self.parsed.inputs();
            let function = translate(&self.parsed, self.endian, &inputs, false);
            let names: String = inputs.iter().map(|name| format!(", {name}")).collect();
            let text = format!("; (offset of the site{names}) -> (value, check)");
            let mut lines = vec![Line { text, pos: Pos::NONE }];
            lines.extend(Standalone::listing(function, "formula", stage, options)?);
            write_lines(lines, |pos| Some(self.parsed.operator_text(pos).into()), &mut out)
        };
        written.and_then(|()| out.flush()).map_err(|cause| Error::io("write the listing", &cause))
    }

    /// Prepares the formula for records that hold a site's offset and then the named `inputs`.
    /// `P`, unless it is named, is the site's address. Only the interpreter leaves it uncompiled.
    ///
    /// ```
    /// use cairn::{Endian, Formula, Options, Width};
    ///
    /// let formula = Formula::parse(r"R00 P - \ =k*v \ s0010> $", Width::W64, Endian::Big)?;
    /// let relocator = formula.compile(&["R00"], &Options::default())?;
    /// let mut bytes = [0; 4];
    /// relocator.apply(&mut bytes, 0x1000, &[0, 0x1105, 2, 0x2002])?;
    /// assert_eq!(bytes, [0x01, 0x05, 0x10, 0x00]);
    /// assert!(relocator.apply(&mut bytes, 0x1000, &[0, 0x20000]).is_err());
    /// # Ok::<(), cairn::Error>(())
    /// ```
    pub fn compile(&self, inputs: &[&str], options: &Options) -> Result<Relocator<'_>, Error> {
        let mut bindings = Vec::new();
        for (column, name) in (1..).zip(inputs) {
            bindings
                .push((input_name(name)?, Binding::Record(Field::unsigned(8 * column, Size::B8))));
        }
        bindings.push((input_name("P")?, Binding::Place));
        let record_len = 1 + inputs.len();
        let rows = [Row::only("formula", &self.parsed, bindings)];
        let kernel = Kernel::new(
            RecordLayout::plain(8 * record_len as u32, Size::B8),
            &rows,
            self.endian,
            u64::MAX,
            options,
        )?;
        Ok(Relocator { formula: &self.parsed, kernel, record_len })
    }
}

fn named(inputs: &[(&str, u64)]) -> Result<Vec<(InputName, u64)>, Error> {
    inputs.iter().map(|&(name, value)| Ok((input_name(name)?, value))).collect()
}

fn input_name(name: &str) -> Result<InputName, Error> {
    InputName::parse(name).ok_or_else(|| {
        Diagnostic::new(format!("`{name}` is not an input of formulas"))
            .help("the inputs are P, g, M00, and R, Z, S, A, T, U or u followed by two digits")
            .error(ErrorKind::Usage)
    })
}

/// `(offset, inputs...) -> (value, check)`. The inputs are parameters and not constants, so that the
/// engine does the work and not constant folding.
fn translate(
    formula: &ParsedFormula,
    endian: Endian,
    inputs: &[InputName],
    tracing: bool,
) -> Function {
    let word = crate::front::integer_type(formula.width);
    let mut ir = Builder::new(FuncId(0), vec![word; 2]);
    let offset = ir.param(Type::I64).into();
    let params: Vec<_> = inputs.iter().map(|_| Operand::Reg(ir.param(Type::I64))).collect();
    let input =
        |_: &mut Builder, name| Some(params[inputs.iter().position(|&input| input == name)?]);
    let site = PatchSite { offset, endian, input: &input, tracing, start: Pos(0) };
    let (mut ir, results) = lower(ir, formula, site);
    ir.ret(results.to_vec());
    ir.finish()
}

/// Runs `formula` once. See [`Formula::evaluate`] and [`Formula::explain`].
pub(crate) fn evaluate(
    formula: &ParsedFormula,
    endian: Endian,
    inputs: &[(InputName, u64)],
    bytes: &mut [u8],
    at: u64,
    options: &Options,
    observe: Option<&mut dyn FnMut(Step)>,
) -> Result<Evaluation, Error> {
    let mut values = vec![at];
    let mut set = Vec::new();
    for name in formula.inputs() {
        if let Some(&(_, value)) = inputs.iter().rfind(|(given, _)| *given == name) {
            values.push(value);
            set.push(name);
        }
    }
    let function = translate(formula, endian, &set, observe.is_some());
    let hot = (options.hot_threshold <= 1).then(|| "hot routine".into());
    let code = Standalone::new(function, "formula", hot, options)?;

    let mut patched = bytes.to_vec();
    let mut stack = vec![0; formula.stack_bytes()];
    // A trace reports the stack before an operator, which is what the one before it left.
    let tracer = observe.map(|observe| {
        let mut previous = None;
        RefCell::new(Box::new(move |traced: &Traced| {
            if let Some(done) = previous.replace(Pos(traced.position)) {
                observe(Step {
                    operator: formula.operator_text(done).into(),
                    stack: traced.cells(),
                    truncated: traced.is_truncated(),
                });
            }
        }) as cairn_runtime::Tracer)
    });
    values.resize(values.len().max(2), 0);
    let memory = Memory::for_relocation(&mut stack, &mut patched, &[], &[]);
    let stopped = code.run(&Context { memory, tracer, ..Context::default() }, &mut values)?;
    if let Some((Stop::Trap(kind, _), frames)) = stopped {
        let problem =
            describe_fault(formula, kind, frames.first().map_or(Pos::NONE, |&(_, pos)| pos));
        let buffer = format!("the site is at offset {at} of {} bytes", bytes.len());
        return Err(
            if kind == TrapKind::OutsideBuffer { problem.note(buffer) } else { problem }.into()
        );
    }
    bytes.copy_from_slice(&patched);
    Ok(Evaluation { value: values[0], check: values[1], stats: code.stats() })
}

/// The message for a formula that went wrong at `pos`.
pub(crate) fn describe_fault(formula: &ParsedFormula, kind: TrapKind, pos: Pos) -> Diagnostic {
    let message = match kind {
        TrapKind::InputNotSet => {
            let name = InputName::parse(formula.operator_text(pos));
            format!(
                "input `{}` is read but not set",
                name.map_or_else(String::new, |name| name.to_string())
            )
        }
        TrapKind::StackUnderflow => return formula.underflow(pos),
        _ => kind.to_string(),
    };
    formula.diagnostic(pos, message)
}

/// A [`Formula`] built into one loop over records. Threads may share it.
pub struct Relocator<'a> {
    formula: &'a ParsedFormula,
    kernel: Kernel,
    record_len: usize,
}

impl Relocator<'_> {
    /// Applies `records` in order to `bytes`, whose address is `address`. Each record is a site's
    /// offset and then its inputs. The first that fails ends the call, with an error of kind
    /// [`Link`](ErrorKind::Link) that gives its index; what was stored until then stays.
    pub fn apply(&self, bytes: &mut [u8], address: u64, records: &[u64]) -> Result<(), Error> {
        if !records.len().is_multiple_of(self.record_len) {
            let message =
                format!("{} values are not whole records of {}", records.len(), self.record_len);
            return Err(Diagnostic::new(message).error(ErrorKind::Usage));
        }
        let swapped: Vec<u64> = records
            .iter()
            .filter(|_| cfg!(target_endian = "big"))
            .map(|value| value.to_le())
            .collect();
        let records = bytemuck::cast_slice(if swapped.is_empty() { records } else { &swapped });
        let batch =
            Batch { records, symbols: &[], bytes, first_offset: 0, address, parameters: &[] };
        let Some((index, cause)) = self.kernel.apply(batch)? else { return Ok(()) };
        let problem = match cause {
            Cause::Fault(kind, pos) => {
                describe_fault(self.formula, kind, pos).note(format!("in record {index}"))
            }
            _ => Diagnostic::new(format!("record {index} fails the formula's check"))
                .with("formula", self.formula.text()),
        };
        Err(problem.error(ErrorKind::Link))
    }

    /// What was compiled, and how often it has been entered.
    pub fn stats(&self) -> Stats {
        self.kernel.stats()
    }
}
