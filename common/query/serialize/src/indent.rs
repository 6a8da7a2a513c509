//! Indents XML that is already written, such as stored text, without parsing it into nodes.
//!
//! Only an element whose own text is all white space is changed. To learn that, an item is read a
//! window at a time. An element that is longer is indented until its first text.

use std::ops::Range;

const WINDOW_BYTES: usize = 1 << 20;
/// Deeper lines move no further right, so that the output stays linear in the input.
const MOST_LEVELS: usize = 64;

/// Takes one item after another, each in any number of pieces.
#[derive(Default)]
pub struct Indenter {
    /// What has not been written yet.
    pending: Vec<u8>,
    /// How much of that was left by the last window.
    carried: usize,
    /// The item itself, and then the elements that are open.
    open: Vec<Content>,
    is_started: bool,
}

/// What is known of an element's children.
#[derive(Clone, Copy, Default)]
struct Content {
    has_markup: bool,
    /// It or an ancestor has text or `xml:space="preserve"`.
    is_kept: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Token {
    Start,
    End,
    /// An empty element, a comment or an instruction.
    Leaf,
    Space,
    Text,
}

impl Content {
    fn is_indented(self) -> bool {
        self.has_markup && !self.is_kept
    }
}

/// The first token and its length, unless more input could make it longer.
fn token(input: &[u8]) -> Option<(Token, usize)> {
    let through =
        |end: &[u8]| input.windows(end.len()).position(|it| it == end).map(|at| at + end.len());
    match input {
        [] => None,
        [b'<', b'!', ..] => Some((Token::Leaf, through(b"-->")?)),
        [b'<', b'?', ..] => Some((Token::Leaf, through(b"?>")?)),
        [b'<', b'/', ..] => Some((Token::End, through(b">")?)),
        [b'<', ..] => {
            let mut is_quoted = false;
            let end = input.iter().position(|&byte| {
                is_quoted ^= byte == b'"';
                byte == b'>' && !is_quoted
            })?;
            Some((if input[end - 1] == b'/' { Token::Leaf } else { Token::Start }, end + 1))
        }
        _ => {
            let end = input.iter().position(|&byte| byte == b'<');
            let text = &input[..end.unwrap_or(input.len())];
            match text.iter().all(u8::is_ascii_whitespace) {
                true => Some((Token::Space, end?)),
                false => Some((Token::Text, text.len())),
            }
        }
    }
}

fn preserves_space(tag: &[u8]) -> bool {
    const ATTRIBUTE: &[u8] = b" xml:space=\"preserve\"";
    tag.windows(ATTRIBUTE.len()).any(|it| it == ATTRIBUTE)
}

impl Indenter {
    /// Takes more of the current item.
    pub fn push(&mut self, piece: &[u8], out: &mut Vec<u8>) {
        self.pending.extend_from_slice(piece);
        if self.pending.len() >= WINDOW_BYTES + 2 * self.carried {
            self.write_window(out);
        }
    }

    pub fn end_item(&mut self, out: &mut Vec<u8>) {
        self.write_window(out);
        out.append(&mut self.pending);
        self.open.clear();
        self.carried = 0;
        self.is_started = false;
    }

    fn write_window(&mut self, out: &mut Vec<u8>) {
        if self.open.is_empty() {
            self.open.push(Content { has_markup: false, is_kept: !self.pending.starts_with(b"<") });
        }
        if self.open[0].is_kept {
            return out.append(&mut self.pending);
        }
        let mut tokens = Vec::new();
        let mut end = 0;
        while let Some((kind, length)) = token(&self.pending[end..]) {
            tokens.push((kind, end..end + length));
            end += length;
        }
        let mut started = self.survey(&tokens).into_iter();
        for (kind, range) in tokens {
            if !self.arrive(kind, &mut started, out) {
                continue;
            }
            out.extend_from_slice(&self.pending[range]);
            self.is_started = true;
        }
        self.pending.drain(..end);
        self.carried = self.pending.len();
    }

    /// Notes what the open elements hold, and gives the same for those that the tokens start.
    fn survey(&mut self, tokens: &[(Token, Range<usize>)]) -> Vec<Content> {
        let before = self.open.len();
        let mut all = self.open.clone();
        let mut path: Vec<_> = (0..before).collect();
        for (kind, range) in tokens {
            let parent = &mut all[path.last().copied().unwrap_or_default()];
            match kind {
                Token::Space => {}
                Token::End if path.len() > 1 => drop(path.pop()),
                Token::Text | Token::End => parent.is_kept = true,
                Token::Leaf => parent.has_markup = true,
                Token::Start => {
                    parent.has_markup = true;
                    path.push(all.len());
                    let is_kept = preserves_space(&self.pending[range.clone()]);
                    all.push(Content { has_markup: false, is_kept });
                }
            }
        }
        let started = all.split_off(before);
        self.open = all;
        started
    }

    /// Writes what goes before a token, and says whether the token itself is kept.
    fn arrive(
        &mut self,
        kind: Token,
        started: &mut impl Iterator<Item = Content>,
        out: &mut Vec<u8>,
    ) -> bool {
        let parent = self.open.last().copied().unwrap_or_default();
        if kind == Token::End && self.open.len() > 1 {
            self.open.pop();
        }
        if parent.is_indented() && kind != Token::Space && self.is_started {
            out.push(b'\n');
            out.resize(out.len() + 2 * (self.open.len() - 1).min(MOST_LEVELS), b' ');
        }
        if kind == Token::Start {
            let own = started.next().unwrap_or_default();
            self.open.push(Content { is_kept: own.is_kept || parent.is_kept, ..own });
        }
        kind != Token::Space || !parent.is_indented()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn indented(item: &str, piece: usize) -> String {
        let (mut indenter, mut out) = (Indenter::default(), Vec::new());
        item.as_bytes().chunks(piece).for_each(|piece| indenter.push(piece, &mut out));
        indenter.end_item(&mut out);
        String::from_utf8(out).unwrap()
    }

    #[test]
    fn only_space_between_markup_changes() {
        for (item, expected) in [
            (
                "<a><b c=\"/>\">t</b> <!--<x>--><d/></a>",
                "<a>\n  <b c=\"/>\">t</b>\n  <!--<x>-->\n  <d/>\n</a>",
            ),
            ("<?p?><a>\n\t<b><c> </c></b></a>", "<?p?>\n<a>\n  <b>\n    <c> </c>\n  </b>\n</a>"),
        ] {
            assert_eq!(indented(item, 3), expected);
        }
        let mixed = "<p><b><i/></b> and</p>";
        for kept in
            [mixed, "<a xml:space=\"preserve\"><b><c/></b></a>", "1 <a><b/></a>", "<3", "</a> ", ""]
        {
            assert_eq!(indented(kept, 3), kept);
        }
    }

    #[test]
    fn an_item_longer_than_the_window_is_indented_alike() {
        let count = WINDOW_BYTES / 9;
        let item = format!("<a>{}</a>", "<b> <c>t</c></b>".repeat(count));
        let expected = format!("<a>{}\n</a>", "\n  <b>\n    <c>t</c>\n  </b>".repeat(count));
        assert!(indented(&item, 4099) == expected);
    }
}
