//! Patterns for symbol names, as version scripts and dynamic lists have them.

use std::cell::LazyCell;
use std::collections::VecDeque;

use rustc_hash::FxHashMap;

use crate::elf::support::{canonical_cxx, demangled_as_by_gnu, text};

/// Every symbol may be tried against every wildcard.
const MOST_WILDCARDS: usize = 1 << 14;
const LONGEST_WILDCARD: usize = 1024;

/// Patterns for symbol names, each with a value. As in GNU ld, an exact name wins over a wildcard,
/// and any other wildcard over a lone `*`.
pub struct PatternSet<T> {
    exact: FxHashMap<Vec<u8>, T>,
    /// From `extern "C++"`: these are matched against demangled names.
    exact_demangled: FxHashMap<String, T>,
    /// Each with whether it is for demangled names. The last that matches wins.
    wildcards: VecDeque<(glob::Pattern, bool, T)>,
    everything: Option<T>,
}

impl<T> Default for PatternSet<T> {
    fn default() -> Self {
        Self {
            exact: FxHashMap::default(),
            exact_demangled: FxHashMap::default(),
            wildcards: VecDeque::new(),
            everything: None,
        }
    }
}

impl<T: Copy> PatternSet<T> {
    pub fn find(&self, name: &[u8]) -> Option<T> {
        if self.exact.is_empty() && self.exact_demangled.is_empty() && self.wildcards.is_empty() {
            return self.everything;
        }
        let readable = LazyCell::new(|| demangled_as_by_gnu(name));
        let exact_demangled = || {
            let has_any = !self.exact_demangled.is_empty();
            self.exact_demangled.get(&has_any.then(|| canonical_cxx(&readable))?)
        };
        let wildcard = || {
            let plain = LazyCell::new(|| text(name));
            let mut candidates = self.wildcards.iter().rev();
            candidates.find(|(pattern, is_cxx, _)| {
                pattern.matches(if *is_cxx { &readable } else { &plain })
            })
        };
        let found = self.exact.get(name).or_else(exact_demangled).or_else(|| Some(&wildcard()?.2));
        found.copied().or(self.everything)
    }

    pub fn has_cxx(&self) -> bool {
        !self.exact_demangled.is_empty() || self.wildcards.iter().any(|&(_, is_cxx, _)| is_cxx)
    }

    /// An error says what is wrong with the pattern.
    pub fn add(&mut self, pattern: &[u8], style: PatternStyle, value: T) -> Result<(), String> {
        if style.is_exact(pattern) {
            if style.is_cxx {
                self.exact_demangled.entry(canonical_cxx(&text(pattern))).or_insert(value);
            } else {
                self.exact.entry(pattern.into()).or_insert(value);
            }
        } else if pattern == b"*" {
            if !style.is_local || self.everything.is_none() {
                self.everything = Some(value);
            }
        } else if self.wildcards.len() == MOST_WILDCARDS || pattern.len() > LONGEST_WILDCARD {
            return Err(format!(
                "there may be {MOST_WILDCARDS} wildcards, of {LONGEST_WILDCARD} bytes each"
            ));
        } else {
            // The library gives `**` a meaning for paths, and spells a negated class with `!`.
            let mut pattern = pattern.to_vec();
            pattern.dedup_by(|a, b| *a == b'*' && *b == b'*');
            let pattern = glob::Pattern::new(&text(&pattern).replace("[^", "[!"))
                .map_err(|cause| format!("malformed pattern: {}", cause.msg))?;
            if style.is_local {
                self.wildcards.push_front((pattern, style.is_cxx, value));
            } else {
                self.wildcards.push_back((pattern, style.is_cxx, value));
            }
        }
        Ok(())
    }
}

#[derive(Clone, Copy, Default)]
pub struct PatternStyle {
    pub(super) is_literal: bool,
    pub is_cxx: bool,
    /// It is under `local:`. As a wildcard it then loses to any global one, whichever comes first.
    pub(super) is_local: bool,
}

impl PatternStyle {
    pub(super) fn is_exact(self, pattern: &[u8]) -> bool {
        self.is_literal || !pattern.iter().any(|byte| b"*?[".contains(byte))
    }
}
