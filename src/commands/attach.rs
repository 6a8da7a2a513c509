//! Completes a request with the files that its query names.

use anyhow::Result;
use kakera_proto::v1::{Language, QueryRequest, StoredQuery, Value, value::Kind};

use super::Store;
use crate::named_files::Places;

impl Store {
    pub(super) async fn attach_files(
        &self,
        request: &mut QueryRequest,
        places: &Places<'_>,
    ) -> Result<()> {
        let collection = request.collection.clone();
        places.attach(request, async |name| self.has_document(&collection, name).await).await
    }

    /// A stored query keeps its files as they are when it is saved.
    pub(super) async fn keep_files(
        &self,
        collection: &str,
        stored: &mut StoredQuery,
        places: &Places<'_>,
    ) -> Result<()> {
        let StoredQuery { language, query, variables, .. } = stored.clone();
        let mut request = QueryRequest {
            collection: collection.into(),
            language,
            query,
            variables,
            ..Default::default()
        };
        self.attach_files(&mut request, places).await?;
        stored.inputs = request.inputs;
        Ok(())
    }

    async fn has_document(&self, collection: &str, name: &str) -> Result<bool> {
        let request = QueryRequest {
            collection: collection.into(),
            query: "1[doc-available($name)]".into(),
            language: Language::Xquery.into(),
            variables: [("name".into(), Value { kind: Some(Kind::String(name.into())) })].into(),
            ..QueryRequest::default()
        };
        let mut replies = self.queries().query(request).await?.into_inner();
        let mut is_found = false;
        while let Some(reply) = replies.message().await? {
            is_found |= !reply.items.is_empty();
        }
        Ok(is_found)
    }
}
