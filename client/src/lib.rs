//! A member of Group OSCORE groups.
