//! What a built-in function may ask of the evaluator, such as a function by its name, or a module.

use std::rc::Rc;

use kakera_compile::ir::{CastTarget, Library};
use kakera_functions::{BuiltinId, Context, LoadedModule, ModuleRequest, Resource, StaticContext};
use kakera_model::{
    Atomic, AtomicType, Error, Function, Item, ItemType, Location, Node, Occurrence, QName, Result,
    Sequence, SequenceType, Signature, namespace, quoted,
};

use super::items::{Callee, builtin_item};
use crate::{
    Evaluator,
    globals::{Instance, Loaded},
    types::mismatch,
};

/// The evaluator, as a function that is called at this place sees it.
pub(super) struct Caller<'e, 'a> {
    pub evaluator: &'e Evaluator<'a>,
    pub at: Location,
}

impl Context for Caller<'_, '_> {
    fn statics(&self) -> &StaticContext {
        self.evaluator.statics(self.at)
    }

    fn call(&mut self, function: &Item, arguments: &[Sequence]) -> Result<Sequence> {
        self.evaluator.call_item(function, arguments, self.at)
    }

    fn now(&self) -> Atomic {
        self.evaluator.environment.now.clone()
    }

    fn seed(&self) -> u64 {
        self.evaluator.environment.seed
    }

    fn document(&mut self, uri: &str) -> Result<Node> {
        self.evaluator.document(uri)
    }

    fn collection(&mut self, uri: Option<&str>) -> Result<Sequence> {
        self.evaluator.collection(uri)
    }

    fn uri_collection(&mut self, uri: Option<&str>) -> Result<Sequence> {
        self.evaluator.uri_collection(uri)
    }

    fn resource(&self, uri: &str) -> Option<&Resource> {
        self.evaluator.environment.resources.get(uri)
    }

    fn function_lookup(
        &mut self,
        name: &QName,
        arity: usize,
        focus: &[Sequence],
    ) -> Result<Option<Function>> {
        if let Some(id) = BuiltinId::lookup(name, arity) {
            return builtin_item(id, arity, focus.to_vec(), self.at).map(Some);
        }
        if name.uri() == namespace::XS {
            return Ok(self.constructor(name.local()).filter(|_| arity == 1));
        }
        let found = self.evaluator.program.functions.iter().position(|function| {
            function.name.as_ref() == Some(name)
                && function.parameters.len() == arity
                && (!function.is_private || self.is_own(name))
        });
        Ok(found.map(|number| self.evaluator.declared_item(number as u32, Vec::new())))
    }

    fn load_module(&mut self, request: ModuleRequest) -> Result<LoadedModule> {
        self.evaluator.load_module(request)
    }

    /// A server has nowhere to show it.
    fn trace(&mut self, _value: &Sequence, _label: &str) {}
}

impl Caller<'_, '_> {
    /// Whether a declared name is of the calling module.
    fn is_own(&self, name: &QName) -> bool {
        let modules = &self.evaluator.program.modules;
        match &modules[self.at.module as usize].namespace {
            Some(own) => own == name.uri(),
            None => modules.iter().all(|module| module.namespace.as_deref() != Some(name.uri())),
        }
    }

    /// The function that casts to a type.
    fn constructor(&self, local: &str) -> Option<Function> {
        let (member, is_list) = match local {
            "NMTOKENS" => ("NMTOKEN", true),
            "IDREFS" => ("IDREF", true),
            "ENTITIES" => ("ENTITY", true),
            other => (other, false),
        };
        let to = AtomicType::from_local_name(member).filter(|to| !to.is_abstract())?;
        let atomic = |kind, occurrence| SequenceType::Of(ItemType::Atomic(kind), occurrence);
        let signature = Signature {
            parameters: vec![atomic(AtomicType::AnyAtomic, Occurrence::Optional)],
            result: atomic(to, if is_list { Occurrence::Any } else { Occurrence::Optional }),
        };
        let bindings = self.statics().bindings.clone();
        let target = CastTarget { to, is_list, allows_empty: true, bindings };
        Some(Function::new(
            Some(QName::new(namespace::XS, "xs", local)),
            signature,
            Callee::Cast(target),
        ))
    }
}

impl Evaluator<'_> {
    fn load_module(&self, request: ModuleRequest) -> Result<LoadedModule> {
        let ModuleRequest { namespace, context_item, variables, .. } = request;
        let library = self.program.libraries.iter().find(|it| it.namespace == namespace);
        let library = library.ok_or_else(|| {
            Error::new(
                "FOQM0002",
                format_args!("no module has the namespace {}", quoted(&namespace)),
            )
        })?;
        if let Some(cause) = &library.error {
            return Err(Error::new("FOQM0003", cause));
        }
        let loaded = Loaded { variables, context: context_item.map(Sequence::from) };
        self.check_loaded(library, &loaded)?;
        let number = self.instances.borrow().len();
        let instance = Instance::new(number, self.program, Some(loaded));
        self.instances.borrow_mut().push(Rc::new(instance));
        self.in_instance(number, || self.exports(&namespace))
    }

    fn check_loaded(&self, library: &Library, loaded: &Loaded) -> Result<()> {
        let check =
            |value: &Sequence, wanted: &SequenceType, what: &str| match wanted.matches(value)? {
                true => Ok(()),
                false => Err(mismatch("FOQM0005", &what, value, wanted)),
            };
        if let Some(context) = &loaded.context {
            library
                .context_types
                .iter()
                .try_for_each(|it| check(context, it, "the context item"))?;
        }
        for (name, value) in &loaded.variables {
            let globals =
                self.program.globals.iter().filter(|it| it.is_external && it.name == *name);
            for wanted in globals.filter_map(|global| global.declared.as_ref()) {
                check(value, wanted, &format!("${name}"))?;
            }
        }
        Ok(())
    }

    fn exports(&self, namespace: &str) -> Result<LoadedModule> {
        let mut module = LoadedModule::default();
        for (number, global) in self.program.globals.iter().enumerate() {
            if global.name.uri() == namespace && !global.is_private {
                module.variables.push((global.name.clone(), self.global(number as u32)?));
            }
        }
        for (number, function) in self.program.functions.iter().enumerate() {
            if function.name.as_ref().is_some_and(|it| it.uri() == namespace)
                && !function.is_private
            {
                module.functions.push(self.declared_item(number as u32, Vec::new()));
            }
        }
        Ok(module)
    }
}
