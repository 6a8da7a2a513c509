//! The members of a batch object that only XQuery takes.

use std::{collections::BTreeMap, path::PathBuf};

use anyhow::{Context as _, Result};
use kakera_proto::v1::{
    CollectionMember, QueryInputs, QueryResource, ResourceList, SentCollection, SentCollections,
    collection_member::Kind, query_inputs::Context,
};
use serde::{Deserialize, Deserializer};

use crate::{named_files::Allowance, text};

#[derive(Default, PartialEq)]
pub struct Members {
    pub variables: BTreeMap<String, String>,
    /// The inner `None` is `null`, which makes the context absent.
    pub context: Option<Option<Expression>>,
    pub base: Option<String>,
    pub resources: Option<BTreeMap<String, Resource>>,
    pub modules: Option<BTreeMap<String, Vec<String>>>,
    pub collections: Option<BTreeMap<String, Collection>>,
    pub serialize: Option<bool>,
}

#[derive(Deserialize, PartialEq)]
#[serde(deny_unknown_fields, expecting = "an object like {\"xquery\": \"...\"}")]
pub struct Expression {
    pub xquery: String,
}

#[derive(Deserialize, PartialEq)]
#[serde(deny_unknown_fields, expecting = "an object like {\"file\": \"a.txt\"}")]
pub struct Resource {
    file: PathBuf,
    encoding: Option<String>,
    #[serde(rename = "type")]
    media_type: Option<String>,
}

#[derive(Deserialize, PartialEq)]
#[serde(untagged, expecting = "a collection is a list of URIs, or {\"xquery\": \"...\"}")]
pub enum Collection {
    List(Vec<Member>),
    Computed(Expression),
}

#[derive(Deserialize, PartialEq)]
#[serde(untagged)]
pub enum Member {
    Resource(String),
    Computed(Expression),
}

/// Tells a member that is `null` from one that is missing.
pub fn present<'de, D: Deserializer<'de>>(from: D) -> Result<Option<Option<Expression>>, D::Error> {
    Option::deserialize(from).map(Some)
}

impl Members {
    pub const ONLY_XQUERY: &str = "bad query object: `context`, `base`, `resources`, `modules`, \
        `collections`, `serialize` and a variable's `xquery` are for a batch with --lang xquery";

    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    /// Whether they say what URIs mean, so that the query's text names no files.
    pub fn define_uris(&self) -> bool {
        self.base.is_some() || self.resources.is_some() || self.modules.is_some()
    }

    /// Reads the resources. The line's author names them, and not the query, so they may be anywhere.
    pub fn into_inputs(self) -> Result<QueryInputs> {
        let mut allowance = Allowance::default();
        let read = |(uri, Resource { file, encoding, media_type })| {
            let data = allowance
                .read(&file)
                .with_context(|| format!("cannot read {}", text::name(&file)))?;
            Ok((uri, QueryResource { data: data.into(), encoding, media_type }))
        };
        let modules = self.modules.into_iter().flatten();
        let by_uri = |all: BTreeMap<String, Collection>| {
            all.into_iter().map(|(uri, it)| (uri, it.into())).collect()
        };
        Ok(QueryInputs {
            variables: self.variables.into_iter().collect(),
            context: self.context.map(|context| match context {
                Some(Expression { xquery }) => Context::ContextExpression(xquery),
                None => Context::NoContext(true),
            }),
            base_uri: self.base,
            resources: self.resources.into_iter().flatten().map(read).collect::<Result<_>>()?,
            modules: modules.map(|(namespace, uris)| (namespace, ResourceList { uris })).collect(),
            collections: self.collections.map(|all| SentCollections { by_uri: by_uri(all) }),
        })
    }
}

impl From<Collection> for SentCollection {
    fn from(collection: Collection) -> Self {
        let members = match collection {
            Collection::List(members) => members,
            Collection::Computed(expression) => vec![Member::Computed(expression)],
        };
        let kinds = members.into_iter().map(|member| match member {
            Member::Resource(uri) => Kind::Resource(uri),
            Member::Computed(Expression { xquery }) => Kind::Expression(xquery),
        });
        Self { members: kinds.map(|kind| CollectionMember { kind: Some(kind) }).collect() }
    }
}
