//! queries to placed operator graphs
