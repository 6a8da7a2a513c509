//! `query --batch`: one line of JSON out for each line in.

use std::{
    fs::File,
    io::{self, BufRead, Read, Seek, Write},
    mem,
    path::Path,
    thread,
    time::Instant,
};

use anyhow::{Context, Result};
use kakera_proto::v1::{Language, Packed, QueryRequest, Serialization};
use serde_json::json;
use tokio::sync::mpsc;
use tonic::Status;

use super::{
    Store,
    query::{Ending, cache_outcome, remark},
    update,
};
use crate::{
    args::{Query, Question},
    members::Members,
    output::Output,
    remote::with_deadline,
    text,
    workload::Line,
};

/// An answer waits until it is known to be whole. Past this size it waits on disk.
const MOST_IN_MEMORY: usize = 32 << 20;

/// Lines read by a thread, so that the connection stays alive while none comes.
pub struct Lines {
    name: String,
    queue: mpsc::Receiver<io::Result<Vec<u8>>>,
}

impl Lines {
    pub fn open(path: &Path) -> Result<Self> {
        let source = text::open(path)?;
        let (lines, queue) = mpsc::channel(256);
        thread::Builder::new().spawn(move || match text::as_utf8(source) {
            Ok(reader) => drop(reader.split(b'\n').try_for_each(|line| lines.blocking_send(line))),
            Err(error) => drop(lines.blocking_send(Err(error))),
        })?;
        Ok(Self { name: text::name(path), queue })
    }
}

pub async fn run(
    store: &Store,
    out: &mut Output,
    arguments: &Query,
    mut lines: Lines,
) -> Result<()> {
    while let Some(line) = lines.queue.recv().await {
        let line = line.with_context(|| format!("cannot read {}", lines.name))?;
        let (started, mut answer) = (Instant::now(), Answer::default());
        match ask(store, arguments, &line, &mut answer).await {
            Ok(ending) => {
                let elapsed = started.elapsed();
                answer.print(&ending, out).await?;
                remark(out, &ending.hints, arguments.stats.then_some((&ending.stats, elapsed)))
                    .await?;
            }
            Err(error) => {
                let status = error.downcast::<Status>()?;
                let error =
                    json!({"code": format!("{:?}", status.code()), "message": status.message()});
                out.write(format!("{{\"error\":{error}}}\n")).await?;
            }
        }
        out.flush().await?;
    }
    Ok(())
}

/// An error that is a `Status` concerns this line alone.
async fn ask(store: &Store, arguments: &Query, line: &[u8], answer: &mut Answer) -> Result<Ending> {
    let question = &arguments.question;
    let line = str::from_utf8(line).map_err(|_| Status::invalid_argument(text::NOT_UNICODE))?;
    let line = line.trim_start_matches('\u{feff}').trim_end_matches('\r');
    let request = request(store, question, line).await?;
    let request = update::query::with_options(request, arguments);
    let mut stream =
        store.queries().query(with_deadline(request, question.timeout)).await?.into_inner();
    let mut ending = Ending::default();
    while let Some(mut message) = stream.message().await? {
        ending.note(&mut message);
        if let Some(packed) = &message.packed {
            answer.add(packed)?;
        }
    }
    Ok(ending)
}

async fn request(store: &Store, question: &Question, line: &str) -> Result<QueryRequest> {
    let (Line { query, namespaces, variables }, members) =
        Line::parse_with_members(line, &question.bindings).map_err(Status::invalid_argument)?;
    let mut request = QueryRequest { namespaces, variables, ..question.request(query) };
    request.set_serialization(match members.serialize {
        Some(true) => Serialization::Always,
        _ => Serialization::None,
    });
    let unreadable = |error: anyhow::Error| match error.downcast::<Status>() {
        Ok(status) => status,
        Err(error) => Status::invalid_argument(format!("{error:#}")),
    };
    let names_files = !members.define_uris();
    if !members.is_empty() {
        if request.language() != Language::Xquery {
            return Err(Status::invalid_argument(Members::ONLY_XQUERY).into());
        }
        request.inputs = Some(members.into_inputs().map_err(unreadable)?);
    }
    if names_files {
        store.attach_files(&mut request, &question.places()).await.map_err(unreadable)?;
    }
    Ok(request)
}

/// The inside of the `items` array.
#[derive(Default)]
struct Answer {
    spilled: Option<File>,
    json: Vec<u8>,
    has_items: bool,
    in_item: bool,
}

impl Answer {
    fn add(&mut self, packed: &Packed) -> Result<()> {
        let mut start = 0;
        for end in packed.ends.as_chunks().0 {
            let end = u32::from_le_bytes(*end) as usize;
            let item = packed.data.get(start..end).and_then(<[u8]>::split_last);
            let (_line_feed, item) =
                item.ok_or_else(|| Status::internal("an item ends outside its buffer"))?;
            self.extend_item(item);
            self.json.push(b'"');
            (self.in_item, start) = (false, end);
        }
        if start < packed.data.len() {
            self.extend_item(&packed.data[start..]);
        }
        if self.json.len() > MOST_IN_MEMORY {
            self.spill().context("cannot hold a large answer in a temporary file")?;
        }
        Ok(())
    }

    /// Escapes bytes, not characters, since a buffer may end inside a character.
    fn extend_item(&mut self, mut text: &[u8]) {
        if !mem::replace(&mut self.in_item, true) {
            self.json.extend_from_slice(if self.has_items { b",\"" } else { b"\"" });
            self.has_items = true;
        }
        while let Some(at) = text.iter().position(|byte| matches!(byte, ..b' ' | b'"' | b'\\')) {
            self.json.extend_from_slice(&text[..at]);
            match text[at] {
                b'\n' => self.json.extend_from_slice(b"\\n"),
                b'\t' => self.json.extend_from_slice(b"\\t"),
                byte @ (b'"' | b'\\') => self.json.extend_from_slice(&[b'\\', byte]),
                byte => self.json.extend_from_slice(format!("\\u{byte:04x}").as_bytes()),
            }
            text = &text[at + 1..];
        }
        self.json.extend_from_slice(text);
    }

    fn spill(&mut self) -> io::Result<()> {
        let file = match &mut self.spilled {
            Some(file) => file,
            None => self.spilled.insert(tempfile::tempfile()?),
        };
        file.write_all(&self.json)?;
        self.json.clear();
        Ok(())
    }

    async fn print(self, Ending { stats, update, .. }: &Ending, out: &mut Output) -> Result<()> {
        let mut line = b"{\"items\":[".to_vec();
        if let Some(mut file) = self.spilled {
            file.rewind()?;
            while (&file).take(1 << 20).read_to_end(&mut line)? > 0 {
                out.write(mem::take(&mut line)).await?;
            }
        }
        line.extend_from_slice(&self.json);
        let mut stats = json!({"cache": cache_outcome(stats), "fragments": stats.fragments, "micros": stats.micros, "version": stats.version});
        for (count, key, _) in update.iter().flat_map(update::query::named) {
            stats["update"][key] = count.into();
        }
        writeln!(line, "],\"stats\":{stats}}}")?;
        out.write(line).await
    }
}

#[test]
fn items_survive_a_cut_at_any_byte() {
    let items = ["é\"\\\r\n\t", "", "two"];
    let data: Vec<u8> = items.iter().flat_map(|item| format!("{item}\n").into_bytes()).collect();
    let ends = [8, 9, 13];
    for cut in 0..=data.len() {
        let mut answer = Answer::default();
        for (start, end) in [(0, cut), (cut, data.len())] {
            let inside = ends.iter().filter(|&&at| start < at && at <= end);
            let ends = inside.flat_map(|at| ((at - start) as u32).to_le_bytes()).collect();
            answer.add(&Packed { data: data[start..end].to_vec().into(), ends }).unwrap();
        }
        let json = format!("[{}]", str::from_utf8(&answer.json).unwrap());
        assert_eq!(serde_json::from_str::<Vec<String>>(&json).unwrap(), items, "cut at {cut}");
    }
}
