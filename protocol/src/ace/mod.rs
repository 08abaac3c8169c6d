//! The Group Manager interface (RFC 9594 and its Group OSCORE profile), and ACE.
