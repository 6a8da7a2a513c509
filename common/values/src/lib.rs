//! XPath's numbers, strings and patterns
