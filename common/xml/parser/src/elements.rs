//! Start and end tags: attributes, their defaults, namespaces, and the stack of open elements.

use crate::{
    attribute_value::{Normaliser, collapse_spaces},
    cursor::{Cursor, QualifiedName, is_space},
    dtd::{AttributeList, AttributeType, Dtd},
    error::{Fault, Quoted},
    event::{Attribute, Name, Sink, StartTag},
    limits::{Budget, Limits, too_deep},
    namespaces::{Namespaces, declared_twice},
    repair::{Flaw, Repairs, UNDECLARED},
    tokenizer::stray_angle_bracket,
    xinclude::is_include,
};

/// Up to this many attributes, comparing every pair is quicker than sorting.
const FEW_ATTRIBUTES: usize = 8;

/// The open elements, and buffers that every tag reuses.
#[derive(Default)]
pub(crate) struct Elements {
    open: Vec<Open>,
    /// The names of the open elements, end to end.
    names: String,
    namespaces: Namespaces,
    tag: Tag,
    /// For each attribute that the DTD defines for the element, the number of the last tag to have it.
    specified: Vec<u64>,
    /// Scratch for sorting attributes.
    order: Vec<usize>,
}

struct Open {
    name_start: usize,
    scope: usize,
}

/// The start tag being read.
#[derive(Default)]
struct Tag {
    number: u64,
    /// The namespace scope outside it.
    scope: usize,
    /// Attributes and namespace declarations so far.
    count: usize,
    declares_xml: bool,
    attributes: Vec<Pending>,
    /// Each attribute's name and then its value, end to end.
    text: String,
}

/// An attribute that waits for the tag's last namespace declaration.
struct Pending {
    name_start: usize,
    local_start: usize,
    value_start: usize,
    value_end: usize,
    is_id: bool,
    /// Where in the tag it was written.
    offset: usize,
}

impl Elements {
    pub fn reset(&mut self, dtd: &Dtd) {
        self.namespaces.may_undeclare = dtd.properties.version_1_1;
        self.open.clear();
        self.names.clear();
        self.namespaces.restore(0);
        self.tag.text.clear();
        self.tag.text.shrink_to(1 << 20);
    }

    #[inline]
    pub fn depth(&self) -> usize {
        self.open.len()
    }

    /// The name of the innermost open element.
    #[inline]
    pub fn current(&self) -> &str {
        self.open.last().map_or("", |open| &self.names[open.name_start..])
    }

    /// Opens an element. `tag` runs from the `<` up to the `>` or `/>`.
    #[inline]
    pub fn start(
        &mut self,
        tag: &str,
        dtd: &Dtd,
        limits: &Limits,
        budget: &Budget,
        repairs: &mut Repairs,
        sink: &mut impl Sink,
    ) -> Result<(), Fault> {
        let mut cursor = Cursor::new(tag, 1, limits.name_length);
        let name = match cursor.qualified_name() {
            Err(_) if cursor.at == 1 && cursor.peek() != Some(b':') => {
                return Err(stray_angle_bracket());
            }
            name => name?,
        };
        if self.open.len() >= limits.depth {
            return Err(too_deep(limits));
        }
        let scope = self.namespaces.mark();
        self.open.push(Open { name_start: self.names.len(), scope });
        self.names.push_str(name.text);

        self.tag.attributes.clear();
        let list = dtd.attributes(name.text);
        if cursor.peek().is_some() || list.is_some_and(|list| !list.defaults.is_empty()) {
            self.read_attributes(
                cursor,
                list,
                Normaliser { dtd, limits, budget, repairs, external: false },
            )?;
        }
        if name.local_start > 0 && repairs.are_allowed {
            supply_prefix(&mut self.namespaces, name, 1, scope, limits, repairs)?;
        }
        let name = self.namespaces.element(name).map_err(|fault| fault.at(1))?;
        if is_include(name) {
            repairs.note_include();
        }
        sink.start_element(&StartTag { name, declarations: self.namespaces.since(scope) })?;
        for pending in &self.tag.attributes {
            let value = &self.tag.text[pending.value_start..pending.value_end];
            sink.attribute(&Attribute {
                name: self.name_of(pending)?,
                value,
                is_id: pending.is_id,
            })
            .map_err(|refusal| Fault::from(refusal).at(pending.offset))?;
        }
        Ok(())
    }

    /// The length of the innermost element's end tag, if `text` begins with it and it has no space.
    #[inline(always)]
    pub fn plain_end_tag(&self, text: &str) -> Option<usize> {
        let inside = text.as_bytes().strip_prefix(b"</")?;
        let name = &self.names.as_bytes()[self.open.last()?.name_start..];
        (inside.get(name.len()) == Some(&b'>') && inside.starts_with(name))
            .then_some(name.len() + "</>".len())
    }

    /// Checks that a whole end tag belongs to the innermost element.
    #[inline(always)]
    pub fn check_end(&self, markup: &str) -> Result<(), Fault> {
        let inside = &markup.as_bytes()[2..markup.len() - 1];
        match inside.strip_prefix(self.current().as_bytes()) {
            Some(rest) if rest.iter().all(|&byte| is_space(byte)) => Ok(()),
            _ => Err(self.mismatch(markup)),
        }
    }

    #[cold]
    fn mismatch(&self, markup: &str) -> Fault {
        let expected = format!("</{}>", self.current());
        Fault::malformed(format!(
            "expected the end tag {}, found {}",
            Quoted(&expected),
            Quoted(markup)
        ))
    }

    #[inline]
    pub fn end(&mut self, sink: &mut impl Sink) -> Result<(), Fault> {
        if let Some(open) = self.open.pop() {
            self.names.truncate(open.name_start);
            self.namespaces.restore(open.scope);
        }
        Ok(sink.end_element()?)
    }

    fn read_attributes<'a>(
        &mut self,
        mut cursor: Cursor<'a>,
        list: Option<&'a AttributeList>,
        mut normaliser: Normaliser<'a>,
    ) -> Result<(), Fault> {
        self.tag.number += 1;
        self.tag.scope = self.namespaces.mark();
        self.tag.count = 0;
        self.tag.declares_xml = false;
        self.tag.text.clear();
        if let Some(list) = list
            && self.specified.len() < list.definitions.len()
        {
            self.specified.resize(list.definitions.len(), 0);
        }
        loop {
            let spaced = cursor.space();
            if cursor.peek().is_none() {
                break;
            }
            if !spaced {
                return Err(cursor.expected("white space, '>' or '/>'"));
            }
            let offset = cursor.at;
            let name = cursor.qualified_name()?;
            cursor.equals()?;
            let literal_start = cursor.at + 1;
            let literal = cursor.quoted()?;
            let mut kind = AttributeType::Text;
            if let Some((index, definition)) = list.and_then(|list| list.find(name.text)) {
                self.specified[index] = self.tag.number;
                kind = definition.kind;
            }
            self.tag.text.push_str(name.text);
            let value_start = self.tag.text.len();
            normaliser
                .append(literal, Some(literal_start), &mut self.tag.text)
                .map_err(|fault| fault.shift(literal_start))?;
            self.add(name, value_start, kind, offset, normaliser.limits)
                .map_err(|fault| fault.at(offset))?;
        }
        if let Some(list) = list {
            self.add_defaults(list, &mut normaliser)?;
        }
        if normaliser.repairs.are_allowed {
            let Normaliser { limits, repairs, .. } = normaliser;
            for pending in self.tag.attributes.iter().filter(|pending| pending.local_start > 0) {
                let text = &self.tag.text[pending.name_start..pending.value_start];
                let name = QualifiedName { text, local_start: pending.local_start };
                let (namespaces, scope) = (&mut self.namespaces, self.tag.scope);
                supply_prefix(namespaces, name, pending.offset, scope, limits, repairs)?;
            }
        }
        self.check_unique()
    }

    fn add_defaults<'a>(
        &mut self,
        list: &'a AttributeList,
        normaliser: &mut Normaliser<'a>,
    ) -> Result<(), Fault> {
        for &index in &list.defaults {
            let definition = &list.definitions[index];
            let Some(literal) = &definition.default else { continue };
            if self.specified[index] == self.tag.number {
                continue;
            }
            let name =
                QualifiedName { text: &definition.name, local_start: definition.local_start };
            normaliser.budget.charge(name.text.len() + literal.len() + " =''".len())?;
            normaliser.external = definition.external;
            self.tag.text.push_str(name.text);
            let value_start = self.tag.text.len();
            normaliser
                .append(literal, None, &mut self.tag.text)
                .and_then(|()| self.add(name, value_start, definition.kind, 0, normaliser.limits))
                .map_err(|fault| {
                    fault.note(&format!("in the default of {}", Quoted(name.text))).at(0)
                })?;
        }
        Ok(())
    }

    /// Takes in the attribute whose name and value the tag's text now ends with.
    fn add(
        &mut self,
        name: QualifiedName<'_>,
        value_start: usize,
        mut kind: AttributeType,
        offset: usize,
        limits: &Limits,
    ) -> Result<(), Fault> {
        let tag = &mut self.tag;
        tag.count += 1;
        if tag.count > limits.attributes {
            let cause = format!(
                "an element is over the limit of {} attributes (--max-attributes)",
                limits.attributes
            );
            return Err(Fault::limit(cause));
        }
        if name.text == "xml:id" {
            kind = AttributeType::Id;
        }
        if kind != AttributeType::Text {
            collapse_spaces(&mut tag.text, value_start);
        }
        if name.text == "xmlns" || name.prefix() == "xmlns" {
            let prefix = if name.local_start == 0 { "" } else { name.local() };
            if prefix == "xml" && std::mem::replace(&mut tag.declares_xml, true) {
                return Err(declared_twice(prefix));
            }
            return self.namespaces.declare(prefix, &tag.text[value_start..], tag.scope, limits);
        }
        tag.attributes.push(Pending {
            name_start: value_start - name.text.len(),
            local_start: name.local_start,
            value_start,
            value_end: tag.text.len(),
            is_id: kind == AttributeType::Id,
            offset,
        });
        Ok(())
    }

    #[inline]
    fn written_name(&self, pending: &Pending) -> QualifiedName<'_> {
        let text = &self.tag.text[pending.name_start..pending.value_start];
        QualifiedName { text, local_start: pending.local_start }
    }

    #[inline]
    fn name_of(&self, pending: &Pending) -> Result<Name<'_>, Fault> {
        self.namespaces
            .attribute(self.written_name(pending))
            .map_err(|fault| fault.at(pending.offset))
    }

    /// No two attributes may have the same local name and namespace.
    fn check_unique(&mut self) -> Result<(), Fault> {
        let count = self.tag.attributes.len();
        if count <= FEW_ATTRIBUTES {
            return (1..count).try_for_each(|later| {
                (0..later).try_for_each(|earlier| self.check_pair(earlier, later))
            });
        }
        let mut order = std::mem::take(&mut self.order);
        order.clear();
        order.extend(0..count);
        let local = |index: usize| self.written_name(&self.tag.attributes[index]).local();
        let uri =
            |index: usize| self.name_of(&self.tag.attributes[index]).map(|name| name.uri).ok();
        order.sort_unstable_by(|&left, &right| {
            local(left).cmp(local(right)).then_with(|| (uri(left), left).cmp(&(uri(right), right)))
        });
        let outcome = order.windows(2).try_for_each(|pair| self.check_pair(pair[0], pair[1]));
        self.order = order;
        outcome
    }

    fn check_pair(&self, earlier: usize, later: usize) -> Result<(), Fault> {
        let (earlier, later) = (&self.tag.attributes[earlier], &self.tag.attributes[later]);
        let (first, second) = (self.written_name(earlier), self.written_name(later));
        if first.local() != second.local() || self.name_of(earlier)?.uri != self.name_of(later)?.uri
        {
            return Ok(());
        }
        let cause = if first.text == second.text {
            format!("the attribute {} appears twice", Quoted(first.text))
        } else {
            format!(
                "the attributes {} and {} have the same name and namespace",
                Quoted(first.text),
                Quoted(second.text)
            )
        };
        Err(Fault::malformed(cause).at(later.offset))
    }
}

/// Declares the prefix of a name at `offset` in the tag whose scope began at `scope`, if need be.
fn supply_prefix(
    namespaces: &mut Namespaces,
    name: QualifiedName<'_>,
    offset: usize,
    scope: usize,
    limits: &Limits,
    repairs: &mut Repairs,
) -> Result<(), Fault> {
    if !namespaces.element(name).is_err_and(|fault| fault.flaw().is_some()) {
        return Ok(());
    }
    repairs.note(Flaw::UndeclaredPrefix, offset);
    namespaces.supply(name.prefix(), &format!("{UNDECLARED}{}", name.prefix()), scope, limits)
}
