//! Checks, backups and restores.
