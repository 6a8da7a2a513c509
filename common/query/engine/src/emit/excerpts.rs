//! Which excerpts an emitter may copy its items from.

use foldhash::HashMap;
use kakera_guide::{FragmentId, Kind, PathId, PathSet, stored};
use kakera_plan::{Emit, Form};

use crate::{
    context::Context,
    extract::{Excerpt, Finder, Selection, Shape},
};

pub(super) enum Excerpts {
    /// One for all the items' paths, in the form that was asked for. For a plain path that is the
    /// answer itself.
    Whole(Option<Finder<Excerpt>>),
    /// One for each leaf path, of its stored bytes: a column, which no query has shaped.
    Columns { wanted: usize, keyed: bool, by_path: HashMap<PathId, Option<Finder<Excerpt>>> },
}

impl Excerpts {
    /// `paths` are those that the items can be on, and `wanted` their expected number.
    pub fn new(emit: &Emit, paths: &PathSet, wanted: usize, context: &Context) -> Self {
        if emit.no_cache {
            return match emit.form {
                Form::Verbatim => {
                    Self::Columns { wanted, keyed: emit.keyed, by_path: HashMap::default() }
                }
                _ => Self::Whole(None),
            };
        }
        let is_here =
            |path| stored(path) == path && emit.fragments.contains(&context.guide().fragment(path));
        let shape = Shape::Excerpt { form: emit.form.clone(), keyed: emit.keyed };
        let selection = Selection::new(shape, &paths.filter(is_here), wanted, context);
        Self::Whole(selection.map(|selection| Finder::new(selection.made_from(&emit.fragments))))
    }

    /// `fragments` are those that this site emits.
    #[inline]
    pub fn for_path(
        &mut self,
        path: PathId,
        fragments: &[FragmentId],
        context: &Context,
    ) -> Option<&mut Finder<Excerpt>> {
        match self {
            Self::Whole(finder) => finder.as_mut(),
            Self::Columns { wanted, keyed, by_path } => {
                let column = || {
                    let (guide, fragment) = (context.guide(), context.guide().fragment(path));
                    let is_value = |child| {
                        guide.kind(child) != Kind::Element && guide.fragment(child) == fragment
                    };
                    if !(fragments.contains(&fragment) && guide.children(path).all(is_value)) {
                        return None;
                    }
                    let shape = Shape::Excerpt { form: Form::Verbatim, keyed: *keyed };
                    Selection::new(shape, &PathSet::one(path), *wanted, context).map(Finder::new)
                };
                by_path.entry(path).or_insert_with(column).as_mut()
            }
        }
    }
}
