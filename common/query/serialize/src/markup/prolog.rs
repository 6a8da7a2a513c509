//! What comes before the root, and the checks of the parameters that concern it.

use kakera_model::{Error, Result};

use super::Markup;
use crate::{Method, Parameters, characters::unsupported};

pub fn is_html5(parameters: &Parameters) -> Result<bool> {
    let version = match (parameters.method, parameters.html_version, &parameters.version) {
        (Method::Html | Method::Xhtml, Some(version), _) => version,
        (Method::Html, _, Some(version)) => version.parse().unwrap_or(f64::NAN),
        (Method::Html | Method::Xhtml, ..) => 5.0,
        _ => return Ok(false),
    };
    if !(1.0..6.0).contains(&version) {
        return Err(unsupported("SESU0013", "HTML version", &version.to_string()));
    }
    Ok(version >= 5.0)
}

impl Markup<'_> {
    fn is_xml_syntax(&self) -> bool {
        self.is(Method::Xml) || self.is(Method::Xhtml)
    }

    pub(super) fn encoding(&self) -> &str {
        self.parameters.encoding.as_deref().unwrap_or("UTF-8")
    }

    pub(super) fn declaration(&mut self) -> Result<()> {
        if !self.is_xml_syntax() {
            return Ok(());
        }
        let parameters = &self.parameters;
        let version = parameters.version.as_deref().unwrap_or("1.0");
        if !matches!(version, "1.0" | "1.1") {
            return Err(unsupported("SESU0013", "XML version", version));
        }
        if parameters.undeclare_prefixes && version == "1.0" {
            return Err(Error::new("SEPM0010", "XML 1.0 cannot undeclare prefixes"));
        }
        if parameters.omit_xml_declaration {
            if parameters.standalone.is_some() || version != "1.0" && self.needs_one_root() {
                return Err(Error::new("SEPM0009", "these parameters need the XML declaration"));
            }
            return Ok(());
        }
        let standalone = match parameters.standalone {
            Some(true) => " standalone=\"yes\"",
            Some(false) => " standalone=\"no\"",
            None => "",
        };
        let encoding = self.encoding();
        let text = format!("<?xml version=\"{version}\" encoding=\"{encoding}\"{standalone}?>");
        self.has_markup = true;
        self.output.write(text.as_bytes())
    }

    pub(super) fn needs_one_root(&self) -> bool {
        self.is_xml_syntax()
            && (self.parameters.doctype_system.is_some() || self.parameters.standalone.is_some())
    }

    pub(super) fn check_one_root(&self, fault: &str) -> Result<()> {
        if self.needs_one_root() {
            let cause = format!("a document with a DOCTYPE or `standalone` cannot have {fault}");
            return Err(Error::new("SEPM0004", cause));
        }
        Ok(())
    }

    /// Goes before each outermost element. `is_html` says that it is HTML's `html`.
    pub(super) fn doctype(&mut self, name: &str, is_html: bool) -> Result<()> {
        if std::mem::replace(&mut self.has_root, true) {
            return self.check_one_root("several roots");
        }
        let literal = |text: &String| match text.contains('"') {
            true => format!("'{text}'"),
            false => format!("\"{text}\""),
        };
        let public = self.parameters.doctype_public.as_ref().map(literal);
        let identifiers = match (public, self.parameters.doctype_system.as_ref().map(literal)) {
            (Some(public), Some(system)) => format!(" PUBLIC {public} {system}"),
            (None, Some(system)) => format!(" SYSTEM {system}"),
            (Some(public), None) if self.is(Method::Html) => format!(" PUBLIC {public}"),
            _ if self.is_html5 && is_html && !self.current.is_mixed => String::new(),
            _ => return Ok(()),
        };
        self.space(0, true)?;
        let name = if self.is(Method::Html) { "html" } else { name };
        self.verbatim(&["<!DOCTYPE ", name, &identifiers, ">"])
    }
}
