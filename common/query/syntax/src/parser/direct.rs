//! Direct constructors, which are written as XML.

use kakera_model::{NodeKind, Result, Text, collapse_space, is_space};

use super::Parser;
use crate::ast::{Content, Element, Expr, Kind, Name, Namespace, NodeName};

impl Parser<'_> {
    /// What `<` starts.
    pub(super) fn direct(&mut self) -> Result<Expr> {
        let at = self.place();
        let kind = if self.take("<!--") {
            let value = Expr::string(self.until("--")?, at);
            if !self.take(">") {
                return Err(self.invalid("a comment cannot hold `--`", self.place() - 2));
            }
            Kind::Unnamed(NodeKind::Comment, value.into())
        } else if self.take("<?") {
            self.instruction(at)?
        } else {
            Kind::Element(self.nested(Self::element)?)
        };
        Ok(kind.at(at))
    }

    fn instruction(&mut self, at: u32) -> Result<Kind> {
        let target = self.word()?;
        if target.eq_ignore_ascii_case("xml") {
            return Err(self.invalid("an instruction cannot be named xml", at));
        } else if !self.skip_space() && !self.rest().starts_with("?>") {
            return Err(self.expected("`?>`"));
        }
        let name = NodeName::Written(Name::local(target, at));
        let value = Expr::string(self.until("?>")?, at);
        Ok(Kind::Named(NodeKind::Instruction, name.into(), value.into()))
    }

    fn element(&mut self) -> Result<Box<Element>> {
        let at = self.place();
        self.take("<");
        let mut element = Box::new(Element {
            name: Name { at, ..self.lexical_name()? },
            namespaces: Vec::new(),
            attributes: Vec::new(),
            content: Vec::new(),
        });
        loop {
            let has_space = self.skip_space();
            if self.take("/>") {
                return Ok(element);
            } else if self.take(">") {
                break;
            } else if !has_space {
                return Err(self.expected("`>`, `/>` or a space"));
            }
            self.attribute(&mut element)?;
        }
        element.content = self.content(&format!("`</{}>`", element.name))?;
        self.end_tag(&element.name)?;
        Ok(element)
    }

    /// What follows `</`.
    fn end_tag(&mut self, start: &Name) -> Result<()> {
        let end = self.lexical_name()?;
        self.skip_space();
        if !self.take(">") {
            return Err(self.expected("`>`"));
        } else if (&end.prefix, &end.local) != (&start.prefix, &start.local) {
            return Err(self.error("XQST0118", format!("<{start}> ends with </{end}>"), end.at));
        }
        Ok(())
    }

    fn attribute(&mut self, element: &mut Element) -> Result<()> {
        let name = self.lexical_name()?;
        self.skip_space();
        let has_sign = self.take("=");
        self.skip_space();
        let quote = self.quote().filter(|_| has_sign);
        let quote = quote.ok_or_else(|| self.expected("`=` and a value in quotes"))?;
        let (mut parts, last) = self.attribute_value(quote)?;
        let prefix = match (&*name.prefix, &*name.local) {
            ("", "xmlns") => Text::new(),
            ("xmlns", _) => name.local.clone(),
            _ => {
                parts.extend((!last.is_empty()).then(|| Expr::string(&last, name.at)));
                element.attributes.push((name, parts));
                return Ok(());
            }
        };
        if !parts.is_empty() {
            return Err(self.error("XQST0022", format!("{name} must be a literal"), name.at));
        }
        element.namespaces.push(Namespace { prefix, uri: collapse_space(&last), at: name.at });
        Ok(())
    }

    /// The parts up to the last enclosed expression, and the text after it.
    fn attribute_value(&mut self, quote: &str) -> Result<(Vec<Expr>, String)> {
        let mut parts = Vec::new();
        let mut text = String::new();
        while !self.closes(quote) {
            if self.sees_enclosed() {
                parts.extend((!text.is_empty()).then(|| Expr::string(&text, self.place())));
                text.clear();
                parts.push(self.enclosed()?);
            } else if self.rest().starts_with('<') {
                return Err(self.expected("`&lt;`"));
            } else if self.rest().starts_with(is_space) {
                text.extend(self.letter().map(|_| ' '));
            } else {
                text.push(self.content_character("the end of the value")?);
            }
        }
        Ok((parts, text))
    }

    /// Reads up to and with the `</` of the element's end.
    fn content(&mut self, end: &str) -> Result<Vec<Content>> {
        let mut all = Vec::new();
        loop {
            all.extend(self.characters(end)?);
            if self.take("</") {
                return Ok(all);
            }
            all.push(match self.sees_enclosed() {
                true => Content::Enclosed(self.enclosed()?),
                false => Content::Direct(self.direct()?),
            });
        }
    }

    /// The text before the next tag or enclosed expression, if there is any.
    fn characters(&mut self, end: &str) -> Result<Option<Content>> {
        let mut text = String::new();
        let mut is_boundary = true;
        loop {
            if self.take("<![CDATA[") {
                text += self.until("]]>")?;
                is_boundary = false;
            } else if self.sees_enclosed() || self.rest().starts_with('<') {
                let content = if is_boundary { Content::Boundary } else { Content::Text };
                return Ok((!text.is_empty()).then(|| content(text.into())));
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
            Err(self.invalid("write `}}` for a `}` in text", self.place()))
        } else {
            self.character(end)
        }
    }
}
