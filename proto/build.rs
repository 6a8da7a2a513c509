//! Compiles the protos with protox, so that a build needs no protoc.

use std::{env, error::Error, fs, path::PathBuf};

use prost::Message;

const PUBLIC: &[&str] = &["kakera/v1/query.proto", "kakera/v1/collection.proto"];
const INTERNAL: &[&str] = &["kakera/node/v1/subquery.proto", "kakera/node/v1/storage.proto"];

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo:rerun-if-changed=kakera");
    let out = PathBuf::from(env::var("OUT_DIR")?);
    fs::write(out.join("public.bin"), protox::compile(PUBLIC, ["."])?.encode_to_vec())?;
    let all = protox::compile(PUBLIC.iter().chain(INTERNAL), ["."])?;
    tonic_prost_build::configure().bytes(".").compile_fds(all)?;
    Ok(())
}
