//! Commands that change nodes.

mod lines;
pub mod query;

use std::{
    io::{self, IsTerminal, Read},
    path::Path,
};

use anyhow::{Context, Result, anyhow, ensure};
use kakera_proto::v1::{
    self, Change, UpdateRequest, UpdateResponse,
    change::{self, Action},
    update_service_client::UpdateServiceClient,
};
use prost::Message;
use serde_json::json;
use tonic::Code;

use super::{query::remark, with_store};
use crate::{
    args::{
        Invocation,
        update::{Command, Content, Options, Position},
    },
    output::Output,
    remote::with_deadline,
    report::{self, counted},
    text,
};

/// What a server takes in one request.
const REQUEST_BYTES: usize = 16 << 20;

pub async fn run(invocation: &Invocation, command: &Command) -> Result<()> {
    let (collection, options, changes) = changes(command)?;
    let request = UpdateRequest {
        collection: collection.to_owned(),
        changes,
        expected_version: options.expect_version,
        request_id: options.request_id.clone().unwrap_or_default(),
    };
    ensure!(
        request.encoded_len() <= REQUEST_BYTES,
        "one update holds at most {} MiB; make it in parts, or use `kakera load --replace`",
        REQUEST_BYTES >> 20
    );
    if let Some(hint) = hint(command) {
        report::line(format_args!("hint: {hint}"));
    }
    with_store(invocation, options.timeout, async |store, out| {
        let mut client = UpdateServiceClient::new(store.0.clone());
        let request = with_deadline(request, options.timeout);
        let reply = match options.dry_run {
            true => client.dry_run(request).await,
            false => client.update(request).await,
        };
        match reply {
            Ok(response) => {
                print(collection, response.get_ref(), options, out).await?;
                remark(out, &response.get_ref().hints, None).await
            }
            Err(status) if is_in_doubt(&status) && !options.dry_run => Err(anyhow!(status).context(
                "the update may or may not have been made; with --request-id, it is safe to send \
                 again",
            )),
            Err(status) => Err(status.into()),
        }
    })
    .await
}

/// Any text is XML that can be inserted, but some is more likely a slip.
fn hint(command: &Command) -> Option<&'static str> {
    let (content, is_child) = match command {
        Command::Insert { content, at, .. } => (content, !matches!(at, Position::Attribute)),
        Command::Replace { content, .. } => (content, false),
        _ => return None,
    };
    let text = content.text.as_deref()?.trim();
    let is_attribute = |(name, value): (&str, &str)| {
        kakera_xml::is_name(name) && value.starts_with(['"', '\'']) && value.ends_with(['"', '\''])
    };
    if Path::new(text).is_file() {
        Some("the XML is a file's name, and is taken as text; --file reads that file")
    } else if is_child && text.split_once('=').is_some_and(is_attribute) {
        Some("the XML is taken as text; --at attribute inserts attributes")
    } else {
        None
    }
}

/// Whether the call ended without the server's own word on it.
fn is_in_doubt(status: &tonic::Status) -> bool {
    matches!(status.code(), Code::DeadlineExceeded | Code::Cancelled | Code::Unknown)
        || std::error::Error::source(status).is_some()
}

fn changes(command: &Command) -> Result<(&str, &Options, Vec<Change>)> {
    let (target, options, action) = match command {
        Command::Insert { target, content, at, options } => {
            (target, options, insert(read(content)?, *at))
        }
        Command::Replace { target, content, options } => {
            (target, options, Action::Replace(read(content)?))
        }
        Command::Set { target, content, options } => (target, options, Action::Set(read(content)?)),
        Command::Delete { target, options } => (target, options, Action::Delete(change::Delete {})),
        Command::Rename { target, new_name, options } => {
            (target, options, Action::Rename(new_name.clone()))
        }
        Command::Update { collection, changes, options } => {
            return Ok((collection, options, lines::read(changes, options)?));
        }
    };
    Ok((&target.collection, options, vec![change(target.expression.clone(), action, options)]))
}

fn change(target: String, action: Action, options: &Options) -> Change {
    Change {
        target,
        language: v1::Language::from(options.lang).into(),
        document: options.doc.clone().unwrap_or_default(),
        allow_pattern: true,
        namespaces: options.bindings.namespaces(),
        default_namespace: options.bindings.default_namespace(),
        variables: options.bindings.variables(),
        action: Some(action),
    }
}

fn insert(xml: String, at: Position) -> Action {
    let position = match at {
        Position::First => change::Position::First,
        Position::Last => change::Position::Last,
        Position::Before => change::Position::Before,
        Position::After => change::Position::After,
        Position::Attribute => change::Position::Attribute,
    };
    Action::Insert(change::Insert { xml, position: position.into() })
}

/// Unlike `text::read`, this keeps carriage returns, which may be part of a value.
fn read(Content { text, file }: &Content) -> Result<String> {
    let Some(path) = file else { return Ok(text.clone().unwrap_or_default()) };
    let (mut bytes, name) = (Vec::new(), text::name(path));
    text::as_utf8(text::open(path)?)
        .and_then(|reader| reader.take(REQUEST_BYTES as u64 + 8).read_to_end(&mut bytes))
        .with_context(|| format!("cannot read {name}"))?;
    if bytes.pop_if(|last| *last == b'\n').is_some() {
        bytes.pop_if(|last| *last == b'\r');
    }
    ensure!(bytes.len() <= REQUEST_BYTES, "{name} is over an update's {} MiB", REQUEST_BYTES >> 20);
    String::from_utf8(bytes).map_err(|_| anyhow!("{name}: {}", text::NOT_UNICODE))
}

/// A sentence for people; and for a script, each change's count on a line.
async fn print(
    name: &str,
    response: &UpdateResponse,
    options: &Options,
    out: &mut Output,
) -> Result<()> {
    let UpdateResponse { nodes, version, replayed, .. } = response;
    if options.json {
        let object = json!({"nodes": nodes, "version": version, "replayed": replayed});
        return out.write(format!("{object}\n")).await;
    }
    report::line(match (nodes.iter().sum(), replayed) {
        (total, true) => format!(
            "this request already changed {} in {name}, at version {version}",
            counted(total, "node")
        ),
        (0, _) => format!("changed 0 nodes: none is selected; {name} stays at version {version}"),
        (total, _) if options.dry_run => {
            format!("would change {}; {name} stays at version {version}", counted(total, "node"))
        }
        (total, _) => format!("changed {}; {name} is at version {version}", counted(total, "node")),
    });
    if io::stdout().is_terminal() && nodes.len() == 1 {
        return Ok(());
    }
    out.write(nodes.iter().map(|count| format!("{count}\n")).collect::<String>()).await
}
