//! Tests of sequences, maps, arrays, types, memory and the wire form.

mod trees;

use std::sync::{Arc, atomic::AtomicBool};

use crate::{
    memory::{self, Charge, Pool},
    *,
};

fn integers(sequence: &Sequence) -> Vec<i64> {
    sequence.iter().map(|item| item.as_atomic().unwrap().as_i64().unwrap()).collect()
}

fn joined(parts: [Sequence; 2]) -> Sequence {
    let mut builder = SequenceBuilder::default();
    parts.into_iter().for_each(|part| builder.extend(part).unwrap());
    builder.finish()
}

fn limited<T>(bytes: usize, work: impl FnOnce() -> T) -> T {
    memory::within(&Pool::new(usize::MAX), bytes, Arc::default(), work)
}

#[test]
fn old_versions_of_sequences_arrays_and_maps_never_change() {
    let mut random = fastrand::Rng::with_seed(1);
    let mut versions = vec![(Vec::<i64>::new(), Sequence::EMPTY, Array::default(), Map::default())];
    for number in 0..3000 {
        let from = versions.len().saturating_sub(random.usize(1..3));
        let (mut model, mut sequence, mut array, mut map) = versions[from].clone();
        if random.u8(..8) == 0 && !model.is_empty() {
            assert!(map.remove(&model.remove(0).into()).is_some());
            sequence = sequence.slice(1..usize::MAX);
            array = array.slice(1..usize::MAX);
        } else {
            model.push(number);
            sequence = joined([sequence, number.into()]);
            array.push(number.into());
            assert!(map.insert(number.into(), number.into()).is_none());
        }
        versions.push((model, sequence, array, map));
    }
    for (model, sequence, array, map) in versions.iter().step_by(37) {
        assert_eq!(&integers(sequence), model);
        assert_eq!(&array.iter().flat_map(integers).collect::<Vec<_>>(), model);
        assert_eq!(&map.iter().flat_map(|(_, value)| integers(value)).collect::<Vec<_>>(), model);
        for key in (0..3000).step_by(7) {
            assert_eq!(map.get(&(key as f64).into()).is_some(), model.contains(&key));
        }
    }
}

#[test]
fn a_range_takes_no_memory_until_it_is_listed() {
    let range = Sequence::range(i64::MAX - 4_000_000_000, i64::MAX);
    assert_eq!(integers(&range.slice(range.len() - 2..usize::MAX)), [i64::MAX - 1, i64::MAX]);
    assert_eq!(limited(1 << 20, || range.to_vec().unwrap_err().fault()), Fault::Limit);
    assert!(Sequence::range(2, 1).is_empty());
}

#[test]
fn deep_values_are_compared_flattened_and_dropped_without_recursion() {
    let nested =
        || (0..200_000).fold(Sequence::from(7_i64), |inner, _| Array::from(vec![inner]).into());
    let (left, right) = (nested(), nested());
    assert!(deep_equal_sequences(&left, &right, &Collation::default()).unwrap());
    assert_eq!(integers(&left.atomized().unwrap()), [7]);
    let signature = Signature::parse("() as item()*").unwrap();
    let chain =
        (0..200_000).fold(left, |inner, _| Function::new(None, signature.clone(), inner).into());
    drop((chain, right));
    assert_eq!(memory::held(), 0);
}

#[test]
fn queries_share_a_pool_and_give_back_what_they_drew() {
    let pool = Pool::new(8 << 20);
    memory::within(&pool, 6 << 20, Arc::default(), || {
        assert!(Charge::new(7 << 20).unwrap_err().message().contains("--max-query-memory"));
        let held = Charge::new(5 << 20).unwrap();
        assert!(memory::is_short(held.bytes()));
        let other =
            || memory::within(&pool, 6 << 20, Arc::default(), || Charge::new(4 << 20).is_ok());
        assert!(!other());
        drop(held);
        assert!(other());
        let _forced = Charge::force(7 << 20);
        assert_eq!(memory::tick().unwrap_err().fault(), Fault::Limit);
    });
    assert_eq!(pool.used(), 0);
    let cancelled = memory::within(&pool, 0, Arc::new(AtomicBool::new(true)), memory::tick);
    assert_eq!(cancelled.unwrap_err().fault(), Fault::Stopped);
}

#[test]
fn subtypes() {
    for (own, other, expected) in [
        ("xs:int", "xs:numeric?", true),
        ("xs:int*", "xs:integer+", false),
        ("empty-sequence()", "node()*", true),
        ("element(a)", "element()", true),
        ("element()", "element(a)", false),
        ("document-node(element(a))", "document-node()", true),
        ("map(xs:string, xs:int)", "function(xs:string) as xs:integer?", true),
        ("map(xs:string, xs:int)", "function(xs:string) as xs:integer", false),
        ("array(text())", "function(xs:int) as node()", true),
        ("function(item()) as xs:int", "function(node()) as xs:integer", true),
        ("(function(node()) as xs:int)?", "(function(item()) as xs:int)?", false),
    ] {
        let [own_type, other_type] = [own, other].map(|text| SequenceType::parse(text).unwrap());
        assert_eq!(own_type.to_string(), own);
        assert_eq!(own_type.is_subtype_of(&other_type), expected, "{own} and {other}");
    }
}

#[test]
fn values_cross_the_wire_with_the_identity_and_order_of_their_nodes() {
    let (small, large) = (trees::random_tree(1, 5), trees::random_tree(2, 200));
    let map = Map::from_iter([("key".into(), Sequence::range(-3, 1 << 40))]);
    let items = [
        large.children().unwrap()[0].clone().into(),
        small.clone().into(),
        Array::from(vec![map.into(), Sequence::EMPTY]).into(),
        Atomic::from("1.50").cast(AtomicType::Decimal, &[]).unwrap().into(),
        i64::MIN.into(),
    ];
    let values = [Sequence::from_iter(items), joined([small.into(), large.into()])];
    let mut encoder = wire::Encoder::default();
    let mut bytes = Vec::new();
    values.iter().for_each(|value| encoder.sequence(value, &mut bytes).unwrap());

    let no_store = |_| Err(Error::damaged("nothing is stored"));
    let decode = |mut decoder: wire::Decoder<'_>, mut bytes: &[u8]| {
        Ok::<_, Error>([decoder.sequence(&mut bytes)?, decoder.sequence(&mut bytes)?])
    };
    let node = |value: &Sequence, at| value.get(at).unwrap().as_node().unwrap().clone();
    let [first, second] = decode(wire::Decoder::new(&no_store), &bytes).unwrap();
    assert!(deep_equal_sequences(&first, &values[0], &Collation::default()).unwrap());
    assert_eq!(node(&first, 1), node(&second, 0));
    assert_eq!(node(&first, 0).root().unwrap(), node(&second, 1));
    assert!(node(&second, 0) < node(&second, 1) && node(&second, 0) != node(&values[1], 0));
    let [_, spilled] = decode(wire::Decoder::local(&no_store), &bytes).unwrap();
    assert_eq!(node(&spilled, 0), node(&values[1], 0));

    for at in (0..bytes.len()).step_by(3) {
        assert!(decode(wire::Decoder::new(&no_store), &bytes[..at]).is_err());
        let mut damaged = bytes.clone();
        damaged[at] ^= 0x15;
        let _ = decode(wire::Decoder::new(&no_store), &damaged);
    }
}
