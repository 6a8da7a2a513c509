//! Calls of functions, references to them, and inline functions.

use kakera_functions::{BuiltinId, Effects, Focus};
use kakera_model::{
    Atomic, AtomicType, Error, ItemType, Location, Occurrence, QName, Result, SequenceType,
    namespace,
};
use kakera_syntax::ast;

use super::{
    KAKERA_NAMESPACE, Lowering,
    declarations::Annotated,
    expr::Part,
    names::suggestion,
    scope::CurrentFocus,
    types::{is_abstract, simple_type},
};
use crate::{
    ContextInput,
    files::file_uri,
    ir::{Body, Expr, Function, Op, Update, Var},
};

/// `concat#N` has a parameter for each argument.
const MOST_ARGUMENTS: usize = 1 << 20;

/// What a name and an arity stand for.
#[derive(Clone, Copy)]
enum Callee {
    Declared(u32),
    Builtin(BuiltinId),
    /// A type, and whether it is a list.
    Constructor((AtomicType, bool)),
    Put,
    RemoveDocument,
}

impl Lowering<'_> {
    /// A call of a standard function that does not read the focus.
    pub(super) fn standard(&self, name: &str, arguments: Vec<Expr>, at: u32) -> Result<Expr> {
        let missing = || Error::bug(format!("the library has no {name}"));
        let id = BuiltinId::named(name, arguments.len()).ok_or_else(missing)?;
        Ok(self.make(Op::Builtin(id, arguments), at))
    }

    fn callee(&mut self, written: &ast::Name, arity: usize) -> Result<Callee> {
        let name = self.function_name(written)?;
        if let Some(number) = self.visible.functions.get(&(name.clone(), arity)) {
            return Ok(Callee::Declared(*number));
        } else if let Some(id) = BuiltinId::lookup(&name, arity) {
            self.may_load |= matches!(id.name(), "fn:load-xquery-module" | "fn:function-lookup");
            return Ok(Callee::Builtin(id));
        }
        match (name.uri(), name.local(), arity) {
            (namespace::FN, "put", 2) => Ok(Callee::Put),
            (KAKERA_NAMESPACE, "remove-document", 1) => Ok(Callee::RemoveDocument),
            (.., 1) if let Some(target) = simple_type(&name).filter(|_| !is_abstract(&name)) => {
                Ok(Callee::Constructor(target))
            }
            _ => Err(self.error("XPST0017", self.why_unknown(written, &name, arity), written.at)),
        }
    }

    fn why_unknown(&self, written: &ast::Name, name: &QName, arity: usize) -> String {
        let declared = self.visible.functions.keys();
        let mut arities: Vec<_> =
            declared.clone().filter(|it| it.0 == *name).map(|it| it.1).collect();
        arities.extend(BuiltinId::overloads(name).map(BuiltinId::arity));
        arities.extend(simple_type(name).filter(|_| !is_abstract(name)).map(|_| 1));
        arities.sort_unstable();
        if !arities.is_empty() {
            let counts = arities.iter().map(usize::to_string).collect::<Vec<_>>().join(" or ");
            let more = if BuiltinId::overloads(name).any(BuiltinId::is_variadic) {
                " or more"
            } else {
                ""
            };
            let plural = if arities == [1] { "" } else { "s" };
            return format!("{written}() takes {counts}{more} argument{plural}, and not {arity}");
        } else if self
            .program
            .functions
            .iter()
            .any(|it| it.is_private && it.name.as_ref() == Some(name))
        {
            return format!("{written}() is private to its module");
        }
        let prefix = if written.is_bare() { "fn:" } else { "" };
        let standard = BuiltinId::all().map(|id| id.name().trim_start_matches(prefix).to_owned());
        let types =
            AtomicType::from_local_name(name.local()).map(|_| format!("xs:{}", name.local()));
        let known = standard.chain(types).chain(declared.map(|it| it.0.to_string()));
        format!("there is no function {written}(){}", suggestion(&written.to_string(), known))
    }

    fn arguments(&mut self, all: &[Option<ast::Expr>]) -> Result<Vec<Option<Expr>>> {
        all.iter().map(|argument| argument.as_ref().map(|it| self.expr(it)).transpose()).collect()
    }

    pub(super) fn call(&mut self, name: &ast::Name, arguments: &[Option<ast::Expr>]) -> Result<Op> {
        if arguments.iter().any(Option::is_none) {
            let function = self.reference(name, arguments.len())?;
            return Ok(Op::DynamicCall(
                self.make(function, name.at).into(),
                self.arguments(arguments)?,
            ));
        }
        let callee = self.callee(name, arguments.len())?;
        let arguments = self.arguments(arguments)?.into_iter().flatten().collect();
        self.apply_callee(callee, arguments, name.at)
    }

    fn apply_callee(&mut self, callee: Callee, arguments: Vec<Expr>, at: u32) -> Result<Op> {
        let mut arguments = arguments.into_iter();
        let mut next = || arguments.next().ok_or_else(|| Error::bug("an argument is missing"));
        Ok(match callee {
            Callee::Declared(number) => Op::Call(number, arguments.collect()),
            Callee::Builtin(id) => self.builtin(id, arguments.collect(), at)?,
            Callee::Constructor(target) => Op::Cast(next()?.into(), self.cast_target(target)?),
            Callee::Put => Op::Update(Update::Put { node: next()?, uri: next()? }.into()),
            Callee::RemoveDocument => Op::Update(Update::Remove(next()?).into()),
        })
    }

    fn builtin(&mut self, id: BuiltinId, mut arguments: Vec<Expr>, at: u32) -> Result<Op> {
        match id.get().focus {
            Focus::None => {}
            Focus::Position => return Ok(self.focus(Part::Position, at).op),
            Focus::Size => return Ok(self.focus(Part::Size, at).op),
            Focus::Item => arguments.push(self.focus(Part::Item, at)),
            Focus::StringOfItem => {
                let item = self.focus(Part::Item, at);
                arguments.push(self.standard("fn:string", vec![item], at)?);
            }
            Focus::Whole => arguments.extend(self.whole_focus(at)),
        }
        if let (Effects::ReadsWorld, Some(first)) = (id.get().effects, arguments.first_mut()) {
            self.locate_file(first);
        }
        if id.name() == "fn:format-number"
            && arguments.len() == 3
            && !self.settings.constructed.is_empty()
        {
            // The name of a format may use a prefix that only a constructor declares.
            let place = Location { module: self.module_with_prefixes()?, offset: at };
            return Ok(Op::Sequence(vec![Op::Builtin(id, arguments).at(place)]));
        }
        Ok(Op::Builtin(id, arguments))
    }

    /// A file that a library module names is sent under its path from the query's folder.
    fn locate_file(&self, argument: &mut Expr) {
        if let Op::Literal(Atomic::String(text, _)) = &mut argument.op {
            let uri = file_uri(text, self.origin());
            if self.settings.statics.base_uri.is_none()
                && self.request.inputs.resources.contains_key(&*uri)
            {
                *text = uri;
            }
        }
    }

    /// The item, position and size, or nothing if there is no focus.
    fn whole_focus(&mut self, at: u32) -> Vec<Expr> {
        let has_default =
            self.sources[0].tree.context.as_ref().is_some_and(|it| it.value.is_some());
        match self.scope.focus() {
            CurrentFocus::Absent => Vec::new(),
            CurrentFocus::Initial
                if self.request.inputs.context == ContextInput::Absent && !has_default =>
            {
                Vec::new()
            }
            _ => [Part::Item, Part::Position, Part::Size].map(|part| self.focus(part, at)).into(),
        }
    }

    pub(super) fn dynamic_call(
        &mut self,
        function: &ast::Expr,
        arguments: &[Option<ast::Expr>],
    ) -> Result<Op> {
        Ok(Op::DynamicCall(self.boxed(function)?, self.arguments(arguments)?))
    }

    pub(super) fn reference(&mut self, name: &ast::Name, arity: usize) -> Result<Op> {
        match self.callee(name, arity)? {
            Callee::Declared(number) => Ok(Op::Closure(number, Vec::new())),
            Callee::Builtin(_) if arity > MOST_ARGUMENTS => {
                let cause = format!("a function takes at most {MOST_ARGUMENTS} arguments");
                Err(Error::limit(cause).at(self.location(name.at)))
            }
            Callee::Builtin(id) => {
                let focus = if id.get().focus == Focus::None {
                    Vec::new()
                } else {
                    self.whole_focus(name.at)
                };
                Ok(Op::BuiltinReference { id, arity: arity as u32, focus })
            }
            callee => self.operator_reference(callee, name, arity),
        }
    }

    /// A function item for a call that is lowered to an operator.
    fn operator_reference(&mut self, callee: Callee, name: &ast::Name, arity: usize) -> Result<Op> {
        let atomic = |kind, count| SequenceType::Of(ItemType::Atomic(kind), count);
        let (parameter, result) = match callee {
            Callee::Constructor((to, is_list)) => (
                atomic(AtomicType::AnyAtomic, Occurrence::Optional),
                atomic(to, if is_list { Occurrence::Any } else { Occurrence::Optional }),
            ),
            _ => (SequenceType::ANY, SequenceType::ANY),
        };
        let slots = arity as u32;
        let arguments = (0..slots).map(|slot| self.make(Op::Var(Var(slot)), name.at)).collect();
        let op = self.apply_callee(callee, arguments, name.at)?;
        self.program.functions.push(Function {
            name: Some(self.function_name(name)?),
            parameters: vec![parameter; arity],
            result,
            is_updating: matches!(op, Op::Update(_)),
            is_private: false,
            body: Body { expr: self.make(op, name.at), slots },
        });
        Ok(Op::Closure(self.program.functions.len() as u32 - 1, Vec::new()))
    }

    pub(super) fn inline_function(&mut self, function: &ast::Function, at: u32) -> Result<Op> {
        let number = self.program.functions.len() as u32;
        self.program.functions.push(self.signature(function, Annotated::InlineFunction, at)?);
        Ok(Op::Closure(number, self.define_function(number, function, at)?))
    }
}
