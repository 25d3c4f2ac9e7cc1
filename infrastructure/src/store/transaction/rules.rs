//! The save's transaction, as a rule's own SQL gets it.

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use holdfast_application::{Error, Fault, Result, Save};

use super::{SaveTransaction, Turns, connection};

/// Gives a rule the save's own transaction. Bring it into scope to call `save.sql()`.
pub trait SaveSql: sealed::Sealed {
    /// The save's transaction as a sea-orm connection. What runs on it is committed or rolled back with
    /// the save, and a statement that fails on it fails the save, even if the rule ignores the error.
    ///
    /// It must not end the transaction, as `COMMIT` does, and on MySQL any DDL.
    ///
    /// # Errors
    /// [`Error::Usage`] in the in-memory store, and if the transaction cannot be opened.
    fn sql(&self) -> impl Future<Output = Result<SaveConnection<'_>>> + Send;
}

impl SaveSql for Save {
    async fn sql(&self) -> Result<SaveConnection<'_>> {
        let session = self.transaction().and_then(|session| session.downcast::<SaveTransaction>().ok());
        let session = session
            .ok_or_else(|| Error::Usage(Fault::new("this rule runs SQL, and the store has no database")))?;
        Ok(SaveConnection { turns: Arc::clone(session.turns().await?), save: PhantomData })
    }
}

mod sealed {
    pub trait Sealed {}

    impl Sealed for holdfast_application::Save {}
}

/// The sea-orm connection that [`SaveSql::sql`] returns.
pub struct SaveConnection<'a> {
    turns: Arc<Turns>,
    save: PhantomData<&'a Save>,
}

impl SaveConnection<'_> {
    fn turns(&self) -> &Turns {
        &self.turns
    }
}

connection!(SaveConnection<'_>);

impl fmt::Debug for SaveConnection<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SaveConnection").finish_non_exhaustive()
    }
}
