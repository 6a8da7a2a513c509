//! `fn:random-number-generator`.

use fastrand::Rng;
use kakera_model::{Function, Map, Result, Sequence, Signature, key_hash};

use crate::{Arguments, Builtin, Context, Effects, Native};

const GENERATOR: &str = "() as map(xs:string, item())";

pub const FUNCTIONS: &[Builtin] = &[
    Builtin::new("fn:random-number-generator", GENERATOR, start).effects(Effects::Volatile),
    Builtin::new(
        "fn:random-number-generator",
        "(xs:anyAtomicType?) as map(xs:string, item())",
        start,
    )
    .effects(Effects::Volatile),
];

fn start(context: &mut dyn Context, args: &[Sequence]) -> Result<Sequence> {
    generator(args.atomic(0).map_or_else(|| context.seed(), key_hash))
}

fn generator(seed: u64) -> Result<Sequence> {
    let mut random = Rng::with_seed(seed);
    let next_seed = random.u64(..);
    let order_seed = random.u64(..);
    let next = Native(Box::new(move |_, _| generator(next_seed)));
    let permute = Native(Box::new(move |_, args| {
        let mut items = args[0].to_vec()?;
        Rng::with_seed(order_seed).shuffle(&mut items);
        Ok(items.into())
    }));
    let function =
        |signature, body| Ok(Function::new(None, Signature::parse(signature)?, body).into());
    let entries = [
        ("number".into(), random.f64().into()),
        ("next".into(), function(GENERATOR, next)?),
        ("permute".into(), function("(item()*) as item()*", permute)?),
    ];
    Ok(Map::from_iter(entries).into())
}
