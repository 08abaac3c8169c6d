//! The containers of this crate. Each use of a B-tree costs kilobytes of code and a node of eleven
//! entries, so `keyfold_small` puts vectors in their place.

#[cfg(any(keyfold_small, test))]
mod flat;

#[cfg(not(keyfold_small))]
pub(crate) use alloc::collections::BTreeMap as Map;
// Without compare-and-swap, as on a Cortex-M0, there is no `Arc`.
#[cfg(not(target_has_atomic = "ptr"))]
pub(crate) use alloc::rc::Rc as Shared;
#[cfg(target_has_atomic = "ptr")]
pub(crate) use alloc::sync::Arc as Shared;

#[cfg(keyfold_small)]
pub(crate) use flat::{Lru, Map};
#[cfg(not(keyfold_small))]
pub(crate) use lru::LruCache as Lru;
