//! The commands for whole documents. `load` and `export` have modules of their own.

use std::{
    fmt::Write,
    io::{self, IsTerminal},
};

use anyhow::Result;
use indicatif::{HumanBytes, HumanCount};
use kakera_proto::v1::{DropRequest, GetRequest, ListCollectionsRequest, ListDocumentsRequest};

use super::{Store, export, load, query, with_store};
use crate::{
    args::{
        Invocation,
        collections::{Command, Selection},
    },
    output::Output,
    report::{self, counted, printable},
};

pub async fn run(invocation: &Invocation, command: &Command) -> Result<()> {
    match command {
        Command::Load(arguments) => load::run(invocation, arguments).await,
        Command::Get(selection) => {
            with_store(invocation, None, async |store, out| get(store, out, selection).await).await
        }
        Command::Export(arguments) => {
            with_store(invocation, None, async |store, _| export::run(store, arguments).await).await
        }
        Command::List { name, doc } => {
            with_store(invocation, None, async |store, out| {
                list(store, out, name.as_deref(), doc.as_deref()).await
            })
            .await
        }
        Command::Drop(selection) => {
            with_store(invocation, None, async |store, _| drop(store, selection).await).await
        }
    }
}

async fn get(store: &Store, out: &mut Output, Selection { name, doc }: &Selection) -> Result<()> {
    let document = doc.clone().unwrap_or_default();
    let request = GetRequest { collection: name.clone(), document, packed: true };
    query::print(store.collections().get(request).await?.into_inner(), out).await?;
    Ok(())
}

async fn drop(store: &Store, Selection { name, doc }: &Selection) -> Result<()> {
    let document = doc.clone().unwrap_or_default();
    let request = DropRequest { collection: name.clone(), document, allow_pattern: true };
    let count = store.collections().drop(request).await?.get_ref().documents;
    let documents = counted(count, "document");
    report::line(match doc.as_deref().map(printable) {
        Some(doc) if count == 1 => format!("dropped {doc} from {name}"),
        Some(doc) => format!("dropped {doc} from {name}: {documents}"),
        None => format!("dropped {name} and its {documents}"),
    });
    Ok(())
}

/// A table on a terminal. Elsewhere, exact numbers between tabs, with no heading.
async fn list(
    store: &Store,
    out: &mut Output,
    name: Option<&str>,
    doc: Option<&str>,
) -> Result<()> {
    let as_table = io::stdout().is_terminal();
    let Some(name) = name else { return list_collections(store, out, as_table).await };
    let request =
        ListDocumentsRequest { collection: name.into(), document: doc.unwrap_or_default().into() };
    list_documents(store, out, request, as_table).await
}

async fn list_collections(store: &Store, out: &mut Output, as_table: bool) -> Result<()> {
    let reply = store.collections().list_collections(ListCollectionsRequest {}).await?;
    let collections = reply.into_inner().collections;
    let width = collections.iter().map(|info| info.name.chars().count()).fold(4, usize::max);
    let row = |name: &str, cells: [String; 5]| {
        format!("{name:width$}{}\n", cells.map(|cell| format!("{cell:>13}")).concat())
    };
    let mut text = String::new();
    if as_table {
        text = row("NAME", ["DOCUMENTS", "SIZE", "NODES", "PATHS", "FRAGMENTS"].map(String::from));
    }
    for info in &collections {
        let numbers = [info.documents, info.bytes, info.nodes, info.paths, info.fragments.into()];
        if as_table {
            let mut cells = numbers.map(|number| HumanCount(number).to_string());
            cells[1] = HumanBytes(info.bytes).to_string();
            text += &row(&info.name, cells);
        } else {
            writeln!(
                text,
                "{}\t{}",
                info.name,
                numbers.map(|number| number.to_string()).join("\t")
            )?;
        }
    }
    out.write(text).await
}

async fn list_documents(
    store: &Store,
    out: &mut Output,
    request: ListDocumentsRequest,
    as_table: bool,
) -> Result<()> {
    let mut stream = store.collections().list_documents(request).await?.into_inner();
    let mut printed = false;
    while let Some(message) =
        stream.message().await.map_err(|status| query::cut_short(status, printed))?
    {
        let mut text = String::new();
        if as_table && !printed && !message.documents.is_empty() {
            writeln!(text, "{:>11}  NAME", "SIZE")?;
        }
        for document in message.documents {
            let name = printable(&document.name);
            if as_table {
                writeln!(text, "{:>11}  {name}", HumanBytes(document.bytes).to_string())?;
            } else {
                writeln!(text, "{name}\t{}", document.bytes)?;
            }
        }
        out.write(text).await?;
        printed = true;
    }
    Ok(())
}
