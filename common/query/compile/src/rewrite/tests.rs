//! Each pass, by the plan that it leaves.
