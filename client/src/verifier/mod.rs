//! Checking who signed a group message, without being able to read it. docs/signatures.md is the
//! manual.

mod claim;
mod verdict;

pub use claim::{Claim, Evidence, Signer};
pub use verdict::{KEPT_EPOCHS, KEPT_FOR, Reason, Verdict};
