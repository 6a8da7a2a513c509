//! The expressions that a keyword starts: conditions, switches, quantifiers and `try`.

use kakera_model::Result;

use super::Parser;
use crate::ast::{Expr, Kind, TypeCase};

type Reader<'a> = fn(&mut Parser<'a>) -> Result<Kind>;

impl<'a> Parser<'a> {
    /// What reads the next expression, if a keyword starts it. No word is reserved, so the token
    /// after it decides.
    pub(super) fn keyword_reader(&mut self) -> Option<Reader<'a>> {
        let word = self.next_word();
        let (next, read): (&[&str], Reader<'a>) = match word {
            "for" => (&["$", "tumbling window", "sliding window"], Self::flwor),
            "let" => (&["$", "score $"], Self::flwor),
            "some" | "every" => (&["$"], Self::quantified),
            "if" => (&["("], Self::conditional),
            "switch" => (&["("], Self::switch),
            "typeswitch" => (&["("], Self::typeswitch),
            "try" => (&["{"], Self::try_catch),
            "insert" => (&["node", "nodes"], Self::insert),
            "delete" => (&["node", "nodes"], Self::delete),
            "replace" => (&["node", "value of"], Self::replace),
            "rename" => (&["node"], Self::rename),
            "invoke" => (&["updating"], Self::invoke),
            "copy" => (&["$"], Self::copy),
            _ => return None,
        };
        self.looking(|parser| parser.eat(word) && next.iter().any(|tokens| parser.sees(tokens)))
            .then_some(read)
    }

    /// A keyword, and an expression in parentheses.
    fn operand_of(&mut self, keyword: &str) -> Result<Box<Expr>> {
        self.expect(keyword)?;
        let operand = self.after("(", Self::expr)?;
        self.expect(")").map(|()| operand.into())
    }

    fn conditional(&mut self) -> Result<Kind> {
        Ok(Kind::If {
            condition: self.operand_of("if")?,
            then: self.after("then", Self::single)?.into(),
            otherwise: self.after("else", Self::single)?.into(),
        })
    }

    fn quantified(&mut self) -> Result<Kind> {
        let is_every = self.either("every", "some")?;
        let binding =
            |parser: &mut Self| Ok((parser.variable()?, parser.after("in", Self::single)?));
        let bindings = self.separated(",", binding)?;
        self.check_clauses(bindings.len())?;
        let test = self.after("satisfies", Self::single)?.into();
        Ok(Kind::Quantified { is_every, bindings, test })
    }

    fn switch(&mut self) -> Result<Kind> {
        let operand = self.operand_of("switch")?;
        self.expect("case")?;
        let cases = self.separated("case", |parser| {
            Ok((parser.separated("case", Self::single)?, parser.after("return", Self::single)?))
        })?;
        let default = self.after("default return", Self::single)?.into();
        Ok(Kind::Switch { operand, cases, default })
    }

    fn typeswitch(&mut self) -> Result<Kind> {
        let operand = self.operand_of("typeswitch")?;
        self.expect("case")?;
        let cases = self.separated("case", |parser| {
            let variable = parser.sees("$").then(|| parser.variable_name()).transpose()?;
            if variable.is_some() {
                parser.expect("as")?;
            }
            let types = parser.separated("|", Self::sequence_type)?;
            Ok(TypeCase { variable, types, result: parser.after("return", Self::single)? })
        })?;
        self.expect("default")?;
        let variable = self.sees("$").then(|| self.variable_name()).transpose()?;
        let result = self.after("return", Self::single)?;
        let default = Box::new(TypeCase { variable, types: Vec::new(), result });
        Ok(Kind::Typeswitch { operand, cases, default })
    }

    fn try_catch(&mut self) -> Result<Kind> {
        let body = self.after("try", Self::enclosed)?;
        self.expect("catch")?;
        let catch =
            |parser: &mut Self| Ok((parser.separated("|", Self::name_test)?, parser.enclosed()?));
        Ok(Kind::Try(body.into(), self.separated("catch", catch)?))
    }
}
