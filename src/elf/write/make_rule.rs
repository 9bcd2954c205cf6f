//! `--dependency-file`: what a build system needs in order to link again when a library changes.

use std::collections::BTreeSet;
use std::path::Path;

/// Each input is also a target without a recipe, so that make does not stop when one is deleted.
pub fn make_rule(output: &Path, inputs: &[&Path]) -> String {
    let escaped = |path: &Path| {
        path.to_string_lossy().replace(' ', "\\ ").replace('#', "\\#").replace('$', "$$")
    };
    let inputs: BTreeSet<_> = inputs.iter().copied().map(escaped).collect();
    let prerequisites: String = inputs.iter().map(|it| format!(" \\\n  {it}")).collect();
    let targets: String = inputs.iter().map(|it| format!("\n{it}:\n")).collect();
    format!("{}:{prerequisites}\n{targets}", escaped(output))
}
