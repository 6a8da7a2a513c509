//! What a client sends beside an XQuery, from the wire to the compiler's own types.

use kakera_compile::{ContextInput, Inputs, Member, Resource, Serialization};
use kakera_proto::v1::{self, collection_member::Kind, query_inputs::Context};
use tonic::Status;

/// Takes them out of the request.
pub(crate) fn of_request(request: &mut v1::QueryRequest) -> Result<Inputs, Status> {
    let number = request.serialization;
    let unknown = |_| Status::invalid_argument(format!("the serialization {number} is unknown"));
    let serialization = match v1::Serialization::try_from(number).map_err(unknown)? {
        v1::Serialization::Always => Serialization::Always,
        v1::Serialization::IfDeclared if request.format() == v1::Format::Xml => {
            Serialization::IfDeclared
        }
        v1::Serialization::IfDeclared | v1::Serialization::None => Serialization::Never,
    };
    Ok(Inputs { serialization, indent: request.indent, ..convert(request.inputs.take())? })
}

pub(crate) fn convert(inputs: Option<v1::QueryInputs>) -> Result<Inputs, Status> {
    let v1::QueryInputs { variables, context, base_uri, resources, modules, collections } =
        inputs.unwrap_or_default();
    let resource = |(uri, v1::QueryResource { data, encoding, media_type })| {
        (uri, Resource { bytes: data.into(), encoding, media_type })
    };
    let collection = |(uri, collection): (String, v1::SentCollection)| {
        Ok((uri, collection.members.into_iter().map(member).collect::<Result<_, Status>>()?))
    };
    let collections = collections
        .map(|all| all.by_uri.into_iter().map(collection).collect::<Result<_, Status>>());
    Ok(Inputs {
        variables: variables.into_iter().collect(),
        context: match context {
            None | Some(Context::NoContext(false)) => ContextInput::Documents,
            Some(Context::NoContext(true)) => ContextInput::Absent,
            Some(Context::ContextExpression(text)) => ContextInput::Expression(text),
        },
        base_uri,
        resources: resources.into_iter().map(resource).collect(),
        modules: modules.into_iter().map(|(namespace, list)| (namespace, list.uris)).collect(),
        collections: collections.transpose()?,
        ..Inputs::default()
    })
}

fn member(member: v1::CollectionMember) -> Result<Member, Status> {
    match member.kind {
        Some(Kind::Resource(uri)) => Ok(Member::Resource(uri)),
        Some(Kind::Expression(text)) => Ok(Member::Expression(text)),
        None => Err(Status::invalid_argument("a member of a collection is empty")),
    }
}

/// A stored query's inputs, with those of the request laid over them.
pub(crate) fn merged(
    stored: Option<v1::QueryInputs>,
    given: Option<v1::QueryInputs>,
) -> Option<v1::QueryInputs> {
    let Some(mut all) = stored else { return given };
    let given = given.unwrap_or_default();
    all.variables.extend(given.variables);
    all.resources.extend(given.resources);
    all.modules.extend(given.modules);
    all.context = given.context.or(all.context);
    all.base_uri = given.base_uri.or(all.base_uri);
    all.collections = given.collections.or(all.collections);
    Some(all)
}
