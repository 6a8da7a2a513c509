//! The first part of a prolog, which shapes a module's static context.

use std::collections::BTreeSet;

use kakera_functions::{DecimalFormat, StaticContext};
use kakera_model::{Binding, Collation, Result, Text, is_absolute_uri, namespace, resolve_uri};
use kakera_syntax::ast::{self, Setting};

use super::{Lowering, names::KAKERA_NAMESPACE};

const PREDECLARED: [(&str, &str); 11] = [
    ("xml", namespace::XML),
    ("xs", namespace::XS),
    ("xsi", namespace::XSI),
    ("fn", namespace::FN),
    ("local", namespace::LOCAL),
    ("math", namespace::MATH),
    ("map", namespace::MAP),
    ("array", namespace::ARRAY),
    ("err", namespace::ERR),
    ("output", namespace::OUTPUT),
    ("kakera", KAKERA_NAMESPACE),
];

#[derive(Clone, Default)]
pub struct Settings {
    pub statics: StaticContext,
    /// What the enclosing direct constructors declare, innermost last.
    pub constructed: Vec<Binding>,
    pub function_namespace: Text,
    pub keeps_boundary_space: bool,
    pub is_empty_greatest: bool,
}

impl Settings {
    /// An empty URI unbinds the prefix.
    fn bind(&mut self, prefix: &str, uri: &str) {
        self.statics.bindings.retain(|(own, _)| own != prefix);
        self.statics.bindings.extend((!uri.is_empty()).then(|| (prefix.into(), uri.into())));
    }
}

/// What a setting sets, and the error for setting it twice.
fn subject(setting: &Setting) -> Option<(String, &'static str)> {
    let (subject, code) = match setting {
        Setting::Namespace(it) => return Some((format!("the prefix {}", it.prefix), "XQST0033")),
        Setting::DecimalFormat(..) => return None,
        Setting::ElementNamespace(_) => ("the default element namespace", "XQST0066"),
        Setting::FunctionNamespace(_) => ("the default function namespace", "XQST0066"),
        Setting::BoundarySpace { .. } => ("boundary-space", "XQST0068"),
        Setting::Collation(_) => ("the default collation", "XQST0038"),
        Setting::BaseUri(_) => ("the base URI", "XQST0032"),
        Setting::Construction { .. } => ("the construction mode", "XQST0067"),
        Setting::Ordering => ("the ordering mode", "XQST0065"),
        Setting::EmptyOrder { .. } => ("the default order", "XQST0069"),
        Setting::CopyNamespaces { .. } => ("copy-namespaces", "XQST0055"),
        Setting::Revalidation { .. } => ("revalidation", "XUST0003"),
    };
    Some((subject.to_owned(), code))
}

impl Lowering<'_> {
    /// The settings of the current module.
    pub(super) fn read_settings(&mut self, tree: &ast::Module) -> Result<Settings> {
        self.settings = self.default_settings(tree);
        if let Some(target) = tree.target.as_ref().filter(|target| target.uri.is_empty()) {
            return Err(self.error("XQST0088", "a library module needs a namespace", target.at));
        }
        let target = tree.target.clone().map(|target| (target.at, Setting::Namespace(target)));
        let own = target.iter().map(|(at, setting)| (setting, *at));
        let all: Vec<_> = own.chain(tree.settings.iter().map(|(it, at)| (it, *at))).collect();
        let mut seen = BTreeSet::new();
        for (setting, at) in &all {
            if let Some((subject, code)) = subject(setting)
                && let Some(subject) = seen.replace(subject)
            {
                return Err(self.error(code, format!("{subject} is declared twice"), *at));
            }
        }
        // These depend on the base URI and the prefixes, wherever those are declared.
        let (late, early): (Vec<_>, Vec<_>) = all.into_iter().partition(|(setting, _)| {
            matches!(setting, Setting::Collation(_) | Setting::DecimalFormat(..))
        });
        early.into_iter().chain(late).try_for_each(|(setting, at)| self.apply(setting, at))?;
        Ok(self.settings.clone())
    }

    fn default_settings(&self, tree: &ast::Module) -> Settings {
        let mut settings =
            Settings { function_namespace: namespace::FN.into(), ..Settings::default() };
        for (prefix, uri) in PREDECLARED {
            settings.bind(prefix, uri);
        }
        settings.statics.base_uri = self.request.inputs.base_uri.as_deref().map(Text::from);
        if tree.target.is_some() {
            let uri = self.program.modules[self.module as usize].uri.clone();
            settings.statics.base_uri = uri.filter(|uri| is_absolute_uri(uri));
            return settings;
        }
        for (prefix, uri) in self.request.namespaces.iter().filter(|(prefix, _)| *prefix != "xml") {
            settings.bind(prefix, uri);
        }
        if !self.request.default_namespace.is_empty() {
            settings.bind("", self.request.default_namespace);
        }
        settings
    }

    fn apply(&mut self, setting: &Setting, at: u32) -> Result<()> {
        let statics = &mut self.settings.statics;
        match setting {
            Setting::Namespace(ast::Namespace { prefix, uri, .. }) => {
                self.check_binding(prefix, uri, at)?;
                self.settings.bind(prefix, uri);
            }
            Setting::ElementNamespace(uri) => {
                self.check_binding("", uri, at)?;
                self.settings.bind("", uri);
            }
            Setting::FunctionNamespace(uri) => {
                self.check_binding("", uri, at)?;
                self.settings.function_namespace = uri.clone();
            }
            Setting::BaseUri(uri) => {
                let resolved =
                    statics.base_uri.as_ref().and_then(|base| resolve_uri(uri, base).ok());
                statics.base_uri = Some(resolved.unwrap_or_else(|| uri.clone()));
            }
            Setting::Collation(uri) => {
                self.settings.statics.default_collation = self.collation(uri, "XQST0038", at)?;
            }
            Setting::BoundarySpace { is_preserved } => {
                self.settings.keeps_boundary_space = *is_preserved
            }
            Setting::EmptyOrder { is_greatest } => self.settings.is_empty_greatest = *is_greatest,
            Setting::CopyNamespaces { preserve, inherit } => {
                statics.copy_mode.preserve = *preserve;
                statics.copy_mode.inherit = *inherit;
            }
            Setting::DecimalFormat(name, properties) => {
                self.decimal_format(name.as_ref(), properties, at)?
            }
            Setting::Revalidation { is_skipped: false } => {
                let cause =
                    "the only revalidation mode is `skip`; a collection's schema is always checked";
                return Err(self.error("XUST0026", cause, at));
            }
            // With no schema types and no reordering, these change nothing.
            Setting::Construction { .. } | Setting::Ordering | Setting::Revalidation { .. } => {}
        }
        Ok(())
    }

    pub(super) fn collation(&self, uri: &str, code: &str, at: u32) -> Result<Collation> {
        Collation::resolve(uri, self.settings.statics.base_uri.as_deref())
            .map_err(|error| self.error(code, error.message(), at))
    }

    fn decimal_format(
        &mut self,
        name: Option<&ast::Name>,
        properties: &[(&str, Text)],
        at: u32,
    ) -> Result<()> {
        let name = name.map(|name| self.plain_name(name)).transpose()?;
        self.count_copies(self.settings.statics.decimal_formats.len())?;
        if self.settings.statics.decimal_formats.iter().any(|(other, _)| *other == name) {
            return Err(self.error("XQST0111", "the decimal format is declared twice", at));
        }
        let mut format = DecimalFormat::default();
        let mut seen = BTreeSet::new();
        for (property, value) in properties {
            if !seen.insert(property) {
                return Err(self.error("XQST0114", format!("{property} is given twice"), at));
            }
            format.set(property, value).map_err(|error| error.at(self.location(at)))?;
        }
        format.check().map_err(|error| error.at(self.location(at)))?;
        self.settings.statics.decimal_formats.push((name, format));
        Ok(())
    }
}
