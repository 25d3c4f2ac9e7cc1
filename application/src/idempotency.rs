//! Makes a save safe to repeat.

use std::fmt;

use sha2::{Digest, Sha256};

/// Names one request, so that its save is applied once however often it is sent. See
/// [`UnitOfWork::save_changes_once`](crate::UnitOfWork::save_changes_once).
///
/// Only digests are kept, so a key may be any text of any length, and is compared exactly.
///
/// ```
/// # use holdfast::{prelude::*, testing::MemoryStore};
/// # #[derive(Clone, Debug, PartialEq, Aggregate)]
/// # struct Note { id: Id<Note>, text: String }
/// # #[tokio::main(flavor = "current_thread")] async fn main() -> holdfast::Result<()> {
/// let notes = MemoryStore::new().repository();
/// let key = holdfast::IdempotencyKey::new("request 7").within("ann").fingerprint("hello");
/// let first = notes.add_once(Note { id: Id::new(), text: "hello".into() }, &key).await?;
/// let again = notes.add_once(Note { id: Id::new(), text: "hello".into() }, &key).await?;
/// assert_eq!(again.id(), first.id());
/// # Ok(()) }
/// ```
#[derive(Clone, PartialEq, Eq)]
pub struct IdempotencyKey {
    key: String,
    fingerprint: String,
}

impl IdempotencyKey {
    /// The key with this text, such as an `Idempotency-Key` header's.
    pub fn new(key: impl AsRef<[u8]>) -> Self {
        Self { key: digest("", key.as_ref()), fingerprint: String::new() }
    }

    /// Makes the key one of this tenant's or user's. Keys are otherwise shared by the whole database,
    /// whatever the store's scopes.
    #[must_use]
    pub fn within(self, owner: impl AsRef<[u8]>) -> Self {
        Self { key: digest(&self.key, owner.as_ref()), ..self }
    }

    /// Adds a part of what the request asks for. The key is refused for a request with other parts.
    #[must_use]
    pub fn fingerprint(self, part: impl AsRef<[u8]>) -> Self {
        Self { fingerprint: digest(&self.fingerprint, part.as_ref()), ..self }
    }

    /// The key and the fingerprint, as they are stored.
    #[doc(hidden)]
    pub fn digests(&self) -> (&str, &str) {
        (&self.key, &self.fingerprint)
    }
}

/// Part of a stored format.
fn digest(so_far: &str, more: &[u8]) -> String {
    let digest = Sha256::new().chain_update(so_far).chain_update(" ").chain_update(more).finalize();
    digest.iter().map(|byte| format!("{byte:02x}")).collect()
}

impl fmt::Debug for IdempotencyKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("IdempotencyKey").field(&self.key).finish()
    }
}
