//! Gathers what `cairn explore` shows: a program at every stage, and a run of it.

mod model;
mod recording;
mod source;

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::io::BufRead;
use std::time::Duration;

use cairn_runtime::Context;
pub use model::{Exploration, LineId, Pane, SourceRow, Step};
use recording::{Recording, TracedStep};
use source::Places;

use super::Program;
use super::listing::Lister;
use crate::front::{Invocation, Start};
use crate::ir::{FuncId, Line, Module, Unwind};
use crate::options::Stage;
use crate::options::{Engine, Options};
use crate::source::{Error, Input, Pos, printable};

/// A routine with more instructions is shown only as IR, since optimising it would make the page slow to write.
const MAX_OPTIMIZED: usize = 3000;

/// The default timeout, so that a program that never ends still gets a page.
const USUAL_TIMEOUT: Duration = Duration::from_secs(10);
/// With more rows than this in a pane, a browser is slow to open the page.
const MOST_ROWS: usize = 8000;
const MOST_FINDINGS: usize = 200;
/// In characters. A string literal may be far longer, and each step that runs it would repeat it.
const LONGEST_INSTRUCTION: usize = 80;

/// Loads and runs a program.
pub fn explore(
    inputs: &[Input],
    options: &Options,
    args: &[&[u8]],
    stdin: impl BufRead,
) -> Result<Exploration, Error> {
    let mut options = options.clone();
    options.engine = Engine::Tiered;
    // Compiling in line makes the same run give the same counts.
    options.background = Some(false);
    options.timeout.get_or_insert(USUAL_TIMEOUT);
    let program = Program::load(inputs, &options)?;
    let mut findings = super::check(inputs, &options)?;
    findings.retain(|finding| !finding.is_note());
    findings.truncate(MOST_FINDINGS);
    let recording = Recording::of(&program, args, stdin)?;

    let guest = &*program.guest;
    let mut places = Places::new(guest);
    let trap = recording
        .outcome
        .trap
        .as_ref()
        .map(|trap| (trap.message(), places.add(recording.outcome.pos)));
    let findings =
        findings.iter().map(|it| (it.to_string(), places.add_line(it.file(), it.line()))).collect();
    let step = |step: &TracedStep| Step {
        place: places.add(step.pos),
        instruction: abbreviated(&guest.instruction(step.pos)),
        stack: step.cells.iter().map(|&bits| guest.show_cell(bits)).collect(),
        is_truncated: step.is_truncated,
        printed: step.printed,
    };
    let steps = recording.steps.iter().map(step).collect();
    places.add_busiest_lines(&recording);
    let (mut panes, omitted_routines) = code_panes(&program, &recording, &mut places)?;
    places.add_all_lines_if_few();
    panes.extend(guest.object().map(|object| places.object_pane(object)));
    Ok(Exploration {
        status: recording.outcome.status,
        totals: recording.totals(),
        trap,
        findings,
        steps,
        omitted_routines,
        places: places.extents(),
        source: places.rows(&recording),
        panes,
        output: recording.output,
    })
}

fn abbreviated(instruction: &str) -> String {
    match instruction.char_indices().nth(LONGEST_INSTRUCTION) {
        Some((end, _)) => printable(&instruction[..end]) + "…",
        None => printable(instruction),
    }
}

/// The panes of IR and machine code, and how many routines did not fit in them.
fn code_panes(
    program: &Program,
    recording: &Recording,
    places: &mut Places,
) -> Result<(Vec<Pane>, usize), Error> {
    let Start { module, memory, .. } =
        program.guest.start(Invocation::default(), &program.options)?;
    let context = Context { memory, ..Context::default() };
    let unwind = Unwind::default();
    let mut lister = Lister::new(&*module, &context, &unwind, &program.options);
    let routines = by_interest(program, &*module, recording);
    let mut shown = Vec::new();
    let mut rows = [0; 3];
    for &(order, id) in &routines {
        if rows.iter().any(|&count| count >= MOST_ROWS) {
            break;
        }
        let stages = stages(&mut lister, id, &module.name(id));
        rows.iter_mut().zip(&stages).for_each(|(count, lines)| *count += lines.len());
        shown.push((order, stages));
    }
    shown.sort_by_key(|&(order, _)| order);
    let pane = |(stage, title): (usize, &'static str)| {
        let lines = shown.iter().flat_map(|(_, stages)| &stages[stage]);
        Pane { title, rows: lines.map(|line| (line.text.clone(), places.add(line.pos))).collect() }
    };
    let panes = ["IR", "Optimised IR", "Machine code"].into_iter().enumerate().map(pane).collect();
    Ok((panes, routines.len() - shown.len()))
}

/// The routines, each with its place in the program. Those in the trap's call chain come first,
/// and then those that ran the most instructions.
fn by_interest(
    program: &Program,
    module: &dyn Module,
    recording: &Recording,
) -> Vec<(usize, FuncId)> {
    let frames = recording.outcome.trap.iter().flat_map(|trap| trap.frames());
    let running: Vec<_> = frames.map(|frame| &frame.routine).collect();
    let mut routines: Vec<_> = module.routines().into_iter().enumerate().collect();
    let entry = |id| program.guest.entry(id).0;
    // An instruction belongs to the last routine that starts at or before it.
    let mut work: BTreeMap<u32, u64> = routines.iter().map(|&(_, id)| (entry(id), 0)).collect();
    for (pos, count) in &recording.counts {
        if let Some((_, total)) = work.range_mut(..=pos.0).next_back() {
            *total += count[0] + count[1];
        }
    }
    routines.sort_by_cached_key(|&(_, id)| {
        let work = work[&entry(id)];
        Reverse((work > 0 && running.contains(&&module.name(id)), work))
    });
    routines
}

/// A routine as IR, as optimised IR and as machine code.
fn stages(lister: &mut Lister, id: FuncId, name: &str) -> [Vec<Line>; 3] {
    let remark = |text: String| Line { text: printable(&text), pos: Pos::NONE };
    let plain = lister.functions(id, Stage::Ir);
    let is_huge = plain[0].size() > MAX_OPTIMIZED;
    let optimized = if is_huge { Vec::new() } else { lister.functions(id, Stage::Optimized) };
    [(plain, Stage::Ir), (optimized.clone(), Stage::Optimized), (optimized, Stage::Asm)].map(
        |(functions, stage)| {
            let listed = functions.into_iter().map(|function| lister.lines(function, stage));
            let mut lines: Vec<_> = listed
                .flat_map(|lines| lines.unwrap_or_else(|error| vec![remark(error.to_string())]))
                .collect();
            if lines.is_empty() {
                lines.push(remark(format!("{name} is so large that it is compiled in pieces")));
            } else if lines.len() > MOST_ROWS {
                let rest = lines.split_off(MOST_ROWS).len();
                lines.push(remark(format!("… and {rest} more lines")));
            }
            lines.push(remark(String::new()));
            lines
        },
    )
}
