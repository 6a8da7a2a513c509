//! The options for security, and those that every server has.

use std::{path::PathBuf, time::Duration};

use clap::{Args, ValueEnum};
use kakera_transport::TlsFiles;

use super::values;

#[derive(Args)]
#[command(next_help_heading = "Security")]
pub struct Security {
    /// A server's certificate chain, in PEM; a coordinator also shows it to nodes and etcd
    #[arg(long, global = true, value_name = "FILE")]
    pub tls_cert: Option<PathBuf>,
    /// That certificate's private key
    #[arg(long, global = true, value_name = "FILE")]
    pub tls_key: Option<PathBuf>,
    /// The authority to trust; a node demands a certificate from it [default: the system's]
    #[arg(long, global = true, value_name = "FILE")]
    pub tls_ca: Option<PathBuf>,
    /// Send the token that this file holds to --server
    #[arg(long, global = true, value_name = "FILE")]
    pub token_file: Option<PathBuf>,
    /// Beyond loopback, allow a server with no TLS or tokens, or a token sent in plain text
    #[arg(long, global = true)]
    pub insecure: bool,
}

impl Security {
    pub fn files(&self) -> TlsFiles {
        let identity = self.tls_cert.clone().zip(self.tls_key.clone());
        TlsFiles { identity, authority: self.tls_ca.clone() }
    }

    /// Spells a URL one way. With no scheme it is `https://` if there is an authority to check it.
    pub fn url(&self, typed: &str) -> String {
        let url = typed.trim().trim_end_matches('/');
        let scheme = if self.tls_ca.is_some() { "https" } else { "http" };
        if url.contains("://") { url.to_owned() } else { format!("{scheme}://{url}") }
    }
}

#[derive(Args)]
pub struct Serving {
    /// Also serve gRPC health checks here, alone and in plain text
    #[arg(long, value_name = "HOST:PORT", value_parser = values::address)]
    pub health_listen: Option<String>,
    /// How long SIGTERM waits for calls in progress
    #[arg(long, value_name = "DURATION", default_value = "5s", value_parser = values::duration)]
    pub drain_time: Duration,
    /// The form of the log on standard error
    #[arg(long, value_name = "FORMAT", value_enum, default_value_t = LogFormat::Text)]
    pub log_format: LogFormat,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum LogFormat {
    Text,
    Json,
}

/// Who may call the public API, and how many at once.
#[derive(Args)]
pub struct Admission {
    /// Demand a token from this file, whose lines are `read TOKEN` or `write TOKEN`
    #[arg(long, value_name = "FILE")]
    pub tokens: Option<PathBuf>,
    /// Calls in progress; more are refused with ResourceExhausted
    #[arg(long, value_name = "N", default_value_t = 64, value_parser = values::positive::<usize>)]
    pub max_calls: usize,
}
