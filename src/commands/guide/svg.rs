//! The DataGuide as one self-contained SVG: a legend of fragments and shades, and an icicle.

use std::{cmp::Reverse, fmt, iter::successors};

use indicatif::HumanBytes;
use kakera_proto::v1::FragmentInfo;

use super::{
    canvas::{self, Canvas, Colour, FONT, shorten},
    figure,
    icicle::{self, Cell},
    paths::Paths,
};
use crate::report::counted;

const WIDTH: f64 = 1100.0;
const MARGIN: f64 = 20.0;
const INNER_WIDTH: f64 = WIDTH - 2.0 * MARGIN;
/// The icicle has a row's height for each path, within these bounds.
const HEIGHTS: (f64, f64) = (160.0, 800.0);
const ROW: f64 = 20.0;
const SMALL_FONT: f64 = 9.0;
const PADDING: f64 = 4.0;

const INK: Colour = Colour(0x1c2128);
const FAINT: Colour = Colour(0x57606a);
const WHITE: Colour = Colour(0xffffff);
/// The darkest shade of each of the largest fragments. The others are all grey.
const COLOURS: [u32; 8] =
    [0xc03c00, 0x00704a, 0x1450a0, 0x8028a0, 0x887400, 0xb81060, 0x007890, 0x4c7800];
const GREY: Colour = Colour(0x484c54);
/// How much of the colour each shade has. The first is for paths that no query has asked for.
const SHADES: [f64; 5] = [0.18, 0.35, 0.55, 0.8, 1.0];
/// From this one on, white is easier to read than ink.
const DARK_SHADE: usize = 3;
/// Each shade reaches this many times the SAC of the one before.
const SHADE_RATIO: f64 = 3.0;

struct Picture<'a> {
    guide: &'a Paths,
    cells: Vec<Cell>,
    /// The fragments with a colour of their own, by ID.
    coloured: Vec<&'a FragmentInfo>,
    /// The highest SAC in each shade.
    bounds: [f64; SHADES.len()],
}

pub fn draw(name: &str, guide: &Paths) -> Result<String, fmt::Error> {
    let height = (guide.paths.len() as f64 * ROW).clamp(HEIGHTS.0, HEIGHTS.1);
    let cells = icicle::cells(guide, height);
    let mut coloured: Vec<_> = guide.fragments.iter().collect();
    coloured.sort_by_key(|fragment| Reverse(fragment.bytes));
    coloured.truncate(COLOURS.len());
    coloured.sort_by_key(|fragment| fragment.id);
    let highest = cells.iter().map(|cell| cell.sac).fold(0.0, f64::max);
    let bounds = std::array::from_fn(|shade| match shade {
        0 => 0.0,
        _ => highest / SHADE_RATIO.powi((SHADES.len() - 1 - shade) as i32),
    });

    let (picture, mut canvas) = (Picture { guide, cells, coloured, bounds }, Canvas::default());
    let top = picture.heading(&mut canvas, name)?;
    let (top, edges) = (picture.legend(&mut canvas, top)?, picture.edges());
    for cell in &picture.cells {
        canvas.group(&picture.tip(cell), |canvas| picture.cell(canvas, cell, &edges, top))?;
    }
    picture.callouts(&mut canvas, &edges, top)?;
    let height = top + MARGIN + if picture.cells.is_empty() { 0.0 } else { height };
    Ok(canvas.finish(&format!("The DataGuide of {name}"), (WIDTH, height)))
}

impl Picture<'_> {
    /// Gives where the next part starts, as `legend` does.
    fn heading(&self, canvas: &mut Canvas, name: &str) -> Result<f64, fmt::Error> {
        let root = self.guide.paths.first();
        let (documents, bytes) = root.map_or((0, 0), |root| (root.info.count, root.total));
        let paths = if documents == 0 { 0 } else { self.guide.paths.len() as u64 };
        let summary = format!(
            "{}, {} of XML, {}. Each column is a step down a path. Height is bytes, colour is the \
             fragment, and darker is asked for more.",
            counted(documents, "document"),
            HumanBytes(bytes),
            counted(paths, "path"),
        );
        let large = " font-size=\"18\" font-weight=\"bold\"";
        canvas.text((MARGIN, MARGIN + 12.0), INK, large, &shorten(name, INNER_WIDTH / 2.0))?;
        canvas.text((MARGIN, MARGIN + 32.0), FAINT, "", &summary)?;
        Ok(MARGIN + 58.0)
    }

    /// A row for each fragment, with its colour in every shade.
    fn legend(&self, canvas: &mut Canvas, mut top: f64) -> Result<f64, fmt::Error> {
        const SWATCH: f64 = 66.0;
        const RIGHT: &str = " text-anchor=\"end\"";
        let (swatches, shades) =
            (MARGIN + 176.0, if self.bounds[1] > 0.0 { SHADES.len() } else { 1 });
        let nodes_at = swatches + shades as f64 * SWATCH + 12.0;
        canvas.text((swatches - 12.0, top), FAINT, RIGHT, "Access count (SAC):")?;
        canvas.text((nodes_at, top), FAINT, "", "Stored on")?;
        for (shade, &bound) in self.bounds.iter().enumerate().take(shades) {
            let bound = format!("{}{}", if shade == 0 { "" } else { "≤ " }, figure(bound));
            let middle = swatches + (shade as f64 + 0.5) * SWATCH;
            canvas.text((middle, top), FAINT, " text-anchor=\"middle\"", &bound)?;
        }

        let describe = |(each, colour): (&&FragmentInfo, u32)| {
            (format!("Fragment {}", each.id), each.bytes, Colour(colour), each.nodes.join(", "))
        };
        let mut rows: Vec<_> = self.coloured.iter().zip(COLOURS).map(describe).collect();
        let others = (self.guide.fragments.len() - rows.len()) as u64;
        if others > 0 {
            let all: u64 = self.guide.fragments.iter().map(|fragment| fragment.bytes).sum();
            let bytes = all - rows.iter().map(|row| row.1).sum::<u64>();
            rows.push((counted(others, "other"), bytes, GREY, String::new()));
        }
        for (name, bytes, colour, nodes) in rows {
            top += 17.0;
            canvas.text((MARGIN, top), colour, " font-weight=\"bold\"", &name)?;
            canvas.text((swatches - 12.0, top), INK, RIGHT, &HumanBytes(bytes).to_string())?;
            for (shade, &strength) in SHADES.iter().enumerate().take(shades) {
                let corner = (swatches + shade as f64 * SWATCH, top - 11.0);
                canvas.rectangle(corner, (SWATCH - 2.0, 15.0), colour.thinned(strength))?;
            }
            canvas.text((nodes_at, top), INK, "", &shorten(&nodes, WIDTH - MARGIN - nodes_at))?;
        }
        Ok(top + 22.0)
    }

    /// Each column's left edge, and then the last one's right. A column's share follows its names.
    fn edges(&self) -> Vec<f64> {
        let mut needs = vec![0.0; self.cells.iter().map(|cell| cell.column + 1).max().unwrap_or(0)];
        for cell in &self.cells {
            let name = has_label(cell).then(|| canvas::width(&self.label(cell)));
            let need = name.map_or(24.0, |name| name.clamp(60.0, 200.0) + 2.0 * PADDING);
            needs[cell.column] = need.max(needs[cell.column]);
        }
        let (scale, mut edge) = (INNER_WIDTH / needs.iter().sum::<f64>(), MARGIN);
        let rights = needs.iter().map(|need| {
            edge += need * scale;
            edge
        });
        [MARGIN].into_iter().chain(rights).collect()
    }

    fn cell(&self, canvas: &mut Canvas, cell: &Cell, edges: &[f64], top: f64) -> fmt::Result {
        let (left, width) = (edges[cell.column], edges[cell.column + 1] - edges[cell.column]);
        let (top, height) = (top + cell.top, cell.height - (cell.height / 6.0).min(1.0));
        let shade = self.bounds.iter().position(|&bound| cell.sac <= bound).unwrap_or(0);
        let fill = self.colour(cell).thinned(SHADES[shade]);
        canvas.rectangle((left, top), (width - 1.0, height), fill)?;
        if !has_label(cell) {
            return Ok(());
        }
        let (ink, room) = (if shade < DARK_SHADE { INK } else { WHITE }, width - 1.5 * PADDING);
        let (font, small) =
            (height.clamp(SMALL_FONT, FONT), format!(" font-size=\"{SMALL_FONT}\""));
        let (style, has_size) = (if font < FONT { &small[..] } else { "" }, height >= 2.6 * FONT);
        let line = top + height / 2.0 + 0.33 * font - if has_size { 0.5 * FONT } else { 0.0 };
        canvas.text((left + PADDING, line), ink, style, &shorten(&self.label(cell), room))?;
        if has_size {
            let (size, style) = (HumanBytes(cell.bytes).to_string(), small + " opacity=\".75\"");
            canvas.text((left + PADDING, line + 1.1 * FONT), ink, &style, &shorten(&size, room))?;
        }
        Ok(())
    }

    /// Names the cells that stand out and are too thin for a label, in the space to their right.
    fn callouts(&self, canvas: &mut Canvas, edges: &[f64], top: f64) -> fmt::Result {
        let mut thin: Vec<_> =
            self.cells.iter().filter(|cell| cell.stands_out && !has_label(cell)).collect();
        thin.sort_by(|a, b| b.sac.total_cmp(&a.sac).then(b.bytes.cmp(&a.bytes)));
        let mut taken = Vec::<f64>::new();
        for cell in thin {
            let middle = cell.middle();
            if taken.iter().any(|other| (other - middle).abs() < FONT) {
                continue;
            }
            let is_beside =
                |other: &&Cell| (other.middle() - middle).abs() < (other.height + FONT) / 2.0;
            let free = self.cells.iter().filter(is_beside).map(|other| other.column + 1).max();
            let left = edges[free.unwrap_or(0)] + 3.0 * PADDING;
            let (room, colour) = (WIDTH - MARGIN - left, self.colour(cell));
            if room < 3.0 * FONT {
                continue;
            }
            taken.push(middle);
            let steps = self.steps(cell);
            let names = [2, 1].map(|count| steps[steps.len().saturating_sub(count)..].join("/"));
            let name = names.iter().find(|name| canvas::width(name) <= room).unwrap_or(&names[1]);
            canvas.leader((edges[cell.column + 1], top + middle), left - PADDING, colour)?;
            canvas.text((left, top + middle + 0.33 * FONT), colour, "", &shorten(name, room))?;
        }
        Ok(())
    }

    fn colour(&self, cell: &Cell) -> Colour {
        let fragment = self.guide.paths[cell.path].info.fragment;
        let place = self.coloured.iter().position(|each| each.id == fragment);
        place.map_or(GREY, |place| Colour(COLOURS[place]))
    }

    fn label(&self, cell: &Cell) -> String {
        let step = &self.guide.paths[cell.path].info.step;
        match cell.siblings {
            1 if cell.is_cut_off => format!("{step}/…"),
            1 => step.clone(),
            _ => counted(cell.siblings, "path"),
        }
    }

    /// From the document node's, which is empty.
    fn steps(&self, cell: &Cell) -> Vec<String> {
        let paths = &self.guide.paths;
        let line = successors(Some(cell.path), |&index| paths[index].parent);
        let mut steps: Vec<_> = line.map(|index| shorten(&paths[index].info.step, 300.0)).collect();
        steps.reverse();
        steps
    }

    fn tip(&self, cell: &Cell) -> String {
        let (path, info) = (self.steps(cell).join("/"), &self.guide.paths[cell.path].info);
        let (what, most) = match cell.siblings {
            1 => (format!("{path}: {}", counted(info.count, "node")), ""),
            all => (format!("{path} and {}", counted(all - 1, "small sibling")), "up to "),
        };
        let (bytes, sac) = (HumanBytes(cell.bytes), figure(cell.sac));
        format!("{what}, {bytes} in all, fragment {}, SAC {most}{sac}", info.fragment)
    }
}

fn has_label(cell: &Cell) -> bool {
    cell.height >= SMALL_FONT
}

#[test]
fn a_tiny_hot_path_among_300_000_is_darkest_and_named() {
    use kakera_proto::v1::{GuideResponse, PathInfo};
    let path = |step: &str, depth, bytes, sac| PathInfo {
        step: step.into(),
        depth,
        count: 1,
        bytes,
        sac,
        ..PathInfo::default()
    };
    let mut paths = vec![path("", 0, 0, 0.0), path("r", 1, 7, 0.0), path("warm", 2, 1 << 20, 2.0)];
    paths.extend([path("text()", 3, 1 << 20, 2.0), path("list", 2, 9, 0.0)]);
    paths.extend((0..300_000).map(|index| path(&format!("e{index}"), 3, 9, 0.0)));
    paths.extend([path("cold", 2, 1 << 18, 0.0), path("hot", 2, 9, 9.0)]);
    let fragments = vec![FragmentInfo { nodes: vec!["<script>".into()], ..Default::default() }];
    let svg = draw("c", &Paths::new(GuideResponse { paths, fragments })).unwrap();
    for (tip, shade) in [("/r/cold:", 0), ("/r/warm:", 3), ("/r/hot:", 4)] {
        let group = svg.lines().find(|line| line.contains(tip)).unwrap();
        let fill = Colour(COLOURS[0]).thinned(SHADES[shade]);
        assert!(group.contains(&format!("fill=\"{fill}\"/>")), "{group}");
    }
    assert!(svg.contains(">r/hot</text>") && svg.contains(">300,000 paths<"), "{svg}");
    assert!(svg.len() < 8000 && !svg.contains("<script"));
}
