//! Finds and parses the modules of a query. They all come with the request: no file is opened.

use std::{collections::BTreeSet, rc::Rc};

use kakera_functions::decode_text;
use kakera_model::{Error, Result, SequenceType, Text};
use kakera_syntax::ast;

use super::{Lowering, declarations::Declared, settings::Settings};
use crate::{
    files::resolve_location,
    ir::{Library, Module},
    show,
};

/// What lowering keeps of a module.
#[derive(Default)]
pub struct Source {
    pub tree: Rc<ast::Module>,
    /// The modules that it imports, each with the place of its import.
    pub imports: Vec<(u32, u32)>,
    pub settings: Settings,
    pub declared: Declared,
    pub context_type: Option<SequenceType>,
}

impl Lowering<'_> {
    /// Parses a module of XQuery, and gives its number.
    pub(super) fn read(&mut self, uri: Option<&str>, text: &str) -> Result<u32> {
        let text = kakera_syntax::normalize(text);
        let limits = self.request.limits;
        self.add(uri, &text, |number| kakera_syntax::parse(&text, number, limits))
    }

    pub(super) fn add(
        &mut self,
        uri: Option<&str>,
        text: &str,
        parse: impl FnOnce(u32) -> Result<ast::Module>,
    ) -> Result<u32> {
        let number = self.sources.len() as u32;
        // It is listed before it is parsed, so that an error in it can be shown.
        let uri = uri.map(Text::from);
        let module =
            Module { namespace: None, uri, text: text.into(), statics: Default::default() };
        self.program.modules.push(module);
        let tree = Rc::new(parse(number)?);
        self.module = number;
        let settings = self.read_settings(&tree)?;
        let module = &mut self.program.modules[number as usize];
        module.namespace = tree.target.as_ref().map(|target| target.uri.clone());
        module.statics = settings.statics.clone();
        self.sources.push(Source { tree, settings, ..Source::default() });
        Ok(number)
    }

    /// A twin of the current module, whose static context has the prefixes that are now in scope.
    pub(super) fn module_with_prefixes(&mut self) -> Result<u32> {
        let mut twin =
            Module { namespace: None, ..self.program.modules[self.module as usize].clone() };
        twin.statics.bindings = self.in_scope()?;
        self.count_copies(twin.statics.bindings.len() + 4 * twin.statics.decimal_formats.len())?;
        self.program.modules.push(twin);
        self.sources.push(Source::default());
        Ok(self.sources.len() as u32 - 1)
    }

    pub(super) fn load_imports(&mut self, first: u32) -> Result<()> {
        let mut next = first;
        while let Some(source) = self.sources.get(next as usize) {
            let tree = Rc::clone(&source.tree);
            let mut namespaces = BTreeSet::new();
            for import in &tree.imports {
                self.module = next;
                let ast::Import { namespace, at, .. } = import;
                if namespace.is_empty() {
                    return Err(self.error("XQST0088", "an import needs a namespace", *at));
                } else if !namespaces.insert(namespace) {
                    return Err(self.error(
                        "XQST0047",
                        format!("{namespace} is imported twice"),
                        *at,
                    ));
                }
                let place = self.location(*at);
                let found = self.find(import).and_then(|uris| self.load(namespace, &uris));
                let others =
                    found.map_err(|error| error.at(place))?.into_iter().filter(|it| *it != next);
                self.sources[next as usize].imports.extend(others.map(|module| (module, *at)));
            }
            next += 1;
        }
        Ok(())
    }

    /// What the current module's relative locations are resolved against.
    pub(super) fn origin(&self) -> Option<&str> {
        let module = &self.program.modules[self.module as usize];
        module.statics.base_uri.as_deref().or(module.uri.as_deref())
    }

    /// The URIs of the resources that an import takes.
    fn find(&self, import: &ast::Import) -> Result<Vec<Text>> {
        let inputs = self.request.inputs;
        let hints = import.locations.iter().map(|hint| resolve_location(hint, self.origin()));
        let (found, missing): (Vec<_>, Vec<_>) =
            hints.partition(|uri| inputs.resources.contains_key(&**uri));
        let cause = match (inputs.modules.get(&*import.namespace), missing.first()) {
            (_, None) if !found.is_empty() => return Ok(found),
            (Some(listed), _) if !listed.is_empty() => {
                return Ok(listed.iter().map(Text::from).chain(found).collect());
            }
            (_, Some(uri)) => format!("the module {uri} was not sent with the query"),
            (_, None) => format!(
                "no module of {} was sent with the query; name its file with `at`",
                import.namespace
            ),
        };
        Err(self.error("XQST0059", cause, import.at))
    }

    /// The numbers of the modules in these resources, which must all be of the namespace.
    fn load(&mut self, namespace: &str, uris: &[Text]) -> Result<BTreeSet<u32>> {
        let unusable = |uri, why: &str| Error::new("XQST0059", format!("{uri} {why}"));
        let mut numbers = BTreeSet::new();
        for uri in uris {
            self.count_copies(self.sources.len() / 16)?;
            let known = self.program.modules.iter().position(|it| it.uri.as_ref() == Some(uri));
            let number = match (known, self.request.inputs.resources.get(&**uri)) {
                (Some(number), _) => number as u32,
                (None, Some(resource)) => {
                    let text = decode_text(resource, None);
                    self.read(
                        Some(uri),
                        &text.map_err(|error| {
                            unusable(uri, &format!("cannot be read: {}", error.message()))
                        })?,
                    )?
                }
                (None, None) => return Err(unusable(uri, "was not sent with the query")),
            };
            if self.program.modules[number as usize].namespace.as_deref() != Some(namespace) {
                return Err(unusable(uri, &format!("is not a library module of {namespace}")));
            }
            numbers.insert(number);
        }
        Ok(numbers)
    }

    /// The types that a module, and all that it imports, declare for the context item.
    pub(super) fn context_types(&self, module: u32) -> Vec<SequenceType> {
        let mut seen = BTreeSet::from([module]);
        let mut waiting = vec![module];
        while let Some(next) = waiting.pop() {
            let imports = self.sources[next as usize].imports.iter().map(|import| import.0);
            waiting.extend(imports.filter(|import| seen.insert(*import)));
        }
        seen.iter().filter_map(|it| self.sources[*it as usize].context_type.clone()).collect()
    }

    /// Compiles every module that `load-xquery-module` could ask for.
    pub(super) fn add_libraries(&mut self) {
        if !self.may_load {
            return;
        }
        let imported = self.program.modules.iter().filter_map(|module| module.namespace.clone());
        let sent = self.request.inputs.modules.keys().map(Text::from);
        for namespace in imported.chain(sent).collect::<BTreeSet<_>>() {
            let library = self.library(namespace);
            self.program.libraries.push(library);
        }
    }

    /// An error in a library is raised only if it is loaded, so it leaves the program as it was.
    fn library(&mut self, namespace: Text) -> Library {
        let first = self.sources.len();
        let globals = self.program.globals.len();
        let functions = self.program.functions.len();
        let listed = self.request.inputs.modules.get(&*namespace).into_iter().flatten();
        let uris: Vec<_> = listed.map(Text::from).collect();
        let outcome = self.load(&namespace, &uris).and_then(|_| self.compile_from(first as u32));
        let error = outcome.err().map(|error| show(&error, &self.program.modules).into());
        if error.is_some() {
            self.sources.truncate(first);
            self.program.modules.truncate(first);
            self.program.globals.truncate(globals);
            self.program.functions.truncate(functions);
        }
        let modules = (0..).zip(&self.program.modules);
        let own = modules.filter(|(_, module)| module.namespace.as_ref() == Some(&namespace));
        let context_types = own.flat_map(|(number, _)| self.context_types(number)).collect();
        Library { namespace, error, context_types }
    }
}
