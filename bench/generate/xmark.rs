//! An auction site with the elements of the XMark benchmark (CWI), in similar proportions.

use std::io::{Result, Write};

use super::{pen::Pen, scaled, vocabulary};

const REGIONS: [(&str, u64); 6] = [
    ("africa", 550),
    ("asia", 2_000),
    ("australia", 2_200),
    ("europe", 6_000),
    ("namerica", 10_000),
    ("samerica", 1_000),
];
const PAYMENTS: [&str; 5] =
    ["Card", "Cash", "Bank transfer", "Card, Cash", "Bank transfer, Card, Voucher"];
const SHIPPING: [&str; 4] = [
    "Collection in person",
    "Posted anywhere, and the buyer pays the postage",
    "Posted inland only, at the seller's cost",
    "By courier, insured, at a price to be agreed after the sale",
];

/// How many there are of everything that can be referred to.
struct Site {
    items: u64,
    categories: u64,
    people: u64,
    open_auctions: u64,
}

pub fn write(pen: &mut Pen, scale: f64) -> Result<()> {
    let site = Site {
        items: REGIONS.iter().map(|&(_, items)| scaled(items, scale)).sum(),
        categories: scaled(1_000, scale),
        people: scaled(25_500, scale),
        open_auctions: scaled(12_000, scale),
    };
    pen.element("site", |pen| {
        pen.element("regions", |pen| {
            let mut ids = 0..;
            REGIONS.iter().try_for_each(|&(region, items)| {
                let mut ids = ids.by_ref().take(scaled(items, scale) as usize);
                pen.element(region, |pen| ids.try_for_each(|id| site.item(pen, id)))
            })
        })?;
        pen.element("categories", |pen| (0..site.categories).try_for_each(|id| category(pen, id)))?;
        pen.element("catgraph", |pen| {
            (0..site.categories).try_for_each(|_| {
                let (from, to) = (pen.number(..site.categories), pen.number(..site.categories));
                writeln!(pen.out, r#"<edge from="category{from}" to="category{to}"/>"#)
            })
        })?;
        pen.element("people", |pen| (0..site.people).try_for_each(|id| site.person(pen, id)))?;
        pen.element("open_auctions", |pen| {
            (0..site.open_auctions).try_for_each(|id| site.open_auction(pen, id))
        })?;
        pen.element("closed_auctions", |pen| {
            (0..scaled(9_750, scale)).try_for_each(|_| site.closed_auction(pen))
        })
    })
}

impl Site {
    fn item(&self, pen: &mut Pen, id: u64) -> Result<()> {
        let featured = if pen.chance(0.1) { r#" featured="yes""# } else { "" };
        pen.element(&format!(r#"item id="item{id}"{featured}"#), |pen| {
            pen.leaf("location", country)?;
            pen.leaf("quantity", quantity)?;
            pen.leaf("name", |pen| pen.words(1..=4))?;
            pen.leaf("payment", |pen| pen.pick(&PAYMENTS))?;
            description(pen)?;
            pen.leaf("shipping", |pen| pen.pick(&SHIPPING))?;
            for _ in 0..=pen.count(2.7) {
                reference(pen, "incategory", "category", self.categories)?;
            }
            pen.element("mailbox", |pen| (0..pen.count(0.9)).try_for_each(|_| mail(pen)))
        })
    }

    fn person(&self, pen: &mut Pen, id: u64) -> Result<()> {
        pen.element(&format!(r#"person id="person{id}""#), |pen| {
            pen.leaf("name", full_name)?;
            pen.leaf("emailaddress", email_address)?;
            pen.maybe(0.5, |pen| {
                pen.leaf("phone", |pen| format!("+0 {}", pen.number(100_000_000..10_000_000_000)))
            })?;
            pen.maybe(0.5, |pen| pen.element("address", address))?;
            pen.maybe(0.5, |pen| {
                pen.leaf("homepage", |pen| format!("https://{}.example/~{id}", pen.word()))
            })?;
            pen.maybe(0.5, |pen| {
                let group = |pen: &mut Pen| format!("{:04}", pen.number(..10_000));
                pen.leaf("creditcard", |pen| [(); 4].map(|()| group(pen)).join(" "))
            })?;
            pen.maybe(0.5, |pen| self.profile(pen))?;
            pen.maybe(0.5, |pen| {
                pen.element("watches", |pen| {
                    (0..pen.count(4.0)).try_for_each(|_| {
                        reference(pen, "watch", "open_auction", self.open_auctions)
                    })
                })
            })
        })
    }

    fn profile(&self, pen: &mut Pen) -> Result<()> {
        let income = money(800_000 + pen.count(2e6) + pen.count(2e6));
        pen.element(&format!(r#"profile income="{income}""#), |pen| {
            for _ in 0..pen.count(3.0) {
                reference(pen, "interest", "category", self.categories)?;
            }
            let schools = ["School", "Apprenticeship", "University", "Other"];
            pen.maybe(0.5, |pen| pen.leaf("education", |pen| pen.pick(&schools)))?;
            pen.maybe(0.5, |pen| pen.leaf("gender", |pen| pen.pick(&["female", "male"])))?;
            pen.leaf("business", |pen| pen.pick(&["Yes", "No"]))?;
            pen.maybe(0.5, |pen| pen.leaf("age", |pen| 18 + pen.count(15.0) % 70))
        })
    }

    fn open_auction(&self, pen: &mut Pen, id: u64) -> Result<()> {
        pen.element(&format!(r#"open_auction id="open_auction{id}""#), |pen| {
            let mut cents = 50 + pen.count(10_000.0);
            pen.leaf("initial", |_| money(cents))?;
            pen.maybe(0.5, |pen| pen.leaf("reserve", |pen| money(cents + pen.count(20_000.0))))?;
            for _ in 0..pen.count(5.0) {
                let increase = 150 * (1 + pen.count(9.0));
                cents += increase;
                pen.element("bidder", |pen| {
                    pen.leaf("date", Pen::date)?;
                    pen.leaf("time", Pen::time)?;
                    reference(pen, "personref", "person", self.people)?;
                    pen.leaf("increase", |_| money(increase))
                })?;
            }
            pen.leaf("current", |_| money(cents))?;
            pen.maybe(0.5, |pen| pen.leaf("privacy", |pen| pen.pick(&["Yes", "No"])))?;
            reference(pen, "itemref", "item", self.items)?;
            reference(pen, "seller", "person", self.people)?;
            self.annotation(pen)?;
            pen.leaf("quantity", quantity)?;
            pen.leaf("type", auction_type)?;
            pen.element("interval", |pen| {
                let mut dates = [pen.date(), pen.date()];
                dates.sort();
                pen.leaf("start", |_| &dates[0])?;
                pen.leaf("end", |_| &dates[1])
            })
        })
    }

    fn closed_auction(&self, pen: &mut Pen) -> Result<()> {
        pen.element("closed_auction", |pen| {
            reference(pen, "seller", "person", self.people)?;
            reference(pen, "buyer", "person", self.people)?;
            reference(pen, "itemref", "item", self.items)?;
            pen.leaf("price", |pen| money(50 + pen.count(11_000.0)))?;
            pen.leaf("date", Pen::date)?;
            pen.leaf("quantity", quantity)?;
            pen.leaf("type", auction_type)?;
            self.annotation(pen)
        })
    }

    fn annotation(&self, pen: &mut Pen) -> Result<()> {
        pen.element("annotation", |pen| {
            reference(pen, "author", "person", self.people)?;
            description(pen)?;
            pen.leaf("happiness", |pen| pen.number(1..=10))
        })
    }
}

fn category(pen: &mut Pen, id: u64) -> Result<()> {
    pen.element(&format!(r#"category id="category{id}""#), |pen| {
        pen.leaf("name", |pen| pen.words(1..=4))?;
        description(pen)
    })
}

fn mail(pen: &mut Pen) -> Result<()> {
    pen.element("mail", |pen| {
        for field in ["from", "to"] {
            pen.leaf(field, |pen| format!("{} {}", full_name(pen), email_address(pen)))?;
        }
        pen.leaf("date", Pen::date)?;
        text(pen)
    })
}

fn address(pen: &mut Pen) -> Result<()> {
    pen.leaf("street", |pen| format!("{} {} Road", pen.number(1..100), pen.name(10_000)))?;
    pen.leaf("city", |pen| pen.name(300))?;
    pen.leaf("country", country)?;
    pen.maybe(0.5, |pen| pen.leaf("province", |pen| pen.name(50)))?;
    pen.leaf("zipcode", |pen| pen.number(10..100))
}

fn description(pen: &mut Pen) -> Result<()> {
    pen.element("description", |pen| if pen.chance(0.3) { list(pen, false) } else { text(pen) })
}

fn list(pen: &mut Pen, nested: bool) -> Result<()> {
    pen.element("parlist", |pen| {
        (0..pen.number(2..=4)).try_for_each(|_| {
            let nests = !nested && pen.chance(0.18);
            pen.element("listitem", |pen| if nests { list(pen, true) } else { text(pen) })
        })
    })
}

fn text(pen: &mut Pen) -> Result<()> {
    pen.element("text", |pen| {
        let words = 1 + pen.count(80.0);
        phrase(pen, words, 0)?;
        writeln!(pen.out)
    })
}

/// Words, with some runs of them marked up, at most two deep.
fn phrase(pen: &mut Pen, words: u64, depth: u32) -> Result<()> {
    for _ in 0..words {
        if depth < 2 && pen.chance(0.022) {
            let (name, words) = (pen.pick(&["bold", "keyword", "emph"]), 1 + pen.count(6.0));
            write!(pen.out, "<{name}> ")?;
            phrase(pen, words, depth + 1)?;
            write!(pen.out, "</{name}>")?;
        } else {
            let word = pen.word();
            pen.out.write_all(word.as_bytes())?;
        }
        pen.out.write_all(b" ")?;
    }
    Ok(())
}

/// An empty element whose attribute refers to one of the `count` elements of that name.
fn reference(pen: &mut Pen, name: &str, target: &str, count: u64) -> Result<()> {
    let id = pen.number(..count);
    writeln!(pen.out, r#"<{name} {target}="{target}{id}"/>"#)
}

fn full_name(pen: &mut Pen) -> String {
    format!("{} {}", pen.name(3_000), vocabulary::name(pen.number(..10_000)))
}

fn email_address(pen: &mut Pen) -> String {
    format!("mailto:{}@{}.example", pen.word(), pen.word())
}

fn country(pen: &mut Pen) -> String {
    pen.name(200) + "land"
}

fn quantity(pen: &mut Pen) -> u64 {
    1 + pen.count(0.0)
}

fn auction_type(pen: &mut Pen) -> &'static str {
    pen.pick(&["Regular", "Featured", "Sealed"])
}

fn money(cents: u64) -> String {
    format!("{}.{:02}", cents / 100, cents % 100)
}
