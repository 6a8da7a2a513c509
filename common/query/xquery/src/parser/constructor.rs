//! Direct and computed constructors.

use kakera_guide::Kind;

use super::{Parser, outside};
use crate::{
    ast::{Expr, Op},
    error::{Result, error},
    markup::declared_prefix,
    name::{Name, Namespaces, is_space},
};

const COMPUTED: [(&str, Kind); 7] = [
    ("element", Kind::Element),
    ("attribute", Kind::Attribute),
    ("processing-instruction", Kind::Instruction),
    ("namespace", Kind::Namespace),
    ("text", Kind::Text),
    ("comment", Kind::Comment),
    ("document", Kind::Document),
];
/// How many of those take a name.
const NAMED: usize = 4;

/// An attribute as it is written: its place, its name, and the parts of its value. The text is
/// there if it has no enclosed expression.
struct Written(usize, Name, Vec<Expr>, Option<String>);

impl Parser<'_> {
    /// Whether a word is next that starts an expression with braces, and is no name test.
    pub(super) fn sees_braced_keyword(&mut self) -> bool {
        let with_name = |word: &str, parser: &mut Self| {
            parser.eat(word) && parser.skip_name() && parser.sees("{")
        };
        !self.sees("Q{") && self.looking(|parser| parser.word().is_ok() && parser.sees("{"))
            || COMPUTED[..NAMED].iter().any(|(word, _)| self.looking(|it| with_name(word, it)))
    }

    pub(super) fn computed(&mut self) -> Result<Expr> {
        let at = self.skip();
        let index = COMPUTED.iter().position(|(word, _)| self.eat(word));
        let index = index.ok_or_else(|| self.expected("an expression"))?;
        let kind = COMPUTED[index].1;
        let name = match kind {
            Kind::Namespace => return Err(outside("XPST0003", "namespace constructors", at)),
            _ if index >= NAMED => Expr::empty(at),
            _ if self.sees("{") => self.enclosed()?,
            Kind::Instruction => Expr::literal(self.word()?, at),
            _ => Expr::literal(self.name(kind == Kind::Element)?, at),
        };
        let (content, namespaces) = (self.enclosed()?, self.namespaces.clone());
        Ok(match kind {
            Kind::Document => Op::Document.of([content], at),
            Kind::Element => Op::Element(Namespaces::default(), namespaces).of([name, content], at),
            _ => Op::Leaf(kind, namespaces).of([name, content], at),
        })
    }

    /// What `<` starts.
    pub(super) fn direct(&mut self) -> Result<Expr> {
        let at = self.at;
        let (kind, name, value) = if self.take("<!--") {
            let value = self.until("--")?;
            if !self.take(">") {
                return Err(error("XPST0003", "a comment cannot hold `--`").at(self.at - 2));
            }
            (Kind::Comment, "", value)
        } else if self.take("<?") {
            let target = self.word()?;
            if target.eq_ignore_ascii_case("xml") {
                return Err(error("XPST0003", "an instruction cannot be named xml").at(at));
            } else if !self.skip_space() && !self.rest().starts_with("?>") {
                return Err(self.expected("`?>`"));
            }
            (Kind::Instruction, target, self.until("?>")?)
        } else {
            let outer = self.namespaces.clone();
            let element = self.nested(|parser| parser.deepen().and_then(|()| parser.element()));
            self.namespaces = outer;
            return element;
        };
        let args = [Expr::literal(name, at), Expr::literal(value, at)];
        Ok(Op::Leaf(kind, Namespaces::default()).of(args, at))
    }

    fn until(&mut self, end: &str) -> Result<String> {
        let missing = || error("XPST0003", format!("`{end}` is missing")).at(self.at);
        let (text, _) = self.rest().split_once(end).ok_or_else(missing)?;
        self.at += text.len() + end.len();
        Ok(text.to_owned())
    }

    fn element(&mut self) -> Result<Expr> {
        let at = self.at;
        self.take("<");
        let (written, after_name) = (self.written_name()?, self.at);
        // A declaration holds for the attributes before it too, so the tag is read twice.
        let scouts = !self.is_scouting && self.at < self.last_declaration;
        self.is_scouting |= scouts;
        let attributes = self.attributes();
        self.is_scouting &= !scouts;
        let mut attributes = attributes?;
        let declarations = self.declarations(&attributes)?;
        if scouts {
            self.at = after_name;
            attributes = self.attributes()?;
        }

        let mut args = vec![Expr::literal(self.resolve(written.clone(), true, at)?, at)];
        let mut names = std::collections::BTreeSet::new();
        for Written(at, name, parts, _) in attributes {
            if declared_prefix(&name.to_string()).is_none() {
                let name = self.resolve(name, false, at)?;
                if !names.insert((name.uri.clone(), name.local.clone())) && !self.is_scouting {
                    return Err(error("XQST0040", format!("{name} is given twice")).at(at));
                }
                let parts: Vec<_> = [Expr::literal(name, at)].into_iter().chain(parts).collect();
                args.push(Op::Leaf(Kind::Attribute, Namespaces::default()).of(parts, at));
            }
        }
        if !self.take("/>") {
            self.take(">");
            self.content(&mut args, &format!("`</{written}>`"))?;
            let (end_at, end) = (self.at, self.written_name()?);
            if end.to_string() != written.to_string() {
                return Err(error("XQST0118", format!("<{written}> ends with </{end}>")).at(end_at));
            }
            self.skip_space();
            if !self.take(">") {
                return Err(self.expected("`>`"));
            }
        }
        Ok(Op::Element(declarations, Namespaces::default()).of(args, at))
    }

    /// Brings a tag's namespaces into scope.
    fn declarations(&mut self, attributes: &[Written]) -> Result<Namespaces> {
        let mut all = Vec::<(String, String)>::new();
        for Written(at, name, _, text) in attributes {
            let name = name.to_string();
            let Some(prefix) = declared_prefix(&name) else { continue };
            let (code, cause) = match text {
                None => ("XQST0022", "must be a literal"),
                Some(uri) if uri.is_empty() && !prefix.is_empty() => ("XQST0085", "is empty"),
                _ if all.iter().any(|(other, _)| other == prefix) => ("XQST0071", "is given twice"),
                Some(uri) => {
                    self.declare_namespace(prefix, uri)?;
                    all.push((prefix.to_owned(), uri.clone()));
                    continue;
                }
            };
            return Err(error(code, format!("{name} {cause}")).at(*at));
        }
        Ok(all.into())
    }

    /// Stops before the tag's end.
    fn attributes(&mut self) -> Result<Vec<Written>> {
        let mut all = Vec::new();
        loop {
            let has_space = self.skip_space();
            if self.rest().starts_with('>') || self.rest().starts_with("/>") {
                return Ok(all);
            } else if !has_space {
                return Err(self.expected("`>`, `/>` or a space"));
            }
            let (at, name) = (self.at, self.written_name()?);
            self.skip_space();
            let has_sign = self.take("=");
            self.skip_space();
            let quote = self.quote().filter(|_| has_sign);
            let quote = quote.ok_or_else(|| self.expected("`=` and a value in quotes"))?;
            let (mut parts, mut text) = (Vec::new(), String::new());
            while !self.take(quote) || self.rest().starts_with(quote) {
                if self.sees_enclosed() {
                    parts.extend(literal(&mut text, at));
                    parts.push(self.enclosed()?);
                } else if self.rest().starts_with('<') {
                    return Err(self.expected("`&lt;`"));
                } else if self.rest().starts_with(is_space) {
                    text.extend(self.letter().map(|_| ' '));
                } else {
                    text.push(self.content_character("the end of the value")?);
                }
            }
            let whole = parts.is_empty().then(|| text.clone());
            parts.extend(literal(&mut text, at));
            all.push(Written(at, name, parts, whole));
        }
    }

    /// Reads up to and with the `</` of the element's end.
    fn content(&mut self, args: &mut Vec<Expr>, end: &str) -> Result<()> {
        let (mut text, mut is_boundary) = (String::new(), true);
        loop {
            if self.take("<![CDATA[") {
                text += &self.until("]]>")?;
                is_boundary = false;
            } else if self.sees_enclosed() || self.rest().starts_with('<') {
                if std::mem::replace(&mut is_boundary, true) && !self.keeps_boundary_space {
                    text.clear();
                }
                args.extend(literal(&mut text, self.at));
                if self.take("</") {
                    return Ok(());
                }
                args.push(if self.sees_enclosed() { self.enclosed()? } else { self.direct()? });
            } else {
                is_boundary &= self.rest().starts_with(is_space);
                text.push(self.content_character(end)?);
            }
        }
    }

    fn sees_enclosed(&self) -> bool {
        self.rest().starts_with('{') && !self.rest().starts_with("{{")
    }

    fn content_character(&mut self, end: &str) -> Result<char> {
        if self.take("{{") {
            Ok('{')
        } else if self.take("}}") {
            Ok('}')
        } else if self.rest().starts_with('}') {
            Err(error("XPST0003", "write `}}` for a `}` in text").at(self.at))
        } else {
            self.character(end)
        }
    }
}

/// Takes the text so far, if there is any.
fn literal(text: &mut String, at: usize) -> Option<Expr> {
    (!text.is_empty()).then(|| Expr::literal(std::mem::take(text), at))
}
