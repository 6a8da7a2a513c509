//! Lays the schemas' StruDTDs over the DataGuide.

use foldhash::HashSet;
use kakera_guide::{Guide, Kind, PathId, ROOT};
use kakera_plan::{NumberRule, Numbering};

use crate::{
    Dtd, Schema,
    dtd::{Type, qualified},
    schema::Reach,
};

/// A path's rule depends only on the schemas and on paths with lower IDs, so no change to the data
/// alters it. Where schemas overlap, the outer one numbers all that it covers.
pub fn numbering(guide: &Guide, schemas: &[Schema]) -> Numbering {
    if schemas.is_empty() {
        return Numbering::default();
    }
    let reaches: Vec<_> = schemas.iter().map(|schema| schema.reach(guide)).collect();
    // For each element's path, the DTD that numbers its children, and its type there.
    let mut types: Vec<Option<(&Dtd, Type)>> = vec![None; guide.size()];
    let (mut rules, mut taken, mut buffer) = (Vec::new(), HashSet::default(), String::new());
    for path in 1..guide.size() as PathId {
        let (kind, label) = (guide.kind(path), guide.label(path));
        if !matches!(kind, Kind::Element | Kind::Attribute) {
            continue;
        }
        let name = qualified(label.prefix, label.local, &mut buffer);
        let parent = guide.parent(path).unwrap_or(ROOT);
        if let Some((dtd, above)) = types[parent as usize] {
            let structure = dtd.structure();
            let element = dtd.find(name).filter(|_| kind == Kind::Element);
            let row = match kind {
                Kind::Element => element.and_then(|child| structure.element(above, child)),
                _ => (dtd.get(above).attributes_by_name.get(name))
                    .and_then(|&index| structure.attribute(above, index)),
            };
            // Paths in two namespaces may be spelled alike. The first keeps the number.
            if let Some(row) = row.filter(|row| taken.insert((parent, row.order))) {
                let (order, fanout, repeats) = (row.order, structure.fanout, row.repeats);
                rules.push((path, NumberRule::Spider { order, fanout, repeats }));
                types[path as usize] = element.map(|element| (dtd, element));
                continue;
            }
            rules.push((path, NumberRule::Uncovered));
        }
        let mut here = schemas.iter().zip(&reaches);
        if let Some((schema, _)) = here.find(|(_, reach)| reach[path as usize] == Reach::Top) {
            types[path as usize] = schema.dtd.find(name).map(|element| (&*schema.dtd, element));
            if schema.path.is_empty() {
                rules.push((path, NumberRule::Root));
            }
        }
    }
    Numbering(rules.into())
}
