//! Argon2id, off the async threads and a few at a time.

use std::ops::RangeInclusive;
use std::sync::Arc;

use argon2::Argon2;
use argon2::password_hash::phc::PasswordHash;
use argon2::password_hash::{PasswordHasher, PasswordVerifier};
use tokio::sync::Semaphore;
use zeroize::Zeroizing;

use super::{Error, Result};

const CHARS: RangeInclusive<usize> = 12..=256;
/// Each takes 19 MiB and a core, which devices need too (invariant 9).
const AT_ONCE: usize = 2;
const WAITING: usize = 32;

/// Wiped on drop, and without `Debug` (invariant 7).
#[derive(serde::Deserialize, utoipa::ToSchema)]
#[serde(from = "String")]
#[schema(value_type = String, format = Password)]
pub(crate) struct Password(Zeroizing<String>);

impl From<String> for Password {
    fn from(text: String) -> Self {
        Self(Zeroizing::new(text))
    }
}

pub(super) struct Hasher {
    running: Arc<Semaphore>,
    admitted: Semaphore,
}

impl Hasher {
    pub(super) fn new() -> Self {
        Self {
            running: Arc::new(Semaphore::new(AT_ONCE)),
            admitted: Semaphore::new(AT_ONCE + WAITING),
        }
    }

    /// Checks a new password, and returns what to store.
    pub(super) async fn hash(&self, Password(password): Password) -> Result<String> {
        if !CHARS.contains(&password.chars().count()) {
            let (min, max) = CHARS.into_inner();
            return Err(Error::Invalid(format!("a password must have {min} to {max} characters")));
        }
        let hash = self.run(move || Argon2::default().hash_password(password.as_bytes())).await?;
        (hash.map(|hash| hash.to_string()))
            .map_err(|error| Error::Invalid(format!("the password cannot be hashed: {error}")))
    }

    /// With nothing `stored` it does the same work, so its time does not tell which names exist.
    pub(super) async fn verify(&self, password: Password, stored: Option<&str>) -> Result<bool> {
        let stored = stored.and_then(|text| PasswordHash::new(text).ok());
        self.run(move || match stored {
            Some(hash) => Argon2::default().verify_password(password.0.as_bytes(), &hash).is_ok(),
            None => {
                let _ =
                    std::hint::black_box(Argon2::default().hash_password(password.0.as_bytes()));
                false
            }
        })
        .await
    }

    async fn run<T: Send + 'static>(&self, work: impl FnOnce() -> T + Send + 'static) -> Result<T> {
        let _place = self.admitted.try_acquire().map_err(|_| Error::Busy)?;
        let turn = self.running.clone().acquire_owned().await.map_err(|_| Error::Busy)?;
        // The thread holds the turn, because it runs on when the caller hangs up.
        let done = tokio::task::spawn_blocking(move || {
            let _turn = turn;
            work()
        });
        done.await.map_err(|_| Error::Busy)
    }
}
