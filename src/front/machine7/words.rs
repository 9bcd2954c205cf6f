//! An object word by word, before and after it is linked.

use std::io::{self, Write};

use super::{LinkedObject, Opcode, Words};

struct WordView {
    in_file: u64,
    linked: u64,
    meaning: String,
}

impl LinkedObject {
    fn word(&self, address: usize) -> WordView {
        let linked = Words::new(&self.image, self.object.width).get(address);
        let plain = |meaning| WordView { in_file: linked, linked, meaning };
        match address {
            0 => return plain("main's address".into()),
            1 => return plain("the number of entries in the table".into()),
            _ if address < self.object.body => return plain(format!("a call is at {linked:#x}")),
            _ => {}
        }
        let instruction = self.instruction_at(address);
        let text = self.text_of(instruction);
        if instruction.opcode != Opcode::Call {
            return plain(text);
        }
        let target = instruction.operand;
        let meaning = format!("{text}: {target:#x} + {:#x} = {:#x}", self.base, target + self.base);
        WordView { in_file: linked - self.base, linked, meaning }
    }

    /// The columns are the word's address, its value in the file, its new value if any, and its meaning.
    pub fn word_line(&self, address: usize) -> String {
        let WordView { in_file, linked, meaning } = self.word(address);
        let digits = 2 * self.object.width.bytes();
        let changed = if linked == in_file { String::new() } else { format!("{linked:0digits$x}") };
        format!("{address:>7x}  {in_file:0digits$x}  {changed:digits$}  {meaning}")
    }

    pub fn word_heading(&self) -> String {
        let digits = 2 * self.object.width.bytes();
        format!(
            "address  {:digits$}  {:digits$}  at the base {:#x}",
            "in file", "linked", self.base
        )
    }

    pub fn write_words(&self, out: &mut dyn Write) -> io::Result<()> {
        writeln!(out, "{}", self.word_heading())?;
        let entries = self.entry_points();
        (0..self.object.end).try_for_each(|address| {
            match address {
                0 => writeln!(out, "header:")?,
                _ if entries.binary_search(&address).is_ok() => {
                    writeln!(out, "routine {}:", self.routine_name(address))?
                }
                _ if address == self.object.body => writeln!(out, "body:")?,
                2 => writeln!(out, "relocation table:")?,
                _ => {}
            }
            writeln!(out, "{}", crate::source::printable(&self.word_line(address)))
        })
    }
}
