//! `schema`.

use anyhow::Result;
use kakera_proto::{
    v1,
    v1::{
        ElementName, ListSchemasRequest, RemoveSchemaRequest, SetSchemaRequest,
        schema_service_client::SchemaServiceClient,
    },
};
use kakera_transport::Transport;
use kakera_xpath::{Axis, Expr, NodeTest, Start, Step};

use super::{Store, with_store};
use crate::{
    args::{Bindings, Invocation, schema::Command},
    output::Output,
    report::{self, Usage, printable},
};

pub async fn run(invocation: &Invocation, Command::Schema(arguments): &Command) -> Result<()> {
    let at = arguments.at.as_deref().map(|path| steps(path, &arguments.bindings)).transpose()?;
    let read = |path| kakera_input::read_dtd(path, &arguments.entity_dir);
    let dtd = arguments.dtd.as_deref().map(read).transpose()?;
    with_store(invocation, None, async |store, out| {
        let (collection, path) = (arguments.name.clone(), at.clone().unwrap_or_default());
        let subject = format!("{collection}{}", place(&path));
        if let Some(dtd) = dtd {
            let schema = Some(v1::Schema { path, dtd });
            store.schemas().set_schema(SetSchemaRequest { collection, schema }).await?;
            report::line(format_args!("set the schema of {subject}; the stored data follows it"));
        } else if arguments.remove {
            store.schemas().remove_schema(RemoveSchemaRequest { collection, path }).await?;
            report::line(format_args!("removed the schema of {subject}"));
        } else if !show(store, out, collection, at.as_deref()).await? {
            report::line(format_args!("{subject} has no schema"));
        }
        Ok(())
    })
    .await
}

impl Store {
    fn schemas(&self) -> SchemaServiceClient<Transport> {
        SchemaServiceClient::new(self.0.clone())
    }
}

/// Prints the schema on one path, or all of them. Says whether there was any.
async fn show(
    store: &Store,
    out: &mut Output,
    collection: String,
    at: Option<&[ElementName]>,
) -> Result<bool> {
    let reply = store.schemas().list_schemas(ListSchemasRequest { collection }).await?;
    let mut schemas = reply.into_inner().schemas;
    schemas.retain(|schema| at.is_none_or(|path| schema.path == path));
    let any = !schemas.is_empty();
    for v1::Schema { path, dtd } in schemas {
        if at.is_none() && !path.is_empty() {
            out.write(format!("<!--{} -->\n", place(&path))).await?;
        }
        out.write(dtd).await?;
    }
    Ok(any)
}

fn place(path: &[ElementName]) -> String {
    let step = |ElementName { namespace, local_name }: &ElementName| match namespace.as_str() {
        "" => format!("/{local_name}"),
        uri => format!("/Q{{{uri}}}{local_name}"),
    };
    let steps: String = path.iter().map(step).collect();
    if steps.is_empty() { steps } else { format!(" at {}", printable(&steps)) }
}

/// Reads the path that `--at` gives.
fn steps(path: &str, bindings: &Bindings) -> Result<Vec<ElementName>, Usage> {
    let bindings = kakera_xpath::Bindings {
        namespaces: bindings.namespaces().into_iter().collect(),
        default_namespace: bindings.default_namespace(),
        ..Default::default()
    };
    let parsed = kakera_xpath::parse(path, &bindings, &kakera_xpath::Limits::default());
    let name = |step| match step {
        Step { axis: Axis::Child, test: NodeTest::Name { uri, local }, predicates }
            if predicates.is_empty() =>
        {
            Some(ElementName { namespace: uri, local_name: local })
        }
        _ => None,
    };
    let names = match parsed.map_err(|error| Usage(format!("--at: {error}")))? {
        Expr::Path(Start::Root, steps) => steps.into_iter().map(name).collect(),
        _ => None,
    };
    names.ok_or_else(|| {
        Usage(format!("--at takes element names from the root, such as /site/people, not {path:?}"))
    })
}
