//! Judges a stream of nodes by one schema. It holds the open elements and the document's IDs.

use kakera_xml::{ContentKind, Name, Presence, Quoted, ValueKind};

use crate::{
    Schema, Violation,
    dtd::{Matcher, State, Type, qualified, tokens},
    identifiers::Identifiers,
    schema::Reach,
    violation::{Verdict, alternatives},
};

const ELEMENT_VALID: &str = "Element Valid";

pub(crate) struct Checker<P> {
    pub schema: Schema,
    pub identifiers: Identifiers<P>,
    /// The open elements outside the schema's subtrees, and how many of them are on its path.
    outside: usize,
    on_path: usize,
    open: Vec<Open<P>>,
    matcher: Matcher,
    /// While a start tag is being read: its type, and the required attributes still to come.
    tag: Option<(Type, usize)>,
    tags: u64,
    /// For each attribute of the type, the number of the last tag to have it.
    given: Vec<u64>,
    buffer: String,
}

struct Open<P> {
    element: Type,
    content: ContentKind,
    /// `None` if any child will do, or the earlier ones were not seen.
    state: Option<State>,
    place: P,
}

impl<P: Copy> Checker<P> {
    pub fn new(schema: Schema) -> Self {
        Self {
            schema,
            identifiers: Identifiers::default(),
            outside: 0,
            on_path: 0,
            open: Vec::new(),
            matcher: Matcher::default(),
            tag: None,
            tags: 0,
            given: Vec::new(),
            buffer: String::new(),
        }
    }

    /// Forgets the open elements, without judging them.
    pub fn leave(&mut self) {
        (self.outside, self.on_path, self.tag) = (0, 0, None);
        self.open.clear();
    }

    /// Opens an element whose start tag and first children were not seen.
    pub fn resume(&mut self, uri: &str, local: &str, place: P) {
        if self.enters(uri, local) {
            let dtd = &self.schema.dtd;
            let element = dtd.only_candidate(uri, local);
            let content = element.and_then(|element| dtd.get(element).content);
            let (element, content) = (element.unwrap_or(0), content.unwrap_or(ContentKind::Any));
            self.open.push(Open { element, content, state: None, place });
        }
    }

    #[inline]
    pub fn start(&mut self, name: Name<'_>, place: P) -> Verdict<P> {
        if !self.enters(name.uri, name.local) {
            return Ok(());
        }
        self.end_tag()?;
        let name = qualified(name.prefix, name.local, &mut self.buffer);
        let Some(element) = self.schema.dtd.find(name) else {
            let cause = format!("the element {} is not declared", Quoted(name));
            return Err(self.schema.violation(ELEMENT_VALID, cause, place));
        };
        self.child(element, place)?;
        self.open(element, place);
        self.tags += 1;
        self.tag = Some((element, self.schema.dtd.get(element).required));
        Ok(())
    }

    /// Opens an element, and asks nothing of its attributes.
    #[inline]
    pub fn open(&mut self, element: Type, place: P) {
        let dtd = &self.schema.dtd;
        let content = dtd.get(element).content.unwrap_or(ContentKind::Any);
        let state = (content != ContentKind::Any).then(|| self.matcher.start(dtd, element));
        self.open.push(Open { element, content, state, place });
    }

    /// Takes the innermost open element past a child.
    #[inline]
    pub fn child(&mut self, child: Type, place: P) -> Verdict<P> {
        if self.matcher.is_full() {
            self.matcher.keep_only(self.open.iter_mut().filter_map(|open| open.state.as_mut()));
        }
        let Some(Open { element, state: Some(state), .. }) = self.open.last_mut() else {
            return Ok(());
        };
        if let Some(next) = self.matcher.step(&self.schema.dtd, *state, child) {
            *state = next;
            return Ok(());
        }
        let (element, state) = (*element, *state);
        let found = format!("has {}", Quoted(&self.schema.dtd.get(child).name));
        Err(self.mismatch(element, state, &found, place))
    }

    /// Unless `counts`, an ID or a reference is only checked for its form.
    #[inline]
    pub fn attribute(
        &mut self,
        prefix: &str,
        local: &str,
        value: &str,
        counts: bool,
    ) -> Verdict<P> {
        let (Some((element, required)), Some(&Open { place, .. })) =
            (&mut self.tag, self.open.last())
        else {
            return Ok(());
        };
        let (schema, name) = (&self.schema, qualified(prefix, local, &mut self.buffer));
        let declared = schema.dtd.get(*element);
        let Some(&index) = declared.attributes_by_name.get(name) else {
            let (name, element) = (Quoted(name), Quoted(&declared.name));
            let cause = format!("the attribute {name} of {element} is not declared");
            return Err(schema.violation("Attribute Value Type", cause, place));
        };
        let (rule, site) =
            (&declared.attributes[index], self.identifiers.site(*element, index, place));
        if let Err((broken, wanted)) = rule.check(value, &schema.dtd) {
            let cause = format!("{} must be {wanted}, not {}", site.text(schema), Quoted(value));
            return Err(schema.violation(broken, cause, place));
        }
        if matches!(rule.presence, Presence::Required) {
            *required = required.saturating_sub(1);
            self.given.resize(self.given.len().max(index + 1), 0);
            self.given[index] = self.tags;
        }
        match rule.kind {
            _ if !counts => {}
            ValueKind::Id if !self.identifiers.declare(value, site) => {
                return Err(site.repeated(value, schema));
            }
            ValueKind::Reference => self.identifiers.refer(value, site),
            ValueKind::References => tokens(value).for_each(|id| self.identifiers.refer(id, site)),
            _ => {}
        }
        Ok(())
    }

    /// Text, a comment or an instruction. `is_ignorable` says whether element content may have it.
    #[inline]
    pub fn leaf(&mut self, what: &str, is_ignorable: impl FnOnce() -> bool) -> Verdict<P> {
        self.end_tag()?;
        match self.open.last() {
            Some(open)
                if open.content == ContentKind::Empty
                    || open.content == ContentKind::Elements && !is_ignorable() =>
            {
                let declared = self.schema.dtd.get(open.element);
                let (name, model) = (Quoted(&declared.name), Quoted(&declared.model));
                let cause = format!("{name} has {what}, but its content must be {model}");
                Err(self.schema.violation(ELEMENT_VALID, cause, open.place))
            }
            _ => Ok(()),
        }
    }

    #[inline]
    pub fn end(&mut self) -> Verdict<P> {
        self.end_tag()?;
        match self.open.pop() {
            Some(Open { element, state: Some(state), place, .. })
                if !self.matcher.may_end(state) =>
            {
                return Err(self.mismatch(element, state, "ends", place));
            }
            Some(_) => {}
            None => {
                self.outside = self.outside.saturating_sub(1);
                self.on_path = self.on_path.min(self.outside);
            }
        }
        Ok(())
    }

    /// Says whether an element that starts is in one of the subtrees, and counts it if not.
    #[inline]
    fn enters(&mut self, uri: &str, local: &str) -> bool {
        let reach = match self.open.is_empty() {
            false => Reach::Inside,
            true if self.on_path == self.outside => self.schema.step(self.outside, uri, local),
            true => Reach::Outside,
        };
        self.on_path += usize::from(reach == Reach::Above);
        self.outside += usize::from(!reach.is_governed());
        reach.is_governed()
    }

    #[inline]
    fn end_tag(&mut self) -> Verdict<P> {
        match (self.tag.take(), self.open.last()) {
            (Some((_, 1..)), Some(open)) => Err(self.missing_attribute(open)),
            _ => Ok(()),
        }
    }

    #[cold]
    fn missing_attribute(&self, open: &Open<P>) -> Box<Violation<P>> {
        let declared = self.schema.dtd.get(open.element);
        let missing = declared.attributes.iter().enumerate().find(|&(index, rule)| {
            rule.presence == Presence::Required && self.given.get(index) != Some(&self.tags)
        });
        let name = Quoted(missing.map_or("", |(_, rule)| &rule.name));
        let cause = format!("{} lacks the attribute {name}", Quoted(&declared.name));
        self.schema.violation("Required Attribute", cause, open.place)
    }

    #[cold]
    fn mismatch(&self, element: Type, state: State, found: &str, place: P) -> Box<Violation<P>> {
        let dtd = &self.schema.dtd;
        let quoted = |child: Type| Quoted(&dtd.get(child).name).to_string();
        let (name, model) = (quoted(element), Quoted(&dtd.get(element).model));
        let mut expected: Vec<_> =
            self.matcher.expected(dtd, state).into_iter().map(quoted).collect();
        let cause = if dtd.get(element).content == Some(ContentKind::Elements) {
            expected.extend(self.matcher.may_end(state).then(|| "its end".to_owned()));
            let expected = alternatives(expected);
            format!("{name} {found} where {expected} must come; its content must be {model}")
        } else {
            format!("{name} {found}, but its content must be {model}")
        };
        self.schema.violation(ELEMENT_VALID, cause, place)
    }
}
