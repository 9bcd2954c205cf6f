//! Reads the lines that say how program properties and build attributes are combined.

use super::text::Text;
use crate::reloc::merging::{
    AttributeMerge, AttributeRule, PropertyBits, PropertyKeyword, PropertyMerge, PropertyRule,
};
use crate::source::Diagnostic;

/// `FIRST LAST RULE`, and perhaps a mask.
pub(super) fn property(words: &[Text]) -> Result<PropertyRule, Diagnostic> {
    let merge = match words[2].as_str() {
        "and" => PropertyMerge::And,
        "or" => PropertyMerge::Or,
        "or-and" => PropertyMerge::OrAnd,
        _ => return Err(words[2].mistake("expected a rule").help("write `and`, `or` or `or-and`")),
    };
    let mask = words.get(3).map_or(Ok(u32::MAX), |mask| mask.number())?;
    Ok(PropertyRule { types: words[0].number()?..=words[1].number()?, merge, mask })
}

/// `TYPE BITS`
pub(super) fn property_bits(words: &[Text]) -> Result<PropertyBits, Diagnostic> {
    Ok(PropertyBits { kind: words[0].number()?, bits: words[1].number()? })
}

/// `KEYWORD TYPE BITS EFFECT`
pub(super) fn property_keyword(words: &[Text]) -> Result<PropertyKeyword, Diagnostic> {
    let (sets, reports) = match words[3].as_str() {
        "set" => (true, false),
        "report" => (false, true),
        "force" => (true, true),
        _ => {
            return Err(words[3]
                .mistake("expected an effect")
                .help("write `set`, `report` or `force`"));
        }
    };
    let property = property_bits(&words[1..])?;
    Ok(PropertyKeyword { name: words[0].as_str().into(), property, sets, reports })
}

/// `VENDOR TAG,... RULE OPTION...`
pub(super) fn attribute(words: &[Text]) -> Result<AttributeRule, Diagnostic> {
    let numbers = |list: Text| list.split(b',').map(Text::number).collect::<Result<Vec<u64>, _>>();
    let merge = match (words[2].as_str(), words[2].split_once(b'=')) {
        ("max", _) => AttributeMerge::Max,
        ("min", _) => AttributeMerge::Min,
        ("or", _) => AttributeMerge::Or,
        ("same", _) => AttributeMerge::Same,
        ("common", _) => AttributeMerge::Common,
        ("isa", _) => AttributeMerge::Isa,
        (_, Some((key, list))) if key.as_str() == "order" => AttributeMerge::Order(numbers(list)?),
        (_, Some((key, tag))) if key.as_str() == "follows" => {
            AttributeMerge::Follows(tag.number()?)
        }
        _ => {
            let rules =
                "the rules are max, min, or, same, common, isa, order=VALUE,... and follows=TAG";
            return Err(words[2].mistake("expected a rule").help(rules));
        }
    };
    let mut rule = AttributeRule {
        vendor: words[0].as_str().into(),
        tags: numbers(words[1])?,
        merge,
        name: None,
        neutral: Vec::new(),
        exceptions: Vec::new(),
        only_with: None,
        warns_unless: None,
    };
    for option in &words[3..] {
        let unknown = || {
            let options =
                "the options are name=NAME, any=VALUE,..., if=TAG, warn=FLAG and A+B=RESULT";
            option.mistake("expected an option").help(options)
        };
        let (key, value) = option.split_once(b'=').ok_or_else(unknown)?;
        match key.as_str() {
            "name" => rule.name = Some(value.as_str().into()),
            "any" => rule.neutral = numbers(value)?,
            "if" => rule.only_with = Some(value.number()?),
            "warn" => rule.warns_unless = Some(value.as_str().into()),
            _ => {
                let (first, second) = key.split_once(b'+').ok_or_else(unknown)?;
                rule.exceptions.push(([first.number()?, second.number()?], value.number()?));
            }
        }
    }
    Ok(rule)
}
