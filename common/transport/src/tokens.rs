//! Bearer tokens, and the role that each call needs.

use std::{
    convert::Infallible,
    path::Path,
    sync::Arc,
    task::{Context, Poll},
};

use futures::future::{Either, Ready, ready};
use http::{HeaderValue, Request, Response, header::AUTHORIZATION};
use subtle::ConstantTimeEq;
use tonic::{Status, body::Body};
use tower::Service;

use super::{
    Error,
    health::is_health,
    watched::{File, Watched},
};

/// What a `read` token may call. Every other call needs `write`.
const READS: &[&str] = &[
    "/kakera.v1.QueryService/Query",
    "/kakera.v1.QueryService/Explain",
    "/kakera.v1.CacheService/Describe",
    "/kakera.v1.ClusterService/Describe",
    "/kakera.v1.CollectionService/Export",
    "/kakera.v1.CollectionService/Get",
    "/kakera.v1.CollectionService/Guide",
    "/kakera.v1.CollectionService/ListCollections",
    "/kakera.v1.CollectionService/ListDocuments",
    "/kakera.v1.MaintenanceService/Backup",
    "/kakera.v1.MaintenanceService/Check",
    "/kakera.v1.PartitionService/GetWorkload",
    "/kakera.v1.SchemaService/ListSchemas",
    "/kakera.v1.StoredQueryService/List",
    "/grpc.reflection.v1.ServerReflection/ServerReflectionInfo",
    "/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo",
];

const TOKEN_FORM: &str = "a token is one word of printable ASCII";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Role {
    Read,
    Write,
}

/// The tokens that a server accepts.
#[derive(Clone)]
pub struct Tokens(Arc<Watched<Vec<(Role, String)>>>);

impl Tokens {
    /// The file must start with a token. Emptying it later revokes them all.
    pub fn load(path: &Path) -> Result<Self, Error> {
        let file = File("--tokens", path.to_owned());
        let source = file.clone();
        let make = move || parse(&text(&source)?).map_err(|reason| source.fault(reason));
        let tokens = Watched::new(vec![file.clone()], make)?;
        if tokens.get().is_empty() {
            return Err(file.fault("it has no line of `read TOKEN` or `write TOKEN`"));
        }
        Ok(Self(Arc::new(tokens)))
    }

    fn check(&self, path: &str, header: Option<HeaderValue>) -> Result<Access, Status> {
        if is_health(path) {
            return Ok(Access::Read);
        }
        let words = header.as_ref().and_then(|header| header.to_str().ok()?.split_once(' '));
        let Some((_, given)) = words.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"))
        else {
            return Err(Status::unauthenticated(
                "the server needs a token: give --token-file, or send `authorization: Bearer TOKEN`",
            ));
        };
        let (given, mut found) = (given.trim().as_bytes(), None);
        for (role, token) in self.0.get().iter() {
            if token.as_bytes().ct_eq(given).into() {
                found = Some(*role);
            }
        }
        match found {
            None => Err(Status::unauthenticated("the server does not know this token")),
            Some(Role::Read) if !READS.contains(&path) => Err(Status::permission_denied(
                "this call needs a write token, and the one given may only read",
            )),
            Some(Role::Read) => Ok(Access::Read),
            Some(Role::Write) => Ok(Access::Write),
        }
    }
}

/// What the caller may do, for a call that writes only if its request says so.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Access {
    Read,
    Write,
}

impl Access {
    /// A server with no tokens lets every caller write.
    pub fn of<T>(request: &tonic::Request<T>) -> Self {
        request.extensions().get().copied().unwrap_or(Self::Write)
    }
}

/// The token that a client sends.
#[derive(Clone)]
pub struct Token(pub(super) HeaderValue);

impl Token {
    pub fn load(path: &Path) -> Result<Self, Error> {
        let file = File("--token-file", path.to_owned());
        let text = text(&file)?;
        let token = Some(text.trim()).filter(|token| is_token(token));
        let header = token.and_then(|token| HeaderValue::try_from(format!("Bearer {token}")).ok());
        let mut header = header
            .ok_or_else(|| file.fault(format!("it must hold the token alone; {TOKEN_FORM}")))?;
        header.set_sensitive(true);
        Ok(Self(header))
    }
}

fn text(file: &File) -> Result<String, Error> {
    let text = String::from_utf8(file.read()?).map_err(|_| file.fault("it is not UTF-8"))?;
    Ok(text.trim_start_matches('\u{feff}').to_owned())
}

fn is_token(word: &str) -> bool {
    !word.is_empty() && word.bytes().all(|byte| byte.is_ascii_graphic())
}

fn parse(text: &str) -> Result<Vec<(Role, String)>, String> {
    let mut tokens: Vec<(Role, String)> = Vec::new();
    for (number, line) in (1..).zip(text.lines()) {
        let words = line.split_whitespace().take_while(|word| !word.starts_with('#'));
        let (role, token) = match words.collect::<Vec<_>>()[..] {
            [] => continue,
            ["read", token] => (Role::Read, token),
            ["write", token] => (Role::Write, token),
            _ => return Err(format!("line {number}: write `read TOKEN` or `write TOKEN`")),
        };
        if !is_token(token) {
            return Err(format!("line {number}: {TOKEN_FORM}"));
        } else if tokens.iter().any(|other| other.1 == token && other.0 != role) {
            return Err(format!("line {number}: an earlier line gives this token the other role"));
        }
        tokens.push((role, token.to_owned()));
    }
    Ok(tokens)
}

/// The layer that refuses a call before any of its request is read.
#[derive(Clone)]
pub(super) struct Authorize<S>(pub Tokens, pub S);

impl<S> Service<Request<Body>> for Authorize<S>
where
    S: Service<Request<Body>, Response = Response<Body>, Error = Infallible>,
{
    type Response = Response<Body>;
    type Error = Infallible;
    type Future = Either<S::Future, Ready<Result<Response<Body>, Infallible>>>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        self.1.poll_ready(context)
    }

    fn call(&mut self, mut request: Request<Body>) -> Self::Future {
        // What the services never see, they cannot log.
        let header = request.headers_mut().remove(AUTHORIZATION);
        match self.0.check(request.uri().path(), header) {
            Ok(access) => {
                request.extensions_mut().insert(access);
                Either::Left(self.1.call(request))
            }
            Err(status) => Either::Right(ready(Ok(status.into_http()))),
        }
    }
}

#[test]
fn a_bad_line_is_named_and_never_quoted() {
    let tokens = parse("# ours\r\n\r\n read  a#1 # reports\r\nwrite\tb\n").unwrap();
    assert_eq!(tokens, [(Role::Read, "a#1".into()), (Role::Write, "b".into())]);
    for bad in
        ["secret", "admin secret", "read secret more", "read secreté", "write secret", "read"]
    {
        let reason = parse(&format!("read secret\n{bad}")).unwrap_err();
        assert!(reason.starts_with("line 2: ") && !reason.contains("secret"), "{reason}");
    }
}
