//! Each rewrite happens where it should.
