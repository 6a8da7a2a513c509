//! DTD validation, and SPIDERS-Dewey labels.
