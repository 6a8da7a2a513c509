"""Generated records and wiki pages, as XML and as the same values in Parquet."""

from pathlib import Path

import duckdb

# `pick` is a fixed function of a record's number, so every run has the same data.
MACROS = """
CREATE MACRO pick(id, salt, size) AS (hash(id * 1000003 + salt) % size)::BIGINT;
CREATE MACRO word(n) AS substr(md5(n::VARCHAR), 1, 4 + n % 6);
CREATE MACRO words(id, salt) AS concat_ws(' ', word(pick(id, salt, 300)),
    word(pick(id, salt + 1, 5000)), word(pick(id, salt + 2, 50000)));
CREATE MACRO tag(name, value) AS coalesce('<' || name || '>' || value || '</' || name || '> ', '');
"""

RECORDS = """
SELECT 'r' || id AS key,
    (DATE '2000-01-01' + pick(id, 1, 9000)::INTEGER)::VARCHAR AS modified,
    list_transform(range(1 + pick(id, 2, 5)),
        lambda n: 'Author ' || pick(id * 7 + n, 3, $count // 4 + 1)) AS authors,
    words(id, 10) || ' ' || words(id, 20) || ' ' || words(id, 30) AS title,
    1965 + pick(id, 4, 60) AS year,
    'Journal of ' || word(pick(id, 5, 400)) AS journal,
    1 + pick(id, 6, 80) AS volume,
    pick(id, 7, 900) || '-' || (900 + pick(id, 8, 99)) AS pages,
    'https://papers.example/' || id AS link,
    CASE WHEN pick(id, 9, 4) = 0 THEN 'r' || pick(id, 40, $count) END AS cite
FROM range($count) AS ids(id)
"""

RECORD_XML = """
'<article key="' || key || '" modified="' || modified || '"> '
    || list_aggregate(list_transform(authors, lambda name: tag('author', name)), 'string_agg', '')
    || tag('title', title) || tag('year', year) || tag('journal', journal) || tag('volume', volume)
    || tag('pages', pages) || tag('link', link) || tag('cite', cite) || '</article>'
"""

PAGES = """
SELECT words(id, 1) AS title,
    repeat(words(id, 10) || ' ' || md5(id::VARCHAR) || ' ', 1 + pick(id, 2, 300)) AS text
FROM range($count) AS ids(id)
"""

PAGE_XML = "'<page>' || tag('title', title) || tag('revision', tag('text', text)) || '</page>'"


def generate(folder: Path, name: str, rows: str, markup: str, count: int) -> Path:
    """Writes NAME.parquet, and NAME.xml without its root's tags. Files that exist are kept."""
    table, lines = folder / f"{name}.parquet", folder / f"{name}.xml"
    if not lines.exists():
        with duckdb.connect() as database:
            database.execute(MACROS)
            database.sql(rows.replace("$count", str(count))).write_parquet(str(table))
            unfinished = folder / "unfinished.xml"
            database.read_parquet(str(table)).select(markup).write_csv(
                str(unfinished), header=False, quotechar="\x02", sep="\x01"
            )
            unfinished.rename(lines)
    return table
