//! Option declarations. Those in `output:` say how the result is serialised, and the rest are
//! ignored.

use kakera_functions::parse_resource;
use kakera_model::{Result, Text, is_space, namespace};
use kakera_syntax::ast;

use super::Lowering;
use crate::{Serialization, files::resolve_location};

impl Lowering<'_> {
    pub(super) fn options(&mut self, tree: &ast::Module) -> Result<()> {
        let mut parameters: Vec<(&ast::Name, &Text)> = Vec::new();
        let mut seen = foldhash::HashSet::default();
        for (name, value) in &tree.options {
            if self.uri_of(name, namespace::XQUERY)? != namespace::OUTPUT {
                continue;
            } else if tree.target.is_some() {
                let cause = "a library module cannot say how the result is written";
                return Err(self.error("XQST0108", cause, name.at));
            } else if !seen.insert(&name.local) {
                return Err(self.error("XQST0110", format!("{name} is declared twice"), name.at));
            } else if name.local == "parameter-document" {
                self.parameter_document(value, name.at)?;
            } else {
                parameters.push((name, value));
            }
        }
        self.program.is_serialized |=
            !seen.is_empty() && self.request.inputs.serialization == Serialization::IfDeclared;
        // These come last, since they override the document.
        for (name, value) in parameters {
            let outcome =
                self.program.output.set(&name.local, value, &self.settings.statics.bindings);
            outcome.map_err(|error| error.at(self.location(name.at)))?;
        }
        Ok(())
    }

    fn parameter_document(&mut self, location: &str, at: u32) -> Result<()> {
        let uri = resolve_location(location.trim_matches(is_space), self.origin());
        let resources = &self.request.inputs.resources;
        let missing = || self.error("XQST0119", format!("{uri} was not sent with the query"), at);
        let resource = resources.get(&*uri).ok_or_else(missing)?;
        let document = parse_resource(resource, &uri, &|uri| resources.get(uri))
            .map_err(|error| self.error("XQST0119", error.message(), at))?;
        self.program.output.merge_document(&document).map_err(|error| error.at(self.location(at)))
    }
}
