//! `guide`: the DataGuide as a tree, as JSON or as a picture.

mod canvas;
mod icicle;
mod json;
mod paths;
mod svg;
mod tree;
mod view;

use anyhow::Result;
use kakera_proto::v1::GuideRequest;

use super::Store;
use crate::{
    output::Output,
    report::{self, counted},
};
use paths::Paths;
pub use view::View;

/// A tree with more rows than this gets a hint on how to see less.
const MANY_ROWS: usize = 200;

#[derive(Clone, Copy)]
pub enum Form {
    Tree,
    Json,
    Svg,
}

pub async fn run(
    store: &Store,
    out: &mut Output,
    name: &str,
    view: View<'_>,
    form: Form,
) -> Result<()> {
    let request = GuideRequest { collection: name.into() };
    let replies = store.collections().guide(request).await?.into_inner();
    if matches!(form, Form::Json) && view.is_whole() {
        return json::print(replies, out).await;
    }
    let guide = view.apply(Paths::receive(replies).await?)?;
    match form {
        Form::Json => json::print(tokio_stream::once(Ok(guide.into_response())), out).await,
        Form::Svg => out.write(svg::draw(name, &guide)?).await,
        Form::Tree => {
            tree::print(&guide, out).await?;
            if guide.paths.len() > MANY_ROWS && view.is_whole() {
                out.drain().await?;
                report::line(format_args!(
                    "hint: {name} has {}; --depth N shows the top ones, and `kakera guide {name} \
                     PATH` those below one",
                    counted(guide.paths.len() as u64, "path")
                ));
            }
            Ok(())
        }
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
