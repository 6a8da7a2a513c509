"""Eleven kinds of query on records and one on wiki pages, each in XQuery and in SQL."""

from typing import NamedTuple


class Query(NamedTuple):
    kind: str
    xquery: str
    sql: str
    """Gives one string a row, from the table `t`. `n` is a row's place in the file."""


ON_RECORDS = [
    Query(
        "Count by a number",
        "count(//article[year >= 2015])",
        "SELECT count(*)::VARCHAR FROM t WHERE year >= 2015",
    ),
    Query(
        "Count by a substring",
        "count(//article[contains(title, 'abc')])",
        "SELECT count(*)::VARCHAR FROM t WHERE contains(title, 'abc')",
    ),
    Query(
        "Two conditions",
        "//article[year = 1999 and volume = 7]/title/string()",
        "SELECT title FROM t WHERE year = 1999 AND volume = 7",
    ),
    Query(
        "Count by the number of children",
        "count(//article[count(author) > 3])",
        "SELECT count(*)::VARCHAR FROM t WHERE len(authors) > 3",
    ),
    Query(
        "Group by year",
        "for $a in //article group by $y := $a/year order by $y return $y || ' ' || count($a)",
        "SELECT year || ' ' || count(*) FROM t GROUP BY year ORDER BY year",
    ),
    Query(
        "Build a string for every record",
        "//article ! (string-join(author, ', ') || ': ' || title || ' (' || year || ')')",
        "SELECT array_to_string(authors, ', ') || ': ' || title || ' (' || year || ')' FROM t",
    ),
    Query(
        "Join records by key",
        "count(for $a in //article[cite], $b in //article"
        " where $b/@key = $a/cite and $b/year = $a/year return $a)",
        "SELECT count(*)::VARCHAR FROM t a JOIN t b ON b.key = a.cite AND b.year = a.year",
    ),
    Query(
        "A substring in any text",
        "count(//article[some $t in .//text() satisfies contains($t, '4242')])",
        "SELECT count(*)::VARCHAR FROM t WHERE contains(concat_ws(' ',"
        " array_to_string(authors, ' '), title, year, journal, volume, pages, link, cite), '4242')",
    ),
    Query(
        "Sort all",
        "for $a in //article order by $a/title return string($a/@key)",
        "SELECT key FROM t ORDER BY title, n",
    ),
    Query(
        "The top ten",
        "(for $a in //article order by $a/title descending return string($a/@key))"
        "[position() <= 10]",
        "SELECT key FROM t ORDER BY title DESC, n LIMIT 10",
    ),
    Query(
        "Distinct values",
        "count(distinct-values(//article/author))",
        "SELECT count(DISTINCT name)::VARCHAR FROM (SELECT unnest(authors) AS name FROM t)",
    ),
]

ON_PAGES = [
    Query(
        "The start of every page",
        "for $p in //page return <p>{substring($p/revision/text, 1, 50)}</p>",
        "SELECT '<p>' || substr(text, 1, 50) || '</p>' FROM t",
    ),
]
