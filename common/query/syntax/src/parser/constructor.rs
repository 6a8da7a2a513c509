//! The primary expressions that are a keyword and braces: computed constructors, maps and arrays.

use kakera_model::{NodeKind, Result};

use super::Parser;
use crate::ast::{Expr, Kind, Name, NodeName};

/// The keywords whose braces may follow a name.
const NAMED: [&str; 4] = ["element", "attribute", "processing-instruction", "namespace"];
const UNNAMED: [&str; 7] = ["text", "comment", "document", "map", "array", "ordered", "unordered"];

impl Parser<'_> {
    /// Whether a word is next that starts an expression with braces, and is no name test.
    pub(super) fn sees_braced_keyword(&mut self) -> bool {
        let word = self.next_word();
        let takes_name = NAMED.contains(&word);
        (takes_name || UNNAMED.contains(&word))
            && self.looking(|parser| {
                parser.eat(word)
                    && (parser.sees("{") || takes_name && parser.name().is_ok() && parser.sees("{"))
            })
    }

    pub(super) fn braced(&mut self) -> Result<Expr> {
        let at = self.skip();
        let kind = match self.word()? {
            "element" => self.named(NodeKind::Element)?,
            "attribute" => self.named(NodeKind::Attribute)?,
            "processing-instruction" => self.named(NodeKind::Instruction)?,
            "namespace" => self.named(NodeKind::Namespace)?,
            "text" => Kind::Unnamed(NodeKind::Text, self.enclosed()?.into()),
            "comment" => Kind::Unnamed(NodeKind::Comment, self.enclosed()?.into()),
            "document" => Kind::Unnamed(NodeKind::Document, self.enclosed()?.into()),
            "array" => Kind::CurlyArray(self.enclosed()?.into()),
            "map" => self.map()?,
            // Results always come in order, so `ordered` and `unordered` change nothing.
            _ => return self.enclosed(),
        };
        Ok(kind.at(at))
    }

    fn named(&mut self, kind: NodeKind) -> Result<Kind> {
        let at = self.skip();
        let name = match kind {
            NodeKind::Namespace if self.sees("{") => NodeName::Computed(self.enclosed()?),
            _ if self.eat("{") => {
                let name = self.expr()?;
                self.expect("}")?;
                NodeName::Computed(name)
            }
            NodeKind::Element | NodeKind::Attribute => NodeName::Written(self.name()?),
            _ => NodeName::Written(Name::local(self.word()?, at)),
        };
        Ok(Kind::Named(kind, name.into(), self.enclosed()?.into()))
    }

    fn map(&mut self) -> Result<Kind> {
        self.expect("{")?;
        let entry = |parser: &mut Self| Ok((parser.single()?, parser.after(":", Self::single)?));
        self.list("}", entry).map(Kind::Map)
    }
}
