//! Bit fields: `(put 32 31=12 30:25=10:5)` scatters a value's bits into an instruction, and `get`
//! gathers them back.
//!
//! The operators reach only the top two values. So the bits that have been moved so far wait at the
//! bottom of the stack, by `{` and `}`, while the next are moved.

use super::operators::{constant, seek, shift_left};
use super::text::Text;
use crate::options::Endian;
use crate::reloc::machine::Machine;
use crate::source::Diagnostic;

pub(super) struct BitFields {
    /// The size of the word that the fields are in, and of the access that holds it.
    word_bits: u32,
    access_bits: u32,
    /// Bits of the access, grouped by how far left they lie of their place in the value.
    groups: Vec<(i32, u64)>,
}

/// `HIGH:LOW` or one bit, as the lowest bit and a count.
fn bits(text: Text, limit: u32) -> Result<(u32, u32), Diagnostic> {
    let (high, low) = text.split_once(b':').unwrap_or((text, text));
    let number = |text: Text| {
        text.number::<u32>().map_err(|problem| problem.help("write bits as `30:25`, or one as `7`"))
    };
    match (number(high)?, number(low)?) {
        (high, _) if high >= limit => Err(text
            .mistake(format!("there is no bit {high} here"))
            .help(format!("bits count from 0, the least significant, to {}", limit - 1))),
        (high, low) if high < low => {
            Err(text.mistake("the higher bit comes first").help(format!("write `{low}:{high}`")))
        }
        (high, low) => Ok((low, high - low + 1)),
    }
}

fn shifted(mask: u64, left: i32) -> u64 {
    if left < 0 { mask >> -left } else { mask << left }
}

impl BitFields {
    /// `SIZE FIELD=BITS...`
    pub fn parse(mut text: Text, machine: &Machine) -> Result<Self, Diagnostic> {
        let size = text.word();
        let value_bits = machine.width.bits();
        let (bare_size, order) =
            match size.as_str().split_at_checked(size.bytes.len().saturating_sub(2)) {
                Some((bare, "le")) => (bare, Endian::Little),
                Some((bare, "be")) => (bare, Endian::Big),
                _ => (size.as_str(), machine.endian),
            };
        let word_bits = match bare_size {
            "8" => 8,
            "16" => 16,
            "24" => 24,
            "32" | "16x2" => 32,
            "64" if value_bits == 64 => 64,
            _ => {
                return Err(size.mistake("expected the size of the word, in bits").help(
                    "write 8, 16, 24 or 32; 64 with `class 64`; or 16x2 for two halves, the high one first; \
                     add `le` or `be` for another byte order than the machine's",
                ));
            }
        };
        let access_bits = u32::next_power_of_two(word_bits).max(16);
        let mut fields = Self { word_bits, access_bits, groups: Vec::new() };
        let in_access = |bit: u32| {
            let byte_in_memory = match order {
                Endian::Little if bare_size == "16x2" => (bit / 8) ^ 2,
                Endian::Little => bit / 8,
                Endian::Big => (word_bits - 1 - bit) / 8,
            };
            match machine.endian {
                Endian::Little => 8 * byte_in_memory + bit % 8,
                Endian::Big => access_bits - 8 - 8 * byte_in_memory + bit % 8,
            }
        };
        if text.bytes.is_empty() {
            (0..word_bits).for_each(|bit| fields.add(in_access(bit), bit));
        }
        for item in text.words() {
            let (field, value) =
                item.split_once(b'=').map_or((item, None), |it| (it.0, Some(it.1)));
            let (field, count) = bits(field, word_bits)?;
            let (value, value_count) = value.map_or(Ok((0, count)), |it| bits(it, value_bits))?;
            if count != value_count {
                return Err(item
                    .mistake(format!("the field has {count} bits, and is given {value_count}"))
                    .help("the word's bits go before the `=`, and the value's after it"));
            }
            for bit in 0..count {
                if fields.mask() >> in_access(field + bit) & 1 != 0 {
                    return Err(item
                        .mistake(format!("bit {} is in two fields", field + bit))
                        .help("the word's bits go before the `=`, and the value's after it"));
                }
                fields.add(in_access(field + bit), value + bit);
            }
        }
        Ok(fields)
    }

    fn add(&mut self, access_bit: u32, value_bit: u32) {
        let distance = access_bit as i32 - value_bit as i32;
        match self.groups.iter_mut().find(|group| group.0 == distance) {
            Some((_, mask)) => *mask |= 1 << access_bit,
            None => self.groups.push((distance, 1 << access_bit)),
        }
    }

    fn mask(&self) -> u64 {
        self.groups.iter().fold(0, |all, (_, mask)| all | mask)
    }

    pub fn is_bytewise(&self) -> bool {
        self.word_bits != self.access_bits
    }

    fn load_and_store(&self) -> (char, char) {
        match self.access_bits {
            16 => ('k', 'v'),
            32 => ('l', 'w'),
            _ => ('L', 'W'),
        }
    }

    fn others(&self) -> u64 {
        !self.mask() & u64::MAX >> (64 - self.access_bits)
    }

    fn is_whole_access(&self) -> bool {
        self.others() == 0 && matches!(self.groups[..], [(0, _)])
    }

    /// Stores the top value's bits in the fields. The value and the cursor stay.
    pub fn scatter(&self) -> String {
        let (load, store) = self.load_and_store();
        if self.is_whole_access() {
            return format!("= {load} * {store}");
        }
        let mut text = String::new();
        for (nth, &(distance, mask)) in self.groups.iter().enumerate() {
            let part = format!("= {}{} &", shift_left(distance), constant(mask));
            text += &if nth == 0 { part } else { format!(" {{ {part} }} |") };
        }
        format!("{text} {load} {} & | {store}", constant(self.others()))
    }

    /// Pushes the value that the fields hold. The cursor stays.
    pub fn gather(&self, is_signed: bool) -> String {
        let mut text =
            format!("{} {}", self.load_and_store().0, seek(-i64::from(self.access_bits / 8)));
        let mut all = 0;
        for (nth, &(distance, mask)) in self.groups.iter().enumerate() {
            let mask = shifted(mask, -distance);
            all |= mask;
            let is_last = nth + 1 == self.groups.len();
            let copy = if is_last { "" } else { "= " };
            let join = if nth == 0 { "" } else { " } |" };
            let set_aside = if is_last { "" } else { " {" };
            if !self.is_whole_access() {
                text += &format!(
                    " {copy}{}{} &{join}{set_aside}",
                    shift_left(-distance),
                    constant(mask)
                );
            }
        }
        if is_signed { format!("{text} #{:02x}", all.ilog2()) } else { text }
    }
}
