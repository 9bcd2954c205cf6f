//! The union of RISC-V ISA strings, such as `rv64i2p1_m2p0_zicsr2p0`.

use std::collections::BTreeMap;
use std::fmt;

/// The order of the single letters. It also orders the `z` extensions, by their second letter.
const LETTERS: &str = "iemafdqlcbkjtpvnh";

#[derive(Default)]
pub struct Isa {
    /// Such as `rv64`.
    width: String,
    /// The version of each extension, in canonical order.
    extensions: BTreeMap<(Rank, String), Option<[u32; 2]>>,
}

type Rank = (usize, usize);

impl Isa {
    /// Adds the extensions of one string. Returns false if that is for another width.
    pub fn add(&mut self, isa: &str) -> bool {
        let letters = isa.trim_start_matches("rv").trim_start_matches(|c: char| c.is_ascii_digit());
        let width = &isa[..isa.len() - letters.len()];
        if self.width.is_empty() {
            self.width = width.into();
        }
        for extension in letters.split('_') {
            let (name, version) = split_version(extension).unzip();
            let name = name.unwrap_or(extension);
            let newest = self.extensions.entry((rank(name), name.into())).or_default();
            *newest = version.max(*newest);
        }
        self.width == width
    }
}

/// A name may have digits of its own, as `zve32x1p0` has, but it ends in a letter.
fn split_version(extension: &str) -> Option<(&str, [u32; 2])> {
    let (rest, minor) = extension.rsplit_once('p')?;
    let name = rest.trim_end_matches(|c: char| c.is_ascii_digit());
    Some((name, [rest[name.len()..].parse().ok()?, minor.parse().ok()?]))
}

fn rank(name: &str) -> Rank {
    let position = |letter: u8| LETTERS.find(char::from(letter)).unwrap_or(LETTERS.len());
    match *name.as_bytes() {
        [letter] => (0, position(letter)),
        [b'z', letter, ..] => (1, position(letter)),
        [b's', ..] => (2, 0),
        _ => (3, 0),
    }
}

impl fmt::Display for Isa {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let extensions = self.extensions.iter().map(|((_, name), version)| match version {
            Some([major, minor]) => format!("{name}{major}p{minor}"),
            None => name.clone(),
        });
        write!(f, "{}{}", self.width, extensions.collect::<Vec<_>>().join("_"))
    }
}
