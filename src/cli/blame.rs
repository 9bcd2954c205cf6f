//! Finds the part of cairn that makes an engine differ from the interpreter.

use cairn::optimizer_step_names;

use crate::failure::Failure;

/// Bisects the optimiser's steps. `differs(n)` runs the first `n` without the code generator, and
/// tells whether the result is wrong.
pub fn culprit(mut differs: impl FnMut(usize) -> Result<bool, Failure>) -> Result<String, Failure> {
    let names: Vec<_> = optimizer_step_names().collect();
    if !differs(names.len())? {
        return Ok(
            "the optimised IR gives the right result, so the code generator causes this".into()
        );
    }
    if differs(0)? {
        return Ok("no pass causes this, nor the code generator: it shows with neither".into());
    }
    let mut right = 0;
    let mut wrong = names.len();
    while wrong - right > 1 {
        let middle = right.midpoint(wrong);
        *if differs(middle)? { &mut wrong } else { &mut right } = middle;
    }
    let pass = names[right & !1];
    let within = if right % 2 == 0 { "" } else { "`simplify`, after " };
    Ok(format!("the first pass to cause this is {within}`{pass}`; see `cairn dump --after {pass}`"))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn blamed(first_wrong_step: usize) -> String {
        culprit(|steps| Ok(steps > first_wrong_step)).ok().unwrap()
    }

    #[test]
    fn the_first_wrong_step_is_named() {
        let hoist = optimizer_step_names().position(|name| name == "hoist").unwrap();
        assert!(blamed(0).contains("is `ssa`;"));
        assert!(blamed(hoist).ends_with("is `hoist`; see `cairn dump --after hoist`"));
        assert!(blamed(hoist + 1).contains("is `simplify`, after `hoist`;"));
        assert!(blamed(usize::MAX).contains("the code generator causes this"));
        assert!(culprit(|_| Ok(true)).ok().unwrap().starts_with("no pass"));
    }
}
