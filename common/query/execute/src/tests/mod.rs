//! Queries over constructed trees, run both as they are lowered and after the rewrites.

mod evaluation;
mod generator;
mod rewrites;
mod spilling;

use std::{
    collections::BTreeMap,
    sync::{Arc, atomic::AtomicBool},
};

use kakera_compile::{Inputs, Request, lower, rewrite};
use kakera_functions::{Resource, parse_resource};
use kakera_model::{
    Atomic, AtomicType, DateTime, Flow, Item, Node, Result, Sequence,
    memory::{self, Pool},
};

use crate::{Database, Environment, Evaluator, Output, STACK_BYTES, SpillFolder};

/// Its `a` elements nest, and its values are of mixed kinds.
const DOCUMENT: &str = "<r>\
    <a k='1' t='x'><b>3</b><a k='2' t='y'><b>0.1</b><c>x</c><b>1e17</b></a><b>-1e17</b></a>\
    <a k='2' t='x'><c>y</c><a k='1'><a k='3' t='x'><b>2</b></a><c>2</c></a><b>0.2</b></a>\
    <b k='3'>7<c>x</c></b>text<a k='4' t='z'/><a k='1' t='y'><b>2</b><b>3</b><c k='2'>1</c></a>\
    </r>";

#[derive(Clone)]
struct Run {
    is_rewritten: bool,
    memory: usize,
    spill: Option<Arc<SpillFolder>>,
    cancel: Arc<AtomicBool>,
}

struct OneDocument(Node);

impl Database for OneDocument {
    fn context(&self) -> Result<Sequence> {
        Ok(self.0.clone().into())
    }

    fn document(&self, name: &str) -> Result<Option<Node>> {
        Ok((name == "r.xml").then(|| self.0.clone()))
    }

    fn collection(&self, name: Option<&str>) -> Result<Option<Sequence>> {
        Ok(name.is_none().then(|| self.0.clone().into()))
    }
}

/// The items, with a space between them.
struct Spaced(Vec<u8>);

impl Output for Spaced {
    fn item(&mut self, item: &Item) -> Result<Flow> {
        self.0.extend((!self.0.is_empty()).then_some(b' '));
        kakera_serialize::write_item(item, &mut |bytes| {
            self.0.extend_from_slice(bytes);
            Ok(())
        })?;
        Ok(Flow::Continue)
    }
}

impl Run {
    fn rewritten() -> Self {
        Self { is_rewritten: true, memory: 64 << 20, spill: None, cancel: Arc::default() }
    }

    fn plain() -> Self {
        Self { is_rewritten: false, ..Self::rewritten() }
    }

    /// An error is given as its text.
    fn ask(&self, query: &str) -> std::result::Result<String, String> {
        let work = || self.evaluate(query).map_err(|error| error.to_string());
        std::thread::scope(|scope| {
            let thread = std::thread::Builder::new().stack_size(STACK_BYTES);
            thread.spawn_scoped(scope, work).unwrap().join().unwrap()
        })
    }

    fn evaluate(&self, query: &str) -> Result<String> {
        let inputs = Inputs::default();
        let mut program = lower(&Request::new(query, &inputs))?;
        if self.is_rewritten {
            rewrite(&mut program);
        }
        let resource = Resource { bytes: DOCUMENT.into(), ..Resource::default() };
        let environment = Environment {
            database: &OneDocument(parse_resource(&resource, "r.xml", &|_| None)?),
            variables: &BTreeMap::new(),
            resources: &inputs.resources,
            now: Atomic::DateTime(DateTime::from_unix(0, 0), AtomicType::DateTimeStamp),
            seed: 0,
            spill: self.spill.clone(),
        };
        let mut output = Spaced(Vec::new());
        memory::within(&Pool::new(self.memory), self.memory, self.cancel.clone(), || {
            Evaluator::new(&program, environment).run(&mut output)
        })?;
        Ok(String::from_utf8(output.0).unwrap())
    }
}
