//! Content models, against a matcher that tries every way.

use std::collections::BTreeSet;

use fastrand::Rng;

use super::*;

const CHILDREN: &str = "<!ELEMENT a EMPTY><!ELEMENT b EMPTY><!ELEMENT c EMPTY>";

enum Model {
    Name(char),
    Group(&'static str, Vec<Model>),
    Repeat(char, Box<Model>),
}

impl Model {
    fn random(random: &mut Rng, depth: u32) -> Self {
        let plain = if depth == 0 || random.u8(..4) == 0 {
            Self::Name(random.char('a'..='c'))
        } else {
            let members = (0..random.u8(1..4)).map(|_| Self::random(random, depth - 1)).collect();
            Self::Group(if random.bool() { "," } else { "|" }, members)
        };
        match ['?', '*', '+'].get(random.usize(..6)) {
            Some(&mark) => Self::Repeat(mark, Box::new(plain)),
            None => plain,
        }
    }

    fn text(&self) -> String {
        match self {
            Self::Name(name) => name.to_string(),
            Self::Group(separator, members) => {
                format!("({})", members.iter().map(Self::text).collect::<Vec<_>>().join(separator))
            }
            Self::Repeat(mark, inner) => format!("{}{mark}", inner.text()),
        }
    }

    /// Where in the word a match can end, if it starts at one of these places.
    fn ends(&self, word: &[char], from: &BTreeSet<usize>) -> BTreeSet<usize> {
        match self {
            Self::Name(name) => {
                from.iter().filter(|&&at| word.get(at) == Some(name)).map(|at| at + 1).collect()
            }
            Self::Group(",", all) => all.iter().fold(from.clone(), |at, each| each.ends(word, &at)),
            Self::Group(_, all) => all.iter().flat_map(|each| each.ends(word, from)).collect(),
            Self::Repeat('?', inner) => &inner.ends(word, from) | from,
            Self::Repeat(mark, inner) => {
                let once = inner.ends(word, from);
                let more = word.iter().fold(once, |at, _| &inner.ends(word, &at) | &at);
                if *mark == '*' { &more | from } else { more }
            }
        }
    }
}

fn document(word: &[char]) -> String {
    format!("<r>{}</r>", word.iter().map(|name| format!("<{name}/>")).collect::<String>())
}

#[test]
fn random_models_accept_what_their_expressions_match() {
    let (mut random, mut verdicts) = (Rng::with_seed(6), [0; 2]);
    for _ in 0..300 {
        let model = Model::random(&mut random, 3);
        let mut validator = validator(&[], &format!("<!ELEMENT r ({})>{CHILDREN}", model.text()));
        for _ in 0..30 {
            let word: Vec<_> = (0..random.u8(..6)).map(|_| random.char('a'..='c')).collect();
            let expected = model.ends(&word, &BTreeSet::from([0])).contains(&word.len());
            let verdict = judge(&mut validator, &document(&word));
            assert_eq!(verdict.is_ok(), expected, "{} on {word:?}", model.text());
            verdicts[usize::from(expected)] += 1;
        }
    }
    assert!(verdicts.iter().all(|&count| count > 1000), "{verdicts:?}");
}

/// A deterministic automaton for this model has 2^61 states. The document meets so many of them
/// that they are forgotten on the way.
#[test]
fn a_model_with_too_many_states_is_still_decided() {
    let dtd = format!("<!ELEMENT r ((a|b)*, a{})>{CHILDREN}", ",(a|b)".repeat(60));
    let (mut validator, mut random) = (validator(&[], &dtd), Rng::with_seed(1));
    let mut word: Vec<_> = (0..2_000).map(|_| random.char('a'..='b')).collect();
    word[2_000 - 61] = 'a';
    assert_eq!(judge(&mut validator, &document(&word)), Ok(()));
    word.truncate(100);
    word[100 - 61] = 'b';
    assert!(judge(&mut validator, &document(&word)).is_err());
}

#[test]
fn deeply_nested_groups_need_no_stack() {
    let dtd = format!("<!ELEMENT r {}a{}>{CHILDREN}", "(".repeat(9_000), ")*".repeat(9_000));
    assert_eq!(judge(&mut validator(&[], &dtd), "<r><a/><a/></r>"), Ok(()));
}
