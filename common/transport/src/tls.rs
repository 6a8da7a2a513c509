//! TLS for both ends of a connection. Each new connection uses the files as they then are.

use std::{io, path::PathBuf, sync::Arc, time::Duration};

use tokio::{
    io::{AsyncBufReadExt, AsyncRead, AsyncWrite},
    net::TcpStream,
    time::timeout,
};
use tokio_rustls::{
    TlsAcceptor, TlsConnector, client,
    rustls::{
        self, AlertDescription as Alert, CertificateError as Fault, ClientConfig, RootCertStore,
        ServerConfig,
        crypto::{CryptoProvider, ring},
        pki_types::{CertificateDer, PrivateKeyDer, ServerName, pem::PemObject},
        server::WebPkiClientVerifier,
        sign::{CertifiedKey, SingleCertAndKey},
    },
    server,
};

use super::{
    Error,
    watched::{File, Watched},
};

const HTTP2: &[u8] = b"h2";
/// How long a client listens for a refusal, if the server does not speak first.
const VERDICT: Duration = Duration::from_millis(500);

/// Files in PEM.
#[derive(Debug, Clone, Default)]
pub struct TlsFiles {
    /// A certificate chain, and its key.
    pub identity: Option<(PathBuf, PathBuf)>,
    /// The authorities that the other end's certificate must come from.
    pub authority: Option<PathBuf>,
}

impl TlsFiles {
    fn identity_files(&self) -> Option<[File; 2]> {
        let (chain, key) = self.identity.clone()?;
        Some([File("--tls-cert", chain), File("--tls-key", key)])
    }

    fn authority_file(&self) -> Option<File> {
        self.authority.clone().map(|path| File("--tls-ca", path))
    }

    fn all(&self) -> Vec<File> {
        self.identity_files().into_iter().flatten().chain(self.authority_file()).collect()
    }

    fn key(&self) -> Result<Option<Arc<SingleCertAndKey>>, Error> {
        let Some([chain, file]) = self.identity_files() else { return Ok(None) };
        let certificates = certificates(&chain)?;
        let key = PrivateKeyDer::from_pem_slice(&file.read()?)
            .map_err(|_| file.fault("it holds no unencrypted private key in PEM"))?;
        match CertifiedKey::from_der(certificates, key, &provider()) {
            Ok(key) => Ok(Some(Arc::new(key.into()))),
            Err(rustls::Error::InconsistentKeys(_)) => {
                Err(file.fault("it is not the key of the first certificate in --tls-cert"))
            }
            Err(error @ rustls::Error::InvalidCertificate(_)) => {
                Err(chain.fault(format!("{error}; it must be X.509 version 3")))
            }
            Err(error) => Err(file.fault(error)),
        }
    }

    fn roots(&self) -> Result<Option<RootCertStore>, Error> {
        let Some(file) = self.authority_file() else { return Ok(None) };
        let mut roots = RootCertStore::empty();
        for certificate in certificates(&file)? {
            roots.add(certificate).map_err(|error| file.fault(error))?;
        }
        Ok(Some(roots))
    }
}

fn certificates(file: &File) -> Result<Vec<CertificateDer<'static>>, Error> {
    let all: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(&file.read()?).collect();
    all.ok()
        .filter(|all| !all.is_empty())
        .ok_or_else(|| file.fault("it holds no certificate in PEM"))
}

#[allow(deprecated, reason = "ring has no post-quantum key exchange, but builds with cargo alone")]
fn provider() -> Arc<CryptoProvider> {
    Arc::new(ring::default_provider())
}

fn unusable(error: impl ToString) -> Error {
    Error::Tls(error.to_string())
}

#[derive(Clone)]
pub struct ServerTls(Arc<Watched<ServerConfig>>);

impl ServerTls {
    /// With an authority, every caller must show a certificate from it.
    pub fn load(files: TlsFiles) -> Result<Self, Error> {
        let watched = Watched::new(files.all(), move || {
            let key = files.key()?.ok_or_else(|| unusable("a server needs a certificate"))?;
            let callers = match files.roots()? {
                Some(roots) => {
                    WebPkiClientVerifier::builder_with_provider(roots.into(), provider())
                        .build()
                        .map_err(unusable)?
                }
                None => WebPkiClientVerifier::no_client_auth(),
            };
            let mut config = ServerConfig::builder_with_provider(provider())
                .with_safe_default_protocol_versions()
                .map_err(unusable)?
                .with_client_cert_verifier(callers)
                .with_cert_resolver(key);
            config.alpn_protocols = vec![HTTP2.to_vec()];
            Ok(config)
        });
        Ok(Self(Arc::new(watched?)))
    }

    pub(super) async fn accept(
        self,
        socket: TcpStream,
    ) -> io::Result<server::TlsStream<TcpStream>> {
        TlsAcceptor::from(self.0.get()).accept(socket).await
    }
}

#[derive(Clone)]
pub struct ClientTls(Arc<Watched<ClientConfig>>);

impl ClientTls {
    /// With no authority, the system's are trusted.
    pub fn load(files: TlsFiles) -> Result<Self, Error> {
        let watched = Watched::new(files.all(), move || {
            let builder = ClientConfig::builder_with_provider(provider())
                .with_safe_default_protocol_versions()
                .map_err(unusable)?
                .with_root_certificates(files.roots()?.map_or_else(system_roots, Ok)?);
            let mut config = match files.key()? {
                Some(key) => builder.with_client_cert_resolver(key),
                None => builder.with_no_client_auth(),
            };
            config.alpn_protocols = vec![HTTP2.to_vec()];
            Ok(config)
        });
        Ok(Self(Arc::new(watched?)))
    }

    pub(super) async fn connect<S: AsyncRead + AsyncWrite + Unpin>(
        &self,
        name: ServerName<'static>,
        socket: S,
    ) -> io::Result<client::TlsStream<S>> {
        let mut stream = TlsConnector::from(self.0.get()).connect(name, socket).await?;
        // In TLS 1.3 a server refuses a certificate after the handshake, and HTTP/2 would report
        // only a closed connection.
        if let Ok(Err(error)) = timeout(VERDICT, stream.fill_buf()).await {
            return Err(error);
        }
        Ok(stream)
    }
}

fn system_roots() -> Result<RootCertStore, Error> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    if roots.is_empty() {
        return Err(unusable("this system trusts no authority; name the server's with --tls-ca"));
    }
    Ok(roots)
}

/// A failure of TLS itself, which trying again will not mend.
#[derive(Debug, thiserror::Error)]
#[error("{advice} ({cause})")]
pub(super) struct Untrusted {
    advice: &'static str,
    cause: String,
}

impl Untrusted {
    /// What a client's error means, unless it is the network's.
    pub fn of(error: &io::Error) -> Option<Self> {
        use rustls::Error::{AlertReceived, InvalidCertificate, InvalidMessage};
        let cause = error.get_ref()?.downcast_ref::<rustls::Error>()?;
        let advice = match cause {
            InvalidCertificate(Fault::UnknownIssuer | Fault::BadSignature) => {
                "its certificate is from an unknown authority; give that authority with --tls-ca"
            }
            InvalidCertificate(Fault::NotValidForName | Fault::NotValidForNameContext { .. }) => {
                "its certificate is for another name; use one of its subject alternative names"
            }
            InvalidCertificate(Fault::Expired | Fault::ExpiredContext { .. }) => {
                "its certificate has expired; renew it"
            }
            InvalidCertificate(Fault::NotValidYet | Fault::NotValidYetContext { .. }) => {
                "its certificate is not valid yet; check the clocks"
            }
            InvalidCertificate(_) => {
                "its certificate cannot be used; it must allow serverAuth, and not be an authority's"
            }
            AlertReceived(Alert::CertificateRequired) => {
                "it demands a certificate, as a node does of a coordinator's --tls-cert"
            }
            AlertReceived(Alert::CertificateExpired) => "it says that --tls-cert has expired",
            AlertReceived(
                Alert::UnknownCA
                | Alert::BadCertificate
                | Alert::CertificateUnknown
                | Alert::UnsupportedCertificate
                | Alert::DecryptError,
            ) => "it refuses --tls-cert, which must come from its --tls-ca and allow clientAuth",
            InvalidMessage(_) => "it does not speak TLS; write http://, or give it --tls-cert",
            _ => "the TLS handshake failed",
        };
        Some(Self { advice, cause: cause.to_string() })
    }
}
