//! `stored`: saving, listing, running and removing named queries.

use anyhow::Result;
use kakera_proto::v1::{
    Format, Language, ListQueriesRequest, QueryRequest, RemoveQueryRequest, SaveQueryRequest,
    StoredQuery, stored_query_service_client::StoredQueryServiceClient, value::Kind,
};
use kakera_transport::Transport;

use super::{Store, query, slips, with_store};
use crate::{
    args::{
        Invocation,
        stored::{Command, Run, Save},
        variables,
    },
    named_files::Places,
    output::Output,
    remote::with_deadline,
    report::{self, printable},
    text,
};

pub async fn run(invocation: &Invocation, command: &Command) -> Result<()> {
    let timeout = if let Command::Run(run) = command { run.timeout } else { None };
    with_store(invocation, timeout, async |store, out| match command {
        Command::Save(arguments) => save(store, arguments).await,
        Command::List { collection, name } => list(store, out, collection, name.as_deref()).await,
        Command::Run(arguments) => run_stored(store, out, arguments).await,
        Command::Remove { collection, name } => {
            let request = RemoveQueryRequest { collection: collection.clone(), name: name.clone() };
            store.stored().remove(request).await?;
            report::line(format_args!("removed the stored query {name} from {collection}"));
            Ok(())
        }
    })
    .await
}

impl Store {
    fn stored(&self) -> StoredQueryServiceClient<Transport> {
        StoredQueryServiceClient::new(self.0.clone())
    }
}

async fn run_stored(store: &Store, out: &mut Output, arguments: &Run) -> Result<()> {
    let Run { collection, name, var, format, limit, doc, timeout } = arguments;
    let request = QueryRequest {
        collection: collection.clone(),
        stored: name.clone(),
        variables: variables(var),
        format: Format::from(*format).into(),
        limit: *limit,
        document: doc.clone().unwrap_or_default(),
        packed: true,
        serialization: kakera_proto::v1::Serialization::IfDeclared.into(),
        ..Default::default()
    };
    let replies = store.queries().query(with_deadline(request, *timeout)).await?;
    let ending = query::print(replies.into_inner(), out).await?;
    query::remark(out, &ending.hints, None).await
}

async fn save(store: &Store, arguments: &Save) -> Result<()> {
    let Save { collection, name, expression, file, lang, replace, entity_dir, bindings } =
        arguments;
    let mut query = StoredQuery {
        name: name.clone(),
        language: Language::from(*lang).into(),
        query: file.as_deref().map_or(Ok(expression.clone().unwrap_or_default()), text::read)?,
        namespaces: bindings.namespaces(),
        default_namespace: bindings.default_namespace(),
        variables: bindings.variables(),
        parameters: Vec::new(),
        inputs: None,
    };
    slips::check_query(&query.query, file.as_deref(), *lang);
    store.keep_files(collection, &mut query, &Places::new(file.as_deref(), entity_dir)).await?;
    let request =
        SaveQueryRequest { collection: collection.clone(), query: Some(query), replace: *replace };
    let saved = store.stored().save(request).await?.into_inner().query.unwrap_or_default();
    let with =
        if saved.parameters.is_empty() { "no parameters".into() } else { parameters(&saved) };
    report::line(format_args!("saved {name} in {collection}, with {with}"));
    Ok(())
}

/// With a name, only that query's text.
async fn list(store: &Store, out: &mut Output, collection: &str, name: Option<&str>) -> Result<()> {
    let request =
        ListQueriesRequest { collection: collection.into(), name: name.unwrap_or_default().into() };
    let mut replies = store.stored().list(request).await?.into_inner();
    while let Some(reply) = replies.message().await? {
        for stored in reply.queries {
            let language = stored.language().as_str_name().trim_start_matches("LANGUAGE_");
            out.write(match name {
                Some(_) => format!("{}\n", stored.query.trim_end_matches('\n')),
                None => format!(
                    "{}\t{}\t{}\n",
                    printable(&stored.name),
                    language.to_lowercase(),
                    parameters(&stored)
                ),
            })
            .await?;
        }
    }
    Ok(())
}

/// As in `$who, $year="2020"`.
fn parameters(stored: &StoredQuery) -> String {
    let describe = |name: &String| match stored.variables.get(name).and_then(|it| it.kind.as_ref())
    {
        Some(Kind::String(text)) => format!("${name}={text:?}"),
        Some(Kind::Number(number)) => format!("${name}={number}"),
        Some(Kind::Boolean(truth)) => format!("${name}={truth}"),
        None => format!("${name}"),
    };
    printable(&stored.parameters.iter().map(describe).collect::<Vec<_>>().join(", "))
}
