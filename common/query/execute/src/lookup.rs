//! Maps and arrays: their constructors, and `?`.

use kakera_compile::ir::Expr;
use kakera_model::{
    Array, Atomic, AtomicType, Error, Flow, Item, Map, Result, Sequence, SequenceBuilder, memory,
    promote, quoted,
};

use crate::{
    Evaluator, Frame, Sink,
    evaluator::{each_item, proceed},
};

type Visit<'v> = &'v mut dyn FnMut(&Sequence) -> Result<Flow>;

impl<'a> Evaluator<'a> {
    #[inline(never)]
    pub(crate) fn new_map(&self, entries: &'a [(Expr, Expr)], frame: &Frame) -> Result<Sequence> {
        let mut map = Map::default();
        for (key_expr, value) in entries {
            let key = self.atomic_for(key_expr, frame, &"a map's key").and_then(|key| match key {
                Some(key) if map.get(&key).is_none() => Ok(key),
                Some(key) => {
                    let key = quoted(&key.to_text());
                    Err(Error::new("XQDY0137", format_args!("the map has the key {key} twice")))
                }
                None => Err(Error::new("XPTY0004", "a map's key cannot be empty")),
            });
            map.insert(key.map_err(|error| error.at(key_expr.at))?, self.value(value, frame)?);
        }
        Ok(map.into())
    }

    #[inline(never)]
    pub(crate) fn square_array(&self, members: &'a [Expr], frame: &Frame) -> Result<Sequence> {
        let members = members.iter().map(|member| self.value(member, frame));
        members.collect::<Result<Array>>().map(Sequence::from)
    }

    #[inline(never)]
    pub(crate) fn curly_array(&self, input: &'a Expr, frame: &Frame) -> Result<Sequence> {
        let items = self.value(input, frame)?;
        memory::check(items.len().saturating_mul(size_of::<Sequence>()))?;
        Ok(items.iter().map(Sequence::from).collect::<Array>().into())
    }

    #[inline(never)]
    pub(crate) fn lookup(
        &self,
        input: &'a Expr,
        key: Option<&'a Expr>,
        frame: &Frame,
        sink: Sink<'_>,
    ) -> Result<Flow> {
        self.each_found(input, key, frame, &mut |value| each_item(value, sink))
    }

    /// One long value that is found is not copied.
    #[inline(never)]
    pub(crate) fn lookup_value(
        &self,
        input: &'a Expr,
        key: Option<&'a Expr>,
        frame: &Frame,
    ) -> Result<Sequence> {
        let mut items = SequenceBuilder::default();
        let mut add = |value: &Sequence| items.extend(value.clone()).map(|()| Flow::Continue);
        let _ = self.each_found(input, key, frame, &mut add)?;
        Ok(items.finish())
    }

    fn each_found(
        &self,
        input: &'a Expr,
        key: Option<&'a Expr>,
        frame: &Frame,
        visit: Visit<'_>,
    ) -> Result<Flow> {
        self.each(input, frame, &mut |item| match (&item, key) {
            (Item::Map(map), None) => visit_all(&mut map.iter().map(|entry| entry.1), visit),
            (Item::Array(array), None) => visit_all(&mut array.iter(), visit),
            (Item::Map(map), Some(key)) => self.each_atomic(key, frame, &mut |key| {
                map.get(&key).map_or(Ok(Flow::Continue), &mut *visit)
            }),
            (Item::Array(array), Some(key)) => {
                self.each_atomic(key, frame, &mut |key| visit(member_at(array, key)?))
            }
            (other, _) => Err(Error::new(
                "XPTY0004",
                format_args!("`?` takes maps and arrays, and got {}", other.type_name()),
            )),
        })
    }
}

fn visit_all(values: &mut dyn Iterator<Item = &Sequence>, visit: Visit<'_>) -> Result<Flow> {
    for value in values {
        memory::tick()?;
        proceed!(visit(value));
    }
    Ok(Flow::Continue)
}

pub(crate) fn member_at(array: &Array, position: Atomic) -> Result<&Sequence> {
    let position = promote(position, AtomicType::Integer)?;
    position.as_i64().map_or_else(|| Err(array.out_of_bounds(&position)), |it| array.member(it))
}
