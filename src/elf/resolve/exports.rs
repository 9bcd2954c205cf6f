//! Decides how each global symbol looks from other modules: its version, whether it is exported,
//! and whether the loader may put another definition in its place.

use std::cell::LazyCell;

use cranelift_entity::PrimaryMap;
use object::elf;
use rustc_hash::FxHashSet;

use super::names::Versioned;
use super::resolved::{Claim, Definition, GlobalFlags, Key, Place, Resolved};
use crate::elf::args::{Format, Kind, Symbolic};
use crate::elf::ids::{GlobalId, ObjectId};
use crate::elf::input::{PatternSet, PatternStyle, VersionScript, open_script};
use crate::elf::support::{canonical_cxx, demangled_as_by_gnu, gnu_demangler, text};
use crate::source::{Diagnostic, Error, ErrorKind};

/// In `.gnu.version`, this marks a version that a plain reference does not find.
const NOT_DEFAULT: u16 = 0x8000;
/// Stands for a version that no script defines.
const UNKNOWN_VERSION: u16 = u16::MAX;

pub fn decide(link: &mut Resolved) -> Result<(), Error> {
    let cx = link.cx;
    for path in &cx.settings.version_scripts {
        link.versions.read(open_script(cx, path)?)?;
    }
    if cx.settings.checks_version_script {
        check_promises(link)?;
    }
    let default_version = match cx.settings.has_default_version {
        true => link.versions.index_or_add(cx.settings.own_name()),
        false => VersionScript::GLOBAL,
    };
    let mut listed = PatternSet::default();
    for path in cx.settings.dynamic_lists.iter().chain(&cx.settings.exported_lists) {
        listed.read_dynamic_list(open_script(cx, path)?)?;
    }
    for pattern in &cx.settings.exported_patterns {
        listed.add(pattern.as_bytes(), PatternStyle::default(), ()).map_err(|cause| {
            Diagnostic::new(format!("`--export-dynamic-symbol {pattern}`: {cause}"))
                .error(ErrorKind::Usage)
        })?;
    }
    if (link.versions.patterns.has_cxx() || listed.has_cxx()) && !gnu_demangler::is_available() {
        let warning = Diagnostic::new("C++ patterns may miss the names of some templates");
        cx.log.warn(
            warning.help("install libstdc++.so.6, whose demangler spells them as scripts do"),
        );
    }
    let is_excluded = (link.objects.values())
        .map(|object| {
            let archive = object.name.path.rsplit('/').next().unwrap_or_default();
            let is_named = |name: &String| {
                name == "ALL" || name == archive || archive.strip_suffix(".a") == Some(name)
            };
            object.name.member.is_some() && cx.settings.excluded_archives.iter().any(is_named)
        })
        .collect();

    let exports = Exports { link, listed, is_excluded };
    let decisions = cx.workers.tabulate_ids(&link.globals, |id| exports.decide(id));
    let unknown = decisions.iter().filter(|&(_, &(_, version))| version == UNKNOWN_VERSION);
    Error::check(ErrorKind::Link, unknown, |(id, _)| exports.describe_unknown_version(id))?;
    for (global, &(flags, version)) in link.globals.values_mut().zip(decisions.values()) {
        global.flags |= flags;
        global.version = if version == VersionScript::GLOBAL { default_version } else { version };
    }
    Ok(())
}

/// Refuses a version script that exports a name which the output does not define.
fn check_promises(link: &Resolved) -> Result<(), Error> {
    let defined = || {
        let ids = link.globals.keys().filter(|&id| link.global(id).claim > Claim::Shared);
        ids.map(|id| Versioned::split(link.name(id)).map_or(link.name(id), |name| name.base))
    };
    let plain: LazyCell<FxHashSet<_>, _> = LazyCell::new(|| defined().collect());
    let cxx: LazyCell<FxHashSet<_>, _> =
        LazyCell::new(|| defined().map(|name| canonical_cxx(&demangled_as_by_gnu(name))).collect());
    let broken = link.versions.promised.iter().filter(|(name, style)| {
        if style.is_cxx {
            !cxx.contains(&canonical_cxx(&text(name)))
        } else {
            let is_defined =
                link.find(name).is_some_and(|id| link.global(id).claim > Claim::Shared);
            !is_defined && !plain.contains(&name[..])
        }
    });
    Error::check(ErrorKind::Link, broken, |(name, _)| {
        Diagnostic::new(format!("a version script exports `{}`, which is not defined", text(name)))
            .help("take it out of the script, or pass --undefined-version")
    })
}

struct Exports<'a, 'l> {
    link: &'l Resolved<'a>,
    listed: PatternSet<()>,
    /// By object: whether `--exclude-libs` names its archive.
    is_excluded: PrimaryMap<ObjectId, bool>,
}

impl<'a> Exports<'a, '_> {
    fn decide(&self, id: GlobalId) -> (GlobalFlags, u16) {
        let Self { link, .. } = self;
        let settings = link.cx.settings;
        let global = link.global(id);
        let is_shared = settings.kind == Kind::Shared;
        let is_excluded = match global.definition {
            Definition::Shared { .. } | Definition::Process(_) => {
                return (GlobalFlags::PREEMPTIBLE, 0);
            }
            Definition::Undefined => {
                let is_hosted = link.cx.linker.format == Format::Hosted;
                let has_loader = is_shared || is_hosted || link.interpreter.is_some();
                let is_settled =
                    settings.settles_weak && !global.flags.contains(GlobalFlags::REQUIRED);
                let is_open = has_loader && global.visibility == elf::STV_DEFAULT && !is_settled;
                return (if is_open { GlobalFlags::PREEMPTIBLE } else { GlobalFlags::empty() }, 0);
            }
            Definition::Object(symbol) | Definition::Common { symbol, .. } => {
                self.is_excluded[symbol.object]
            }
            Definition::Assigned(_) | Definition::LinkerSymbol(_) => false,
        };
        if is_excluded || matches!(global.visibility, elf::STV_HIDDEN | elf::STV_INTERNAL) {
            return (GlobalFlags::HIDDEN, VersionScript::LOCAL);
        }
        if !link.is_dynamic {
            return (GlobalFlags::empty(), VersionScript::GLOBAL);
        }
        let version = self.version(id);
        if version == VersionScript::LOCAL {
            return (GlobalFlags::HIDDEN, version);
        }
        let is_listed = self.listed.find(link.name(id)).is_some();
        let exports_all = settings.exports_all || is_shared;
        if !(exports_all || is_listed || global.flags.contains(GlobalFlags::IN_LIBRARY)) {
            return (GlobalFlags::empty(), version);
        }
        let resolution = link.resolution(Key::Global(id));
        if resolution.place == Place::Absolute && link.is_in_ignored_section(Key::Global(id)) {
            return (GlobalFlags::HIDDEN, VersionScript::LOCAL);
        }
        let is_bound_here = match settings.symbolic {
            _ if !settings.dynamic_lists.is_empty() => true,
            Symbolic::All => true,
            Symbolic::Functions => {
                matches!(resolution.kind, elf::STT_FUNC | elf::STT_GNU_IFUNC)
            }
            Symbolic::None => false,
        };
        let mut flags = GlobalFlags::EXPORTED;
        let can_be_preempted = is_shared && global.visibility == elf::STV_DEFAULT;
        flags.set(GlobalFlags::PREEMPTIBLE, can_be_preempted && (is_listed || !is_bound_here));
        (flags, version)
    }

    /// The version that an object gave it with `.symver`.
    fn own_version(&self, id: GlobalId) -> Option<Versioned<'a>> {
        let Definition::Object(symbol) = self.link.global(id).definition else { return None };
        let object = Some(self.link.object(symbol.object)).filter(|it| it.symbols.has_versions)?;
        Versioned::split(object.symbol_name(symbol.index))
    }

    fn version(&self, id: GlobalId) -> u16 {
        let Self { link, .. } = self;
        let Some(Versioned { base, version, is_default }) = self.own_version(id) else {
            let name = link.name(id);
            let index = link.versions.patterns.find(name).unwrap_or(VersionScript::GLOBAL);
            // `.symver f, f@V` leaves a plain `f` too, which must not become the default of V.
            let script_version = link.versions.version(index);
            let twin = script_version.and_then(|it| link.find(&[name, b"@", &it.name].concat()));
            let is_shadowed = twin.is_some_and(|twin| self.own_version(twin).is_some());
            return if is_shadowed { VersionScript::LOCAL } else { index };
        };
        let index = if version.is_empty() {
            Some(VersionScript::GLOBAL)
        } else {
            link.versions.index(version)
        };
        let is_hidden = |index| link.versions.version(index).is_some_and(|own| own.hides(base));
        match (index, is_default) {
            (Some(index), _) if is_hidden(index) && !link.cx.settings.exports_all => {
                VersionScript::LOCAL
            }
            (Some(index), true) => index,
            (Some(index), false) => index | NOT_DEFAULT,
            (None, _) if link.cx.settings.kind == Kind::Shared => UNKNOWN_VERSION,
            (None, true) => VersionScript::GLOBAL,
            (None, false) => VersionScript::LOCAL,
        }
    }

    fn describe_unknown_version(&self, id: GlobalId) -> Diagnostic {
        let (Some(own), Definition::Object(symbol)) =
            (self.own_version(id), self.link.global(id).definition)
        else {
            unreachable!("only an object can name a version")
        };
        let [name, version] = [own.base, own.version].map(text);
        Diagnostic::new(format!("`{name}` has the version `{version}`, which is not defined"))
            .at(self.link.object(symbol.object).name.to_string())
            .help("define it in a script, and pass that with --version-script")
    }
}
