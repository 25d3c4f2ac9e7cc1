//! Warns of what the pending migrations would do to a database that is in use.
//!
//! Each migration's SQL is `read` into effects. The `judge` plays them on a picture of the `live` schema,
//! and the file's `marks` accept some of what it finds.

mod effect;
mod judge;
mod live;
mod marks;
mod read;
mod report;
mod source;
mod types;

use holdfast_application::Result;
use judge::Judge;
use live::Live;
pub use report::{Finding, Harm, LintReport, Rule};
use source::Source;

use crate::{Runner, failed};

impl Runner {
    /// Names the statements of the pending migrations that lose data, block writes on a filled table or
    /// break instances that are still running, and those that it cannot read. The comment
    /// `-- holdfast: accept RULE` above a statement accepts a finding.
    ///
    /// The answer holds for this database, whose tables it looks at. Like a [dry run](Self::dry_run), it
    /// writes nothing and does not take the runners' lock.
    pub async fn lint(&self) -> Result<LintReport> {
        let connection = self.store.connection();
        let sources = Source::pending(self).await?;
        if sources.is_empty() {
            return Ok(LintReport::default());
        }
        let live = Live::open(connection).await.map_err(failed("reading the server's settings"))?;
        let readings = read::all(sources, live.server).await?;
        let (mut judge, mut report) = (Judge::new(live), LintReport::default());
        for (source, reading) in readings {
            let concerns = judge.migration(&reading.parts, source.is_in_transaction).await;
            let concerns = concerns.map_err(failed(format!("reading the schema for `{}`", source.name)))?;
            marks::sort_out(&source, &reading, concerns, &mut report);
            report.migrations.push(source.name);
        }
        Ok(report)
    }
}
