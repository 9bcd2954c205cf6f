//! Holds an output's form against lld's, by what `readelf` and `eu-elflint` have to say of each.

use std::collections::BTreeSet;

use crate::workshop::Workshop;

/// The kinds of complaint, without the numbers and the names of the case.
fn complaints(shop: &Workshop, file: &str) -> BTreeSet<String> {
    let command =
        format!("readelf -aW {file} 2>&1 >/dev/null; eu-elflint --gnu-ld --quiet {file} 2>&1");
    let kind = |line: &str| {
        let outside_names = line.split(['\'', '(', ')']).step_by(2).collect::<String>();
        outside_names.replace(|c: char| c.is_ascii_digit() || c == ' ', "")
    };
    shop.outcome(&command).0.lines().map(kind).collect()
}

#[track_caller]
pub fn assert_as_clean(shop: &Workshop, ours: &str, theirs: &str) {
    let [ours, theirs] = [ours, theirs].map(|file| complaints(shop, file));
    assert_eq!(ours.difference(&theirs).collect::<Vec<_>>(), [""; 0]);
}

#[test]
fn a_damaged_output_draws_a_complaint() {
    let shop = Workshop::new();
    shop.compile("a", "int main(void) {}");
    shop.run("gcc $ours a.o && objcopy --set-section-flags .text=alloc,data a.out damaged");
    assert!(!complaints(&shop, "damaged").is_subset(&complaints(&shop, "a.out")));
}
