//! Actions whose nodes, names and values a query has computed. No parser has seen them, so they are
//! checked here against the limits of a load, and against what stored XML can hold.

use kakera_xml::{Attribute, Limits, Name, Quoted, Refusal, Sink, StartTag};

use crate::{
    Action, Error, Place, Result,
    action::{Values, Verb, check_characters},
    content::{Attributes, Content, NewName, Reader},
};

/// Takes nodes as events. Attributes that come before any element stand by themselves.
pub struct NewNodes<'a> {
    limits: &'a Limits,
    reader: Reader,
    attributes: Attributes,
    /// The attributes and declarations of the last start tag, and its size.
    tag_entries: usize,
    tag_bytes: usize,
}

type Checked = std::result::Result<(), Refusal>;

impl<'a> NewNodes<'a> {
    pub fn new(limits: &'a Limits) -> Self {
        let (reader, attributes) = Default::default();
        Self { limits, reader, attributes, tag_entries: 0, tag_bytes: 0 }
    }

    /// About the memory that an action of these nodes takes.
    pub fn weight(&self) -> usize {
        let attributes = self.attributes.list.len() * size_of::<(NewName, String, bool)>();
        2 * (self.reader.weight + attributes) + self.tag_bytes
    }

    pub fn insert(self, place: Place) -> Action {
        Action(Verb::Insert(place, self.content()))
    }

    pub fn insert_attributes(self) -> Action {
        Action(Verb::InsertAttributes(self.attributes))
    }

    /// For any target but an attribute.
    pub fn replace(self) -> Action {
        Action(Verb::Replace(Ok(self.content()), Err("these are other nodes".to_owned())))
    }

    pub fn replace_attribute(self) -> Action {
        let cause = "attributes can replace only an attribute (XUTY0010)";
        Action(Verb::Replace(Err(cause.to_owned()), Ok(self.attributes)))
    }

    /// Adds a document after all the others. The action has no targets, and the name must be new.
    pub fn add_document(self, name: String) -> Result<Action> {
        let content = self.content();
        if content.elements != 1 || content.has_text {
            let name = Quoted(&name);
            let cause = format!("{name} must have one root element, and no text outside it");
            return Err(Error::Invalid(cause));
        }
        Ok(Action(Verb::AddDocument(name, content)))
    }

    fn content(self) -> Content {
        let mut content = self.reader.content;
        content.items.shrink_to_fit();
        content
    }

    fn add_to_tag(&mut self, text: &str) -> Checked {
        self.tag_entries += 1;
        self.tag_bytes += text.len();
        let most = self.limits.attributes;
        if self.tag_entries > most {
            return Err(Refusal(format!(
                "an element has over {most} attributes (--max-attributes)"
            )));
        }
        self.check_markup(self.tag_bytes)?;
        check_text(text)
    }

    fn check_markup(&self, bytes: usize) -> Checked {
        match self.limits.markup {
            most if bytes > most => Err(Refusal(format!(
                "a tag, comment or processing instruction has over {most} bytes (--max-markup)"
            ))),
            _ => Ok(()),
        }
    }

    fn check_unescaped(&self, text: &str) -> Checked {
        if text.contains('\r') {
            let cause =
                "XML cannot write a carriage return in a comment or a processing instruction";
            return Err(Refusal(cause.to_owned()));
        }
        self.check_markup(text.len())?;
        check_text(text)
    }
}

fn check_text(text: &str) -> Checked {
    check_characters(text).map_err(|error| Refusal(error.to_string()))
}

fn check_name(Name { prefix, local, .. }: Name<'_>, limits: &Limits) -> Checked {
    let length = prefix.chars().count() + usize::from(!prefix.is_empty()) + local.chars().count();
    match limits.name_length {
        most if length > most => {
            Err(Refusal(format!("a name has over {most} characters (--max-name-length)")))
        }
        _ => Ok(()),
    }
}

impl Sink for NewNodes<'_> {
    fn start_element(&mut self, tag: &StartTag<'_>) -> Checked {
        check_name(tag.name, self.limits)?;
        if self.reader.depth >= self.limits.depth {
            let most = self.limits.depth;
            return Err(Refusal(format!("elements nest over {most} deep (--max-depth)")));
        }
        (self.tag_entries, self.tag_bytes) = (0, tag.name.local.len());
        tag.declarations.iter().try_for_each(|declaration| self.add_to_tag(&declaration.uri))?;
        self.reader.start_element(tag)
    }

    fn attribute(&mut self, attribute: &Attribute<'_>) -> Checked {
        check_name(attribute.name, self.limits)?;
        self.tag_bytes += attribute.name.prefix.len() + attribute.name.local.len() + " =\"\"".len();
        self.add_to_tag(attribute.value)?;
        if self.reader.depth > 0 {
            return self.reader.attribute(attribute);
        }
        let Attribute { name, value, is_id } = *attribute;
        self.attributes.list.push((NewName::new(name), value.to_owned(), is_id));
        Ok(())
    }

    fn end_element(&mut self) -> Checked {
        self.reader.end_element()
    }

    fn text(&mut self, text: &str) -> Checked {
        check_text(text)?;
        self.reader.text(text)
    }

    fn comment(&mut self, text: &str) -> Checked {
        self.check_unescaped(text)?;
        self.reader.comment(text)
    }

    fn instruction(&mut self, target: &str, data: &str) -> Checked {
        check_name(Name { prefix: "", local: target, uri: "" }, self.limits)?;
        self.check_unescaped(data)?;
        self.reader.instruction(target, data)
    }
}

impl Action {
    /// Gives each target its own value, in their order.
    pub fn set_each(values: Values) -> Self {
        Self(Verb::Set(values))
    }

    pub fn rename_to(name: Name<'_>, limits: &Limits) -> Result<Self> {
        check_name(name, limits)?;
        Ok(Self(Verb::Rename(NewName::new(name))))
    }

    /// Removes whole documents, whose document nodes are the targets.
    pub fn drop_document() -> Self {
        Self(Verb::DropDocument)
    }
}
