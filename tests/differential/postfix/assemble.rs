//! Lays out debug-form text in an address space of the evaluator's own.

use std::collections::HashMap;

/// Code has one address per instruction. The others are the addresses of bytes.
pub const CODE: u32 = 0x0100_0000;
pub const RODATA: u32 = 0x0200_0000;
pub const DATA: u32 = 0x0300_0000;
const BSS: u32 = DATA + 0x400;
const DATA_END: u32 = BSS + 0x400;

pub struct Instruction<'a> {
    pub mnemonic: &'a str,
    pub text: &'a str,
    /// The operand as an integer, or its label's address.
    pub operand: u32,
    pub line: usize,
}

pub struct Image<'a> {
    pub code: Vec<Instruction<'a>>,
    pub rodata: Vec<u8>,
    /// `DATA`, and `BSS` after it.
    pub data: Vec<u8>,
    pub main: u32,
}

pub fn image(source: &str) -> Image<'_> {
    let mut labels = HashMap::new();
    // The first pass only finds the labels.
    pass(source, &mut labels);
    pass(source, &mut labels)
}

fn pass<'a>(source: &'a str, labels: &mut HashMap<&'a str, u32>) -> Image<'a> {
    let mut segments = HashMap::<u32, Vec<u8>>::new();
    let (mut named_code, mut segment) = (vec![("", Vec::new())], CODE);
    let mut current_code = 0;
    for (line, statement) in (1..).zip(source.lines()) {
        let (mnemonic, text) = statement.split_once(' ').unwrap_or((statement, ""));
        let number = text.parse::<i32>().ok().map(|number| number as u32);
        let operand = number.or(labels.get(text).copied()).unwrap_or(0);
        let bytes = segments.entry(segment).or_default();
        match mnemonic {
            "TEXT" => {
                segment = CODE;
                let known = named_code.iter().position(|(name, _)| *name == text);
                current_code = known.unwrap_or(named_code.len());
                if known.is_none() {
                    named_code.push((text, Vec::new()));
                }
            }
            "RODATA" => segment = RODATA,
            "DATA" => segment = DATA,
            "BSS" => segment = BSS,
            "GLOBAL" | "EXTERN" => {}
            _ if segment == CODE => {
                named_code[current_code].1.push(Instruction { mnemonic, text, operand, line });
            }
            "LABEL" => drop(labels.insert(text, segment + bytes.len() as u32)),
            "ALIGN" => bytes.resize(bytes.len().next_multiple_of(4), 0x90),
            "SBYTE" => bytes.extend(text.bytes()),
            "SSHORT" => bytes.extend((operand as u16).to_le_bytes()),
            "SINT" | "SADDR" => bytes.extend(operand.to_le_bytes()),
            "SFLOAT" => bytes.extend(text.parse::<f32>().unwrap().to_le_bytes()),
            "SDOUBLE" => bytes.extend(text.parse::<f64>().unwrap().to_le_bytes()),
            "SSTRING" => bytes.extend(text.bytes().chain([0])),
            "SALLOC" => bytes.resize(bytes.len() + operand as usize, 0),
            _ => panic!("the generator wrote `{statement}` in a data segment"),
        }
    }
    let code: Vec<_> = named_code.into_iter().flat_map(|(_, code)| code).collect();
    let placed = (CODE..).zip(&code).filter(|(_, each)| each.mnemonic == "LABEL");
    labels.extend(placed.map(|(address, label)| (label.text, address)));
    let mut data = segments.remove(&DATA).unwrap_or_default();
    data.resize((DATA_END - DATA) as usize, 0);
    Image {
        code,
        rodata: segments.remove(&RODATA).unwrap_or_default(),
        data,
        main: labels["_main"],
    }
}
