//! Names as people read them.

use std::borrow::Cow;
use std::fmt::{self, Write};

use super::gnu_demangler;

/// Back references let a short mangled name stand for an exponentially long one.
const LONGEST_DEMANGLED: usize = 16 << 10;

pub fn text(name: &[u8]) -> Cow<'_, str> {
    String::from_utf8_lossy(name)
}

/// A C++ or Rust name as its source spells it. Any other name stays as it is.
pub fn demangled(name: &[u8]) -> Cow<'_, str> {
    let mut readable = Bounded(String::new());
    let is_done = if name.starts_with(b"_R") || is_legacy_rust(name) {
        rustc_demangle::try_demangle(&text(name)).is_ok_and(|it| write!(readable, "{it:#}").is_ok())
    } else {
        name.starts_with(b"_Z")
            && cpp_demangle::Symbol::new(name)
                .is_ok_and(|it| it.structured_demangle(&mut readable, &Default::default()).is_ok())
    };
    if is_done { readable.0.into() } else { text(name) }
}

/// Rust's older scheme is a C++ name whose last part is `h` and 16 hex digits.
fn is_legacy_rust(name: &[u8]) -> bool {
    let last_part = name.strip_suffix(b"E").and_then(<[u8]>::last_chunk::<19>);
    let digits = last_part.and_then(|part| part.strip_prefix(b"17h"));
    name.starts_with(b"_ZN")
        && digits.is_some_and(|digits| digits.iter().all(u8::is_ascii_hexdigit))
}

/// A name as `nm -C` spells it, which is how version scripts have it.
pub fn demangled_as_by_gnu(name: &[u8]) -> Cow<'_, str> {
    let ours = demangled(name);
    // GNU's demangler has no bound on its output, so it gets only names that ours has found reasonable.
    let is_cxx = name.starts_with(b"_Z") && !is_legacy_rust(name) && ours.as_bytes() != name;
    if is_cxx && let Some(theirs) = gnu_demangler::demangle(name) {
        return theirs.into();
    }
    ours
}

/// One spelling for a C++ name, whether ours or GNU's demangler wrote it.
pub fn canonical_cxx(name: &str) -> String {
    const ABBREVIATIONS: [(&str, &str); 5] = [
        ("decltype(nullptr)", "std::nullptr_t"),
        ("std::basic_string<char,std::char_traits<char>,std::allocator<char>>", "std::string"),
        ("std::basic_istream<char,std::char_traits<char>>", "std::istream"),
        ("std::basic_ostream<char,std::char_traits<char>>", "std::ostream"),
        ("std::basic_iostream<char,std::char_traits<char>>", "std::iostream"),
    ];
    /// The type of a template's constant is a cast to us, and a suffix to GNU.
    const SUFFIXES: [(&str, &str); 5] = [
        ("(unsignedint)", "u"),
        ("(long)", "l"),
        ("(unsignedlong)", "ul"),
        ("(longlong)", "ll"),
        ("(unsignedlonglong)", "ull"),
    ];
    // An empty parameter pack leaves its comma behind.
    let mut name = name.replace(' ', "").replace(",>", ">").replace(",)", ")");
    for (long, short) in ABBREVIATIONS {
        name = name.replace(long, short);
    }
    for (cast, suffix) in SUFFIXES {
        let mut parts = name.split(cast);
        let head = parts.next().unwrap_or_default().to_owned();
        name = parts.fold(head, |done, part| {
            let rest = part.trim_start_matches(|c: char| c == '-' || c.is_ascii_digit());
            match &part[..part.len() - rest.len()] {
                "" => done + cast + rest,
                number => done + number + suffix + rest,
            }
        });
    }
    name
}

struct Bounded(String);

impl Write for Bounded {
    fn write_str(&mut self, part: &str) -> fmt::Result {
        self.0.push_str(part);
        if self.0.len() > LONGEST_DEMANGLED { Err(fmt::Error) } else { Ok(()) }
    }
}
