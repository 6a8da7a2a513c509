//! `translate()`, prepared once for many strings.

#[derive(Debug, Clone)]
pub struct Translation {
    /// What each byte becomes. Bytes of other characters than ASCII stay as they are.
    table: [u8; 256],
    /// The rules that the table cannot hold, sorted. `None` removes the character.
    wide: Vec<(char, Option<char>)>,
    removes: bool,
}

/// Entries of the table that UTF-8 never uses as bytes.
const REMOVED: u8 = 0xFF;
const WIDE: u8 = 0xFE;

const CHUNK: usize = 256;

impl Translation {
    pub fn new(from: &str, to: &str) -> Self {
        let targets = to.chars().map(Some).chain(std::iter::repeat(None));
        let mut wide: Vec<_> = from.chars().zip(targets).collect();
        // The sort is stable, so a repeated character keeps its first rule.
        wide.sort_by_key(|&(source, _)| source);
        wide.dedup_by_key(|&mut (source, _)| source);
        let mut table = std::array::from_fn(|byte| byte as u8);
        wide.retain(|&(source, target)| {
            if !source.is_ascii() {
                return true;
            }
            table[source as usize] = match target {
                None => REMOVED,
                Some(target) if target.is_ascii() => target as u8,
                Some(_) => WIDE,
            };
            table[source as usize] == WIDE
        });
        Self { table, wide, removes: table[..128].contains(&REMOVED) }
    }

    pub fn apply(&self, mut text: &str, out: &mut String) {
        out.reserve(text.len());
        let mut buffer = [0; CHUNK];
        while !text.is_empty() {
            let (chunk, rest) = text.split_at(text.floor_char_boundary(CHUNK));
            match self.by_table(chunk, &mut buffer) {
                Some(translated) => out.push_str(translated),
                None => out.extend(chunk.chars().filter_map(|character| self.one(character))),
            }
            text = rest;
        }
    }

    /// `None` if a rule outside the table may apply.
    fn by_table<'a>(&self, chunk: &str, buffer: &'a mut [u8; CHUNK]) -> Option<&'a str> {
        if !self.wide.is_empty() && !chunk.is_ascii() {
            return None;
        }
        let translated = chunk.bytes().map(|byte| self.table[usize::from(byte)]);
        let mut filled = 0;
        if self.removes {
            for byte in translated {
                buffer[filled % CHUNK] = byte;
                filled += usize::from(byte != REMOVED);
            }
        } else {
            buffer.iter_mut().zip(translated).for_each(|(slot, byte)| *slot = byte);
            filled = chunk.len();
        }
        // This fails where the table gave `WIDE`.
        str::from_utf8(&buffer[..filled]).ok()
    }

    fn one(&self, character: char) -> Option<char> {
        match character.is_ascii().then(|| self.table[character as usize]) {
            Some(REMOVED) => None,
            Some(WIDE) | None => {
                let rule = self.wide.binary_search_by_key(&character, |&(source, _)| source);
                rule.map_or(Some(character), |rule| self.wide[rule].1)
            }
            Some(byte) => Some(byte.into()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agrees_with_the_definition() {
        let mut random = fastrand::Rng::with_seed(4);
        let mut word = |most: usize| -> String {
            let alphabet = &['a', 'b', 'c', ' ', 'é', 'ÿ', '𝄞'][..random.usize(3..8)];
            (0..random.usize(..most)).map(|_| random.choice(alphabet).unwrap()).collect()
        };
        for _ in 0..1_000 {
            let (text, from, to) = (word(600), word(5), word(5));
            let rule = |letter| match from.chars().position(|source| source == letter) {
                Some(at) => to.chars().nth(at),
                None => Some(letter),
            };
            let mut out = String::from("a");
            Translation::new(&from, &to).apply(&text, &mut out);
            assert_eq!(out[1..], text.chars().filter_map(rule).collect::<String>(), "{from} {to}");
        }
    }
}
