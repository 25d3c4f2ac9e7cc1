//! What the mappings in a program show of types that have no derive.
