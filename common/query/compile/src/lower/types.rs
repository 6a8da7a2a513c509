//! Sequence types, node tests and the targets of casts.

use kakera_model::{
    AtomicType, ItemType, KindTest, NodeKind, NodeTest, QName, Result, SequenceType, Signature,
    namespace,
};
use kakera_syntax::ast;

use super::{Lowering, declarations::Annotated};
use crate::ir::CastTarget;

/// The built-in list types, with the types of their members.
const LISTS: [(&str, &str); 3] =
    [("NMTOKENS", "NMTOKEN"), ("IDREFS", "IDREF"), ("ENTITIES", "ENTITY")];

fn schema_local(name: &QName) -> &str {
    if name.uri() == namespace::XS { name.local() } else { "" }
}

/// The atomic type of this name, or the type of this list's members, and whether it is a list.
pub fn simple_type(name: &QName) -> Option<(AtomicType, bool)> {
    let local = schema_local(name);
    let member = LISTS.iter().find(|(list, _)| *list == local).map(|(_, member)| *member);
    Some((AtomicType::from_local_name(member.unwrap_or(local))?, member.is_some()))
}

/// Whether no value has just this type.
pub fn is_abstract(name: &QName) -> bool {
    matches!(schema_local(name), "anyAtomicType" | "anySimpleType" | "NOTATION")
}

fn no_such(what: &str, name: &QName) -> String {
    let is_builtin =
        name.uri() != namespace::XS && AtomicType::from_local_name(name.local()).is_some();
    let hint =
        if is_builtin { format!("; did you mean xs:{}?", name.local()) } else { String::new() };
    format!("there is no {what} {name}{hint}")
}

fn of_kind(kind: Option<NodeKind>) -> KindTest {
    let test = NodeTest { kind, ..NodeTest::default() };
    KindTest { test, type_name: None, is_nillable: false, document_element: None }
}

impl Lowering<'_> {
    pub(super) fn declared_type(
        &self,
        declared: &Option<Box<ast::SequenceType>>,
    ) -> Result<Option<SequenceType>> {
        declared.as_ref().map(|declared| self.sequence_type(declared)).transpose()
    }

    pub(super) fn sequence_type(&self, written: &ast::SequenceType) -> Result<SequenceType> {
        Ok(match written {
            ast::SequenceType::Empty => SequenceType::Empty,
            ast::SequenceType::Of(item, count) => SequenceType::Of(self.item_type(item)?, *count),
        })
    }

    pub(super) fn sequence_types(&self, all: &[ast::SequenceType]) -> Result<Vec<SequenceType>> {
        all.iter().map(|written| self.sequence_type(written)).collect()
    }

    pub(super) fn item_type(&self, written: &ast::ItemType) -> Result<ItemType> {
        Ok(match written {
            ast::ItemType::Item => ItemType::Item,
            ast::ItemType::Atomic(name) => ItemType::Atomic(self.atomic_type(name)?),
            ast::ItemType::Node(test) => ItemType::Node(self.kind_test(test)?),
            ast::ItemType::Map(None) => ItemType::Map(None),
            ast::ItemType::Map(Some(entry)) => {
                let entry = (self.atomic_type(&entry.0)?, self.sequence_type(&entry.1)?);
                ItemType::Map(Some(entry.into()))
            }
            ast::ItemType::Array(member) => {
                ItemType::Array(self.declared_type(member)?.map(Box::new))
            }
            ast::ItemType::Function(annotations, types) => {
                self.annotations(annotations, Annotated::FunctionTest)?;
                let Some((parameters, result)) = types.as_deref() else {
                    return Ok(ItemType::Function(None));
                };
                let parameters = self.sequence_types(parameters)?;
                ItemType::Function(Some(
                    Signature { parameters, result: self.sequence_type(result)? }.into(),
                ))
            }
        })
    }

    fn atomic_type(&self, written: &ast::Name) -> Result<AtomicType> {
        let name = self.element_name(written)?;
        AtomicType::from_local_name(schema_local(&name))
            .ok_or_else(|| self.error("XPST0051", no_such("atomic type", &name), written.at))
    }

    pub(super) fn single_type(&mut self, written: &ast::SingleType) -> Result<CastTarget> {
        let at = written.name.at;
        let name = self.element_name(&written.name)?;
        if is_abstract(&name) {
            return Err(self.error("XPST0080", format!("nothing can be cast to {name}"), at));
        }
        let missing = || self.error("XQST0052", no_such("simple type", &name), at);
        let target = self.cast_target(simple_type(&name).ok_or_else(missing)?)?;
        Ok(CastTarget { allows_empty: written.allows_empty, ..target })
    }

    /// The target of a constructor function, from [`simple_type`].
    pub(super) fn cast_target(&mut self, (to, is_list): (AtomicType, bool)) -> Result<CastTarget> {
        let bindings = if to == AtomicType::QName { self.in_scope()? } else { Vec::new() };
        Ok(CastTarget { to, is_list, allows_empty: true, bindings })
    }

    pub(super) fn kind_test(&self, written: &ast::KindTest) -> Result<KindTest> {
        Ok(match written {
            ast::KindTest::Any => of_kind(None),
            ast::KindTest::Plain(kind) => of_kind(Some(*kind)),
            ast::KindTest::Document(element) => KindTest {
                document_element: Some(self.kind_test(element)?.into()),
                ..of_kind(Some(NodeKind::Document))
            },
            ast::KindTest::Instruction(target) => {
                let mut test = of_kind(Some(NodeKind::Instruction));
                test.test.local = Some(target.clone());
                test
            }
            ast::KindTest::Named(named) => {
                let name = named.name.clone().map_or(ast::NameTest::Any, ast::NameTest::Exact);
                KindTest {
                    test: self.name_test(&name, Some(named.kind))?,
                    type_name: named
                        .type_name
                        .as_ref()
                        .map(|name| self.type_name(name))
                        .transpose()?,
                    is_nillable: named.is_nillable,
                    document_element: None,
                }
            }
            ast::KindTest::Declared(name) => {
                let cause = format!("no schema declares {}", self.element_name(name)?);
                return Err(self.error("XPST0008", cause, name.at));
            }
        })
    }

    /// The name of any built-in type.
    fn type_name(&self, written: &ast::Name) -> Result<QName> {
        let name = self.element_name(written)?;
        let is_general = matches!(schema_local(&name), "anyType" | "untyped" | "anySimpleType");
        if !is_general && simple_type(&name).is_none() {
            return Err(self.error("XPST0008", no_such("type", &name), written.at));
        }
        Ok(name)
    }

    /// With no kind, it is a test of an error's code.
    pub(super) fn name_test(
        &self,
        written: &ast::NameTest,
        kind: Option<NodeKind>,
    ) -> Result<NodeTest> {
        let (uri, local) = match written {
            ast::NameTest::Any => (None, None),
            ast::NameTest::WithLocal(local) => (None, Some(local.clone())),
            ast::NameTest::InNamespace(name) => (Some(self.uri_of(name, "")?), None),
            ast::NameTest::Exact(name) if kind == Some(NodeKind::Attribute) => {
                (Some(self.uri_of(name, "")?), Some(name.local.clone()))
            }
            ast::NameTest::Exact(name) => {
                (Some(self.element_name(name)?.uri().into()), Some(name.local.clone()))
            }
        };
        Ok(NodeTest { kind, uri, local })
    }
}
