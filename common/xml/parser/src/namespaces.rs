//! The namespace bindings in scope.

use foldhash::HashMap;

use crate::{
    cursor::QualifiedName,
    error::{Fault, Quoted},
    event::{Declaration, Name},
    limits::Limits,
    repair::Flaw,
};

pub(crate) const XML: &str = "http://www.w3.org/XML/1998/namespace";
const XMLNS: &str = "http://www.w3.org/2000/xmlns/";

const MOST_BINDINGS: usize = 60_000;
const MOST_BYTES: usize = 16 << 20;
/// A URI may be this long even when names must be shorter.
const URI_LENGTH: usize = 4_096;
/// A finished binding's strings are kept for the next one unless they are larger than this.
const REUSED_BYTES: usize = 256;

#[derive(Default)]
pub(crate) struct Namespaces {
    /// Outermost first. Only as many as `hidden` has are in scope; the rest wait to be reused.
    bindings: Vec<Declaration>,
    /// For each binding, the outer one of the same prefix.
    hidden: Vec<Option<usize>>,
    /// The innermost binding of each prefix. Unbound prefixes linger, to save allocating them again.
    prefixes: HashMap<String, Option<usize>>,
    default: Option<usize>,
    bytes: usize,
    /// An empty URI may unbind a prefix, as in XML 1.1.
    pub may_undeclare: bool,
}

impl Namespaces {
    /// Stands for the present scope in `declare`, `since` and `restore`.
    #[inline]
    pub fn mark(&self) -> usize {
        self.hidden.len()
    }

    #[inline]
    pub fn since(&self, mark: usize) -> &[Declaration] {
        &self.bindings[mark..self.mark()]
    }

    /// Binds `prefix` for the element that began at `mark`. The `xml` prefix is only checked.
    pub fn declare(
        &mut self,
        prefix: &str,
        uri: &str,
        mark: usize,
        limits: &Limits,
    ) -> Result<(), Fault> {
        check_declaration(prefix, uri, limits)?;
        if uri.is_empty() && !prefix.is_empty() && !self.may_undeclare {
            let cause = format!("the prefix {} cannot be bound to an empty URI", Quoted(prefix));
            return Err(Fault::malformed(cause));
        }
        if prefix == "xml" {
            return Ok(());
        }
        let index = self.mark();
        if index >= MOST_BINDINGS || self.bytes + prefix.len() + uri.len() > MOST_BYTES {
            return Err(Fault::limit(format!(
                "the namespaces in scope are over the fixed limit of {MOST_BINDINGS} declarations or {MOST_BYTES} bytes"
            )));
        }
        let hidden = self.point(prefix, Some(index));
        if index == self.bindings.len() {
            self.bindings.push(Declaration { prefix: String::new(), uri: String::new() });
        }
        prefix.clone_into(&mut self.bindings[index].prefix);
        uri.clone_into(&mut self.bindings[index].uri);
        self.hidden.push(hidden);
        self.bytes += prefix.len() + uri.len();
        if hidden.is_some_and(|hidden| hidden >= mark) {
            Err(declared_twice(prefix))
        } else {
            Ok(())
        }
    }

    /// Binds a prefix that is not bound, even if the element that began at `mark` has unbound it.
    pub fn supply(
        &mut self,
        prefix: &str,
        uri: &str,
        mark: usize,
        limits: &Limits,
    ) -> Result<(), Fault> {
        match self.prefixes.get(prefix) {
            Some(&Some(index)) if index >= mark => {
                uri.clone_into(&mut self.bindings[index].uri);
                self.bytes += uri.len();
                Ok(())
            }
            _ => self.declare(prefix, uri, mark, limits),
        }
    }

    #[inline]
    pub fn restore(&mut self, mark: usize) {
        while self.mark() > mark {
            self.pop();
        }
    }

    fn pop(&mut self) {
        let hidden = self.hidden.pop().flatten();
        let index = self.mark();
        let prefix = std::mem::take(&mut self.bindings[index].prefix);
        self.point(&prefix, hidden);
        let binding = &mut self.bindings[index];
        self.bytes -= prefix.len() + binding.uri.len();
        if prefix.capacity() + binding.uri.capacity() > REUSED_BYTES {
            binding.uri = String::new();
        } else {
            binding.prefix = prefix;
        }
        if self.prefixes.len() > 2 * index + 256 {
            self.prefixes.retain(|_, binding| binding.is_some());
            self.prefixes.shrink_to(2 * index + 256);
        }
    }

    /// Makes `binding` the innermost one of `prefix`, and returns the one that was.
    fn point(&mut self, prefix: &str, binding: Option<usize>) -> Option<usize> {
        if prefix.is_empty() {
            std::mem::replace(&mut self.default, binding)
        } else if let Some(innermost) = self.prefixes.get_mut(prefix) {
            std::mem::replace(innermost, binding)
        } else {
            self.prefixes.insert(prefix.to_owned(), binding).flatten()
        }
    }

    #[inline]
    pub fn element<'a>(&'a self, name: QualifiedName<'a>) -> Result<Name<'a>, Fault> {
        if name.local_start > 0 {
            return self.prefixed(name);
        }
        Ok(Name {
            prefix: "",
            local: name.text,
            uri: self.default.map_or("", |index| &self.bindings[index].uri),
        })
    }

    #[inline]
    pub fn attribute<'a>(&'a self, name: QualifiedName<'a>) -> Result<Name<'a>, Fault> {
        if name.local_start > 0 {
            self.prefixed(name)
        } else {
            Ok(Name { prefix: "", local: name.text, uri: "" })
        }
    }

    fn prefixed<'a>(&'a self, name: QualifiedName<'a>) -> Result<Name<'a>, Fault> {
        let prefix = name.prefix();
        let uri = match self.prefixes.get(prefix) {
            Some(&Some(index)) if !self.bindings[index].uri.is_empty() => &self.bindings[index].uri,
            _ if prefix == "xml" => XML,
            _ if prefix == "xmlns" => {
                return Err(Fault::malformed("an element cannot have the prefix 'xmlns'"));
            }
            _ => {
                return Err(Fault::malformed(format!(
                    "the namespace prefix {} is not declared",
                    Quoted(prefix)
                ))
                .of(Flaw::UndeclaredPrefix));
            }
        };
        Ok(Name { prefix, local: name.local(), uri })
    }
}

pub(crate) fn declared_twice(prefix: &str) -> Fault {
    let name = if prefix.is_empty() { "xmlns".to_owned() } else { format!("xmlns:{prefix}") };
    Fault::malformed(format!("the attribute {} appears twice", Quoted(&name)))
}

fn check_declaration(prefix: &str, uri: &str, limits: &Limits) -> Result<(), Fault> {
    let longest = limits.name_length.max(URI_LENGTH);
    if uri.len() > longest && uri.chars().count() > longest {
        let cause = format!(
            "a namespace URI is over the length limit of {longest} characters (--max-name-length)"
        );
        return Err(Fault::limit(cause));
    }
    let cause = if prefix == "xmlns" || uri == XMLNS {
        format!("neither the prefix 'xmlns' nor its namespace '{XMLNS}' may be declared")
    } else if (prefix == "xml") != (uri == XML) {
        format!("the prefix 'xml' and the namespace '{XML}' may only be bound to each other")
    } else {
        return Ok(());
    };
    Err(Fault::malformed(cause))
}
