//! Throwaway authorities, and the certificates that they sign.

use kakera_transport::TlsFiles;
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};

use crate::support::Sandbox;

/// Writes an authority to `NAME-ca.pem`, and its certificate for 127.0.0.1 to `NAME.pem` and
/// `NAME.key`.
pub fn issue(sandbox: &Sandbox, name: &str) {
    issue_with(sandbox, name, |_| {});
}

pub fn issue_with(sandbox: &Sandbox, name: &str, change: impl FnOnce(&mut CertificateParams)) {
    let mut authority = CertificateParams::default();
    authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    authority.distinguished_name.push(DnType::CommonName, name);
    let authority = CertifiedIssuer::self_signed(authority, KeyPair::generate().unwrap()).unwrap();
    let mut leaf = CertificateParams::new(["127.0.0.1".to_owned()]).unwrap();
    change(&mut leaf);
    let key = KeyPair::generate().unwrap();
    sandbox.write(&format!("{name}-ca.pem"), authority.pem());
    sandbox.write(&format!("{name}.pem"), leaf.signed_by(&key, &authority).unwrap().pem());
    sandbox.write(&format!("{name}.key"), key.serialize_pem());
}

pub fn files(sandbox: &Sandbox, trusted: &str, shown: Option<&str>) -> TlsFiles {
    let path = |name, ending| sandbox.path(&format!("{name}{ending}"));
    TlsFiles {
        identity: shown.map(|name| (path(name, ".pem"), path(name, ".key"))),
        authority: Some(path(trusted, "-ca.pem")),
    }
}
