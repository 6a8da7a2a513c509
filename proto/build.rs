//! Compiles the protos with protox, so that a build needs no protoc.

use std::{env, error::Error, fs, io, path::PathBuf};

use prost::Message;

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo:rerun-if-changed=kakera");
    println!("cargo:rerun-if-changed=etcd");
    let out = PathBuf::from(env::var("OUT_DIR")?);
    let (public, internal) = (protos("kakera/v1")?, protos("kakera/node/v1")?);
    fs::write(out.join("public.bin"), protox::compile(&public, ["."])?.encode_to_vec())?;
    fs::write(out.join("node.bin"), protox::compile(&internal, ["."])?.encode_to_vec())?;
    let all = protox::compile(public.iter().chain(&internal), ["."])?;
    tonic_prost_build::configure().bytes(".").compile_fds(all)?;
    let etcd = protox::compile(protos("etcd")?, ["."])?;
    tonic_prost_build::configure().bytes(".").build_server(false).compile_fds(etcd)?;
    Ok(())
}

fn protos(folder: &str) -> io::Result<Vec<PathBuf>> {
    let files = fs::read_dir(folder)?.map(|entry| entry.map(|entry| entry.path()));
    let mut files = files.collect::<io::Result<Vec<_>>>()?;
    files.retain(|file| file.extension().is_some_and(|extension| extension == "proto"));
    files.sort();
    Ok(files)
}
