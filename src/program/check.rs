//! Looking for mistakes without running.

use super::{language_of, link, one_file};
use crate::engine::Stats;
use crate::front::{machine7, postfix, stacker};
use crate::options::{Language, Options};
use crate::source::{Error, Finding, Input};

/// Loads `inputs`, which need no main routine, and gives their likely mistakes in order of place.
///
/// ```
/// use cairn::{Input, Options};
///
/// let source = Input::new("a.pf", "GLOBAL f, FUNC LABEL f\nSTART INT 2\nSTFVAL64 LEAVE RET");
/// let findings = cairn::check(&[source], &Options::default())?;
/// assert_eq!((findings[0].kind(), findings[0].line()), ("word-as-double", 2));
/// # Ok::<(), cairn::Error>(())
/// ```
pub fn check(inputs: &[Input], options: &Options) -> Result<Vec<Finding>, Error> {
    let (object, debug) = match language_of(inputs, options)? {
        Language::Postfix => return postfix::check(inputs, options),
        Language::Stacker => return stacker::check(inputs, options),
        Language::Machine7 => (one_file(inputs)?.clone(), None),
        Language::Machine7Source => {
            let source = one_file(inputs)?;
            let assembly = machine7::assemble_part(source, options.word)?;
            (Input::new(source.name(), assembly.bytes), Some(assembly.debug))
        }
    };
    Ok(machine7::check(&link::machine7::load(&object, debug, options, &mut Stats::default())?))
}
