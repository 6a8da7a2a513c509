//! Indents an answer on its way out, after the cache, whatever its language.

use futures::{StreamExt, TryStreamExt};
use kakera_engine::Chunk;
use kakera_serialize::Indenter;

use super::feed::{Feed, Piece};

pub(super) fn indented(feed: Feed) -> Feed {
    let mut indenter = Indenter::default();
    let indent = move |piece| match piece {
        Piece::Chunk(chunk) => Piece::Chunk(indent_chunk(&mut indenter, &chunk)),
        ending => ending,
    };
    feed.map_ok(indent).boxed()
}

fn indent_chunk(indenter: &mut Indenter, chunk: &Chunk) -> Chunk {
    let mut data = Vec::new();
    let mut marks = Vec::new();
    let mut start = 0;
    for end in chunk.ends() {
        let without_line_feed = chunk.data.get(start..end.saturating_sub(1));
        indenter.push(without_line_feed.unwrap_or_default(), &mut data);
        indenter.end_item(&mut data);
        data.push(b'\n');
        marks.extend((data.len() as u32).to_le_bytes());
        start = end;
    }
    indenter.push(chunk.data.get(start..).unwrap_or_default(), &mut data);
    Chunk { data: data.into(), marks: marks.into() }
}
