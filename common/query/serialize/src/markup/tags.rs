//! Start and end tags.

use kakera_model::{Attribute, AttributeType, QName, Result, Tag, Text, is_space, namespace::XML};

use super::{Markup, Open, html};
use crate::{Method, characters::Place};

impl Markup<'_> {
    /// The name in lower case, if the element is one of HTML's.
    fn html_name(&self, name: &QName) -> Option<String> {
        let is_html = match (self.parameters.method, name.uri()) {
            (Method::Html, "") | (Method::Xhtml, html::XHTML) => true,
            (_, "" | html::XHTML) => self.is_html5,
            _ => false,
        };
        is_html.then(|| name.local().to_ascii_lowercase())
    }

    /// Whether it is a `meta` that the added one replaces.
    pub(super) fn is_old_content_type(&self, tag: Tag<'_>) -> bool {
        let says_so = |it: &Attribute| {
            it.name.local().eq_ignore_ascii_case("http-equiv")
                && it.value.trim_matches(is_space).eq_ignore_ascii_case("content-type")
        };
        self.current.has_content_type
            && self.html_name(tag.name).as_deref() == Some("meta")
            && tag.attributes.iter().any(says_so)
    }

    pub(super) fn start_tag(&mut self, tag: Tag<'_>) -> Result<()> {
        let html_name = self.html_name(tag.name);
        let html_name = html_name.as_deref();
        let open = self.describe(tag, html_name);
        if self.outer.is_empty() {
            self.doctype(&open.name, html_name == Some("html"))?;
        }
        let is_foreign = html_name.is_none() && !self.outer.is_empty();
        let is_inline = html_name.is_some_and(html::is_inline) && !self.current.has_content_type
            || is_foreign && (self.is(Method::Html) || html::is_built_in(tag.name.uri()));
        self.current.is_mixed |= is_inline && !self.is(Method::Xml);
        self.current.has_element = true;
        self.space(self.outer.len(), true)?;
        self.verbatim(&["<", &open.name])?;
        let open = Open { is_mixed: self.current.is_mixed, ..open };
        self.declarations(tag, &open)?;
        tag.attributes.iter().try_for_each(|attribute| self.attribute(attribute, html_name))?;
        self.outer.push(std::mem::replace(&mut self.current, open));
        self.is_in_tag = true;
        if self.current.has_content_type { self.content_type(tag.name) } else { Ok(()) }
    }

    fn describe(&self, tag: Tag<'_>, html_name: Option<&str>) -> Open {
        let Self { parameters, current: parent, .. } = self;
        let name = tag.name;
        let is_unprefixed =
            name.prefix().is_empty() || self.is_html5 && html::is_built_in(name.uri());
        let declared = tag.declared.iter().find(|(prefix, _)| prefix.is_empty());
        let space =
            tag.attributes.iter().find(|it| it.name.uri() == XML && it.name.local() == "space");
        let is_html = html_name.is_some() && self.is(Method::Html);
        let is_named = |listed: &QName| {
            let is_alike = html_name.is_some() && self.html_name(listed).as_deref() == html_name;
            listed == name || is_alike
        };
        Open {
            name: if is_unprefixed { name.local().into() } else { name.to_string().into() },
            default_uri: match is_unprefixed {
                true => name.uri().into(),
                false => declared.map_or(&parent.default_uri, |(_, uri)| uri).clone(),
            },
            is_html,
            is_void: html_name.is_some_and(|it| html::is_void(it, self.is_html5)),
            has_content_type: html_name == Some("head")
                && parameters.include_content_type != Some(false),
            is_raw: parent.is_raw || is_html && html_name.is_some_and(html::is_raw),
            is_cdata: !is_html && parameters.cdata_section_elements.contains(name),
            is_suppressed: parent.is_suppressed
                || html_name.is_some_and(html::is_formatted)
                || parameters.suppress_indentation.iter().any(is_named),
            preserves_space: space
                .map_or(parent.preserves_space, |it| it.value.trim() == "preserve"),
            is_mixed: false,
            has_element: false,
        }
    }

    fn declarations(&mut self, tag: Tag<'_>, open: &Open) -> Result<()> {
        let mut is_default_due = open.default_uri != self.current.default_uri;
        let is_html5 = self.is_html5;
        let is_dropped = |uri: &str| is_html5 && html::is_built_in(uri);
        for (prefix, uri) in tag.declared {
            if prefix.is_empty() {
                if std::mem::take(&mut is_default_due) {
                    self.declare("", &open.default_uri)?;
                }
            } else if !is_dropped(uri) && (!uri.is_empty() || self.parameters.undeclare_prefixes) {
                self.declare(prefix, uri)?;
            }
        }
        if is_default_due {
            self.declare("", &open.default_uri)?;
        }
        let names = tag.attributes.iter().map(|it| &it.name).filter(|name| is_dropped(name.uri()));
        let mut needed: Vec<_> = names.map(|name| (name.prefix(), name.uri())).collect();
        needed.sort_unstable();
        needed.dedup();
        needed.into_iter().try_for_each(|(prefix, uri)| self.declare(prefix, uri))
    }

    fn declare(&mut self, prefix: &str, uri: &str) -> Result<()> {
        self.verbatim(&[" xmlns", if prefix.is_empty() { "" } else { ":" }, prefix, "=\""])?;
        self.characters.write_unmapped(uri, Place::Attribute, &mut self.output)?;
        self.output.write(b"\"")
    }

    fn attribute(&mut self, attribute: &Attribute, element: Option<&str>) -> Result<()> {
        let Attribute { name, value, .. } = attribute;
        let colon = if name.prefix().is_empty() { "" } else { ":" };
        self.verbatim(&[" ", name.prefix(), colon, name.local()])?;
        let is_html = element.is_some() && self.is(Method::Html);
        let local = element.filter(|_| name.uri().is_empty()).map(|_| name.local().to_lowercase());
        let local = local.unwrap_or_default();
        if is_html && html::is_boolean(&local) && value.eq_ignore_ascii_case(&local) {
            return Ok(());
        }
        let place = match is_html {
            _ if self.current.is_raw && !value.contains('"') => Place::Raw,
            true => Place::HtmlAttribute,
            false => Place::Attribute,
        };
        self.output.push("=\"");
        let is_uri = element.is_some_and(|element| html::is_uri(element, &local));
        if is_uri && self.parameters.escape_uri_attributes != Some(false) {
            self.characters.write_unmapped(&html::escape_uri(value), place, &mut self.output)?;
        } else {
            self.characters.write(value, place, &mut self.output)?;
        }
        self.output.write(b"\"")
    }

    /// Adds the `meta` that gives the content type as the first child of `head`.
    fn content_type(&mut self, head: &QName) -> Result<()> {
        let media_type = self.parameters.media_type.as_deref().unwrap_or("text/html");
        let content = format!("{media_type}; charset={}", self.encoding());
        let attributes = [("http-equiv", "Content-Type"), ("content", &content)];
        let attributes = attributes.map(|(name, value)| Attribute {
            name: QName::new("", "", name),
            value: Text::from(value),
            kind: AttributeType::Plain,
            declares: false,
        });
        let name = &QName::new(head.uri(), head.prefix(), "meta");
        self.start_tag(Tag { name, declared: &[], attributes: &attributes })?;
        self.end_tag()
    }

    pub(super) fn end_tag(&mut self) -> Result<()> {
        let Open { is_html, is_void, has_element, .. } = self.current;
        let short = match self.parameters.method {
            _ if !self.is_in_tag => None,
            Method::Xhtml => is_void.then_some(" />"),
            _ => (!is_html).then_some("/>"),
        };
        if let Some(short) = short {
            self.is_in_tag = false;
            self.output.push(short);
        } else {
            self.space(self.outer.len().saturating_sub(1), has_element)?;
            if !(is_html && is_void) {
                self.verbatim(&["</", &self.current.name.clone(), ">"])?;
            }
        }
        self.current = self.outer.pop().unwrap_or_default();
        Ok(())
    }
}
