//! the fragment map from a workload
