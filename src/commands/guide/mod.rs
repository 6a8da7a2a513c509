//! `guide`: the DataGuide as a tree, as JSON or as a picture.

mod canvas;
mod icicle;
mod json;
mod paths;
mod svg;
mod tree;

use anyhow::Result;
use kakera_proto::v1::GuideRequest;

use super::Store;
use crate::output::Output;
use paths::Paths;

#[derive(Clone, Copy)]
pub enum Form {
    Tree,
    Json,
    Svg,
}

pub async fn run(store: &Store, out: &mut Output, name: &str, form: Form) -> Result<()> {
    let request = GuideRequest { collection: name.into() };
    let replies = store.collections().guide(request).await?.into_inner();
    match form {
        Form::Json => json::print(replies, out).await,
        Form::Tree => tree::print(&Paths::receive(replies).await?, out).await,
        Form::Svg => out.write(svg::draw(name, &Paths::receive(replies).await?)?).await,
    }
}

/// An access count, to about three digits.
fn figure(sac: f64) -> String {
    match sac {
        0.0 => "0".into(),
        ..0.001 => format!("{sac:.0e}"),
        ..1.0 => format!("{sac:.3}"),
        ..10.0 => format!("{sac:.2}"),
        ..100.0 => format!("{sac:.1}"),
        _ => indicatif::HumanCount(sac.round() as u64).to_string(),
    }
}
