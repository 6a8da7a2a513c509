//! Functions on the query itself: its contexts, its errors and its modules.

use kakera_model::{Atomic, AtomicType, Error, Item, Map, QName, Result, Sequence, namespace::ERR};

use crate::{Arguments, Builtin, Context, Effects, Focus, ModuleRequest, options::Options};

pub const FUNCTIONS: &[Builtin] = &[
    Builtin::new("fn:position", "() as xs:integer", focus).focus(Focus::Position),
    Builtin::new("fn:last", "() as xs:integer", focus).focus(Focus::Size),
    Builtin::new("fn:default-collation", "() as xs:string", |context, _| {
        Ok(context.statics().default_collation.uri().into())
    }),
    Builtin::new("fn:default-language", "() as xs:language", |_, _| {
        Ok(Atomic::String("en".into(), AtomicType::Language).into())
    }),
    Builtin::new("fn:static-base-uri", "() as xs:anyURI?", |context, _| {
        Ok(context.statics().base_uri.clone().map(Atomic::AnyUri).into())
    }),
    // A query learns nothing of the process that runs it.
    Builtin::new("fn:environment-variable", "(xs:string) as xs:string?", nothing),
    Builtin::new("fn:available-environment-variables", "() as xs:string*", nothing),
    Builtin::new("fn:error", "() as item()*", error).effects(Effects::Volatile),
    Builtin::new("fn:error", "(xs:QName?) as item()*", error).effects(Effects::Volatile),
    Builtin::new("fn:error", "(xs:QName?, xs:string) as item()*", error).effects(Effects::Volatile),
    Builtin::new("fn:error", "(xs:QName?, xs:string, item()*) as item()*", error)
        .effects(Effects::Volatile),
    Builtin::new("fn:trace", "(item()*) as item()*", trace).effects(Effects::Volatile),
    Builtin::new("fn:trace", "(item()*, xs:string) as item()*", trace).effects(Effects::Volatile),
    Builtin::new("fn:load-xquery-module", "(xs:string) as map(*)", load_module)
        .effects(Effects::ReadsWorld),
    Builtin::new("fn:load-xquery-module", "(xs:string, map(*)) as map(*)", load_module)
        .effects(Effects::ReadsWorld),
    Builtin::new("fn:transform", "(map(*)) as map(*)", |_, _| {
        Err(Error::unsupported("Kakera has no XSLT processor for fn:transform"))
    }),
];

fn focus(_: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    args.first().cloned().ok_or_else(|| Error::new("XPDY0002", "there is no context item"))
}

fn nothing(_: &mut dyn Context, _: &[Sequence]) -> Result<Sequence> {
    Ok(Sequence::EMPTY)
}

fn error(_: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    let code = args.qname(0).cloned().unwrap_or_else(|| QName::new(ERR, "err", "FOER0000"));
    let cause = args.optional_str(1).unwrap_or("the query called error()");
    Err(Error::raised(code, cause, args.get(2).cloned().unwrap_or_default()))
}

fn trace(context: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    context.trace(&args[0], args.str(1));
    Ok(args[0].clone())
}

fn load_module(context: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    let module = context.load_module(module_request(args)?)?;
    let variables = module.variables.into_iter().map(|(name, value)| (name.into(), value));
    let mut functions = Map::default();
    for function in module.functions {
        let Some(name) = function.name().cloned().map(Atomic::QName) else { continue };
        let mut by_arity = match functions.get(&name).and_then(Sequence::single) {
            Some(Item::Map(map)) => map.clone(),
            _ => Map::default(),
        };
        by_arity.insert(function.arity().into(), function.into());
        functions.insert(name, by_arity.into());
    }
    let parts = [("variables", variables.collect()), ("functions", functions)];
    Ok(Map::from_iter(parts.map(|(key, map)| (key.into(), map.into()))).into())
}

fn module_request(args: &[Sequence]) -> Result<ModuleRequest> {
    if args.str(0).is_empty() {
        return Err(Error::new("FOQM0001", "a module's namespace cannot be empty"));
    }
    let options = Options::of(args, 1);
    let value = |name, wanted| options.get(name, wanted).map(Option::unwrap_or_default);
    value("vendor-options", "map(xs:QName, item()*)")?;
    let version = [value("xquery-version", "xs:decimal")?];
    if version.double(0) > 3.1 {
        return Err(Error::new("FOQM0006", "Kakera has no version of XQuery after 3.1"));
    }
    let hints = value("location-hints", "xs:string*")?;
    let variables = [value("variables", "map(xs:QName, item()*)")?];
    let variable = |(key, value): (&Atomic, &Sequence)| match key {
        Atomic::QName(name) => Some((name.clone(), value.clone())),
        _ => None,
    };
    Ok(ModuleRequest {
        namespace: args.str(0).into(),
        location_hints: hints.iter().map(|hint| hint.string_value()).collect::<Result<_>>()?,
        context_item: value("context-item", "item()?")?.first(),
        variables: variables[..]
            .map(0)
            .into_iter()
            .flat_map(Map::iter)
            .filter_map(variable)
            .collect(),
    })
}
