//! What a client sends beside the query: values of variables, a context, and collections.

use kakera_model::{QName, Result, Text};

use super::{Lowering, scope::Scope};
use crate::{
    ContextInput, Member,
    ir::{Body, Collection, Expr, Global, Op},
    lower::KAKERA_NAMESPACE,
};

impl Lowering<'_> {
    /// Declares a variable that the caller binds and the query does not declare.
    pub(super) fn undeclared_global(&mut self, name: &QName, at: u32) -> Option<u32> {
        let global = Global {
            name: name.clone(),
            declared: None,
            value: None,
            is_external: true,
            is_private: false,
            at: self.location(at),
        };
        let mut bound = self.request.variables.iter().chain(self.request.inputs.variables.keys());
        if self.module != 0 || !bound.any(|written| global.is_named(written)) {
            return None;
        }
        let number = self.program.globals.len() as u32;
        self.program.globals.push(global);
        self.visible.globals.insert(name.clone(), number);
        self.sources[0].declared.globals.insert(name.clone(), number);
        Some(number)
    }

    pub(super) fn supply_inputs(&mut self) -> Result<()> {
        let inputs = self.request.inputs;
        for (written, text) in &inputs.variables {
            self.count_copies(self.program.globals.len() / 16)?;
            for number in 0..self.program.globals.len() {
                let global = &self.program.globals[number];
                // It stays external, so that `load-xquery-module` can give it another value.
                if global.is_external && global.is_named(written) {
                    let value = self.supplied_body(&format!("the value of ${written}"), text)?;
                    self.program.globals[number].value = Some(value);
                }
            }
        }
        if self.program.is_context_external {
            self.supply_context(&inputs.context)?;
        }
        if let Some(collections) = &inputs.collections {
            let all = collections.iter().map(|(uri, members)| self.collection(uri, members));
            self.program.collections = Some(all.collect::<Result<_>>()?);
        }
        Ok(())
    }

    fn supply_context(&mut self, context: &ContextInput) -> Result<()> {
        match context {
            ContextInput::Documents => return Ok(()),
            ContextInput::Absent => {
                let absent = Op::Raise("XPDY0002".into(), "the query has no context item".into());
                let absent = Body { expr: absent.at(Default::default()), slots: 0 };
                self.program.context_value.get_or_insert(absent);
            }
            ContextInput::Expression(text) => {
                self.program.context_value = Some(self.supplied_body("the context", text)?);
            }
        }
        self.program.is_context_external = false;
        Ok(())
    }

    fn supplied_body(&mut self, title: &str, text: &str) -> Result<Body> {
        self.scope = Scope::default();
        let expr = self.supplied(title, text)?;
        Ok(self.scope.finish(expr))
    }

    /// Lowers an expression in a module of its own, whose errors name it by this title.
    fn supplied(&mut self, title: &str, text: &str) -> Result<Expr> {
        let module = self.read(Some(title), text)?;
        let tree = self.enter(module)?;
        let Some(body) = tree.body.as_ref().filter(|_| !tree.has_prolog()) else {
            return Err(self.error("XPST0003", "an expression with no prolog is needed", 0));
        };
        let expr = self.expr(body)?;
        self.check_simple(&expr).map(|()| expr)
    }

    /// A collection's items are the value of a hidden variable, so they are made only once.
    fn collection(&mut self, uri: &str, members: &[Member]) -> Result<Collection> {
        self.scope = Scope::default();
        let mut resources = Vec::new();
        let mut items = Vec::new();
        for member in members {
            items.push(match member {
                Member::Expression(text) => {
                    self.supplied(&format!("the collection {uri:?}"), text)?
                }
                Member::Resource(resource) => {
                    resources.push(Text::from(resource));
                    self.module = 0;
                    let resource = self.make(Op::Literal(resource.as_str().into()), 0);
                    self.standard("fn:doc", vec![resource], 0)?
                }
            });
        }
        let global = self.program.globals.len() as u32;
        self.program.globals.push(Global {
            name: QName::new(KAKERA_NAMESPACE, "kakera", &format!("collection{global}")),
            declared: None,
            value: Some(self.scope.finish(Op::Sequence(items).at(Default::default()))),
            is_external: false,
            is_private: true,
            at: Default::default(),
        });
        Ok(Collection { uri: uri.into(), resources, global })
    }
}
