//! What the command line prints, for people and as JSON.

use std::fmt::Display;
use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::{Arc, Mutex, PoisonError};

use holdfast_infrastructure::{Finding, SchemaReport};
use serde_json::{Value, json};

use crate::{
    Adoption, Direction, DryRun, Extent, GeneratedMigration, LintReport, MigrationStatus, Progress,
    Resolution, Run, State,
};

pub(super) enum Verdict {
    Fine,
    Faulty,
}

pub(super) struct Output {
    json: bool,
    verbose: bool,
    /// The migrations that have run, which the report of an error lists too.
    steps: Arc<Mutex<Vec<Value>>>,
}

// A reader that stops early, as `head` does, is no reason to stop a migration.

fn say(line: impl Display) {
    let _ = writeln!(std::io::stdout(), "{line}");
}

fn remark(line: impl Display) {
    let _ = writeln!(std::io::stderr(), "{line}");
}

fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

impl Output {
    pub fn new(json: bool, verbose: bool) -> Self {
        Self { json, verbose, steps: Arc::default() }
    }

    pub fn observer(&self) -> impl Fn(Progress<'_>) + Send + Sync + use<> {
        let (verbose, steps) = (self.verbose, Arc::clone(&self.steps));
        move |progress| match progress {
            Progress::Waiting { holder } => {
                remark(format!("waiting for the migration lock, which is held by {holder}"))
            }
            Progress::Started { name, direction } => remark(format!(
                "{} {name}",
                if direction == Direction::Up { "applying" } else { "reverting" }
            )),
            Progress::Statement { sql } if verbose => remark(format!("  {sql}")),
            Progress::Statement { .. } => {}
            Progress::OutOfOrder { name, after } => {
                remark(format!("warning: `{name}` is applied out of order, after `{after}`"))
            }
            Progress::Renamed { from, to } => remark(format!("`{to}` was applied as `{from}`")),
            Progress::Finished(step) => {
                let milliseconds = step.elapsed.as_millis();
                remark(format!("  done in {milliseconds} ms"));
                let step = json!({ "name": step.name, "direction": step.direction.to_string(), "milliseconds": milliseconds });
                steps.lock().unwrap_or_else(PoisonError::into_inner).push(step);
            }
        }
    }

    pub fn conclude(&self, outcome: anyhow::Result<Verdict>) -> ExitCode {
        match outcome.inspect_err(|error| self.error(error)) {
            Ok(Verdict::Fine) => ExitCode::SUCCESS,
            Ok(Verdict::Faulty) | Err(_) => ExitCode::FAILURE,
        }
    }

    pub fn warn(&self, warning: impl Display) {
        remark(format!("warning: {warning}"));
    }

    fn error(&self, error: &anyhow::Error) {
        let message = with_causes(error);
        remark(format!("error: {message}"));
        self.report(|| json!({ "error": message, "steps": self.steps() }), Vec::new);
    }

    pub fn run(&self, run: &Run) -> Verdict {
        for name in &run.unknown {
            self.warn_of_unknown(name);
        }
        self.report(
            || json!({ "steps": self.steps(), "unknown": run.unknown }),
            || {
                let line = |(direction, verb)| {
                    let steps = run.steps.iter().filter(|step| step.direction == direction).count();
                    (steps > 0).then(|| format!("{verb} {}", count(steps, "migration")))
                };
                let lines: Vec<_> = [(Direction::Down, "reverted"), (Direction::Up, "applied")]
                    .into_iter()
                    .filter_map(line)
                    .collect();
                if lines.is_empty() { vec!["nothing to do".into()] } else { lines }
            },
        )
    }

    pub fn status(&self, statuses: &[MigrationStatus]) -> Verdict {
        let time = |status: &MigrationStatus| status.applied_at().map(|at| at.format("%FT%TZ").to_string());
        let entry = |status: &MigrationStatus| json!({ "name": status.name, "state": status.state.to_string(), "applied_at": time(status) });
        let line = |status: &MigrationStatus| {
            format!("{:13}  {:20}  {}", status.state, time(status).unwrap_or_default(), status.name)
        };
        self.report(
            || json!({ "migrations": Vec::from_iter(statuses.iter().map(entry)) }),
            || statuses.iter().map(line).collect(),
        );
        for status in statuses.iter().filter(|status| !status.is_known) {
            self.warn_of_unknown(&status.name);
        }
        // One reason may hold back many.
        let mut reasons = Vec::from_iter(statuses.iter().filter_map(MigrationStatus::held_back));
        reasons.dedup();
        reasons.into_iter().for_each(|reason| self.warn(reason));
        if MigrationStatus::are_current(statuses) {
            return Verdict::Fine;
        }
        let mut verdict = Verdict::Fine;
        for obstacle in statuses.iter().filter_map(MigrationStatus::obstacle) {
            remark(format!("error: {obstacle}"));
            verdict = Verdict::Faulty;
        }
        verdict
    }

    pub fn previews(&self, previews: &[DryRun], direction: Direction) -> Verdict {
        let caveat = |preview: &DryRun| match preview.extent {
            Extent::Whole => None,
            Extent::Conditional => {
                Some("This migration asks what exists. It is shown for the schema as it is now.")
            }
            Extent::UpToRead => Some("This migration reads data here, so the rest of it cannot be shown."),
            Extent::UpToFailure => {
                Some("This migration stops here without a real database, so the rest of it cannot be shown.")
            }
        };
        let entry = |preview: &DryRun| json!({ "name": preview.name, "statements": preview.statements, "caveat": caveat(preview) });
        let script = |preview: &DryRun| {
            let statements: String = preview
                .statements
                .iter()
                .map(|sql| format!("{};\n", sql.trim_end().trim_end_matches(';')))
                .collect();
            format!(
                "-- {}\n{statements}{}",
                preview.name,
                caveat(preview).map(|caveat| format!("-- {caveat}\n")).unwrap_or_default()
            )
        };
        if previews.is_empty() {
            remark(if direction == Direction::Up { "nothing is pending" } else { "nothing to revert" });
        }
        self.report(
            || json!({ "migrations": Vec::from_iter(previews.iter().map(entry)) }),
            || previews.iter().map(script).collect(),
        )
    }

    pub fn resolved(&self, name: &str, resolution: Resolution) -> Verdict {
        let state = if resolution == Resolution::Applied { State::Applied } else { State::Pending };
        self.report(
            || json!({ "name": name, "state": state.to_string() }),
            || vec![format!("{name} is now {state}")],
        )
    }

    pub fn check(&self, report: &SchemaReport) -> Verdict {
        let entry = |finding: &Finding| json!({ "kind": format!("{:?}", finding.kind()), "table": finding.table(), "columns": finding.columns(), "message": finding.message() });
        let (errors, warnings) = (report.errors().count(), report.warnings().count());
        self.report(
            || json!({ "errors": Vec::from_iter(report.errors().map(entry)), "warnings": Vec::from_iter(report.warnings().map(entry)) }),
            || {
                let lines = report.errors().map(|error| format!("error: {error}"));
                let lines = lines.chain(report.warnings().map(|warning| format!("warning: {warning}")));
                lines.chain([format!("{}, {}", count(errors, "error"), count(warnings, "warning"))]).collect()
            },
        );
        if errors == 0 { Verdict::Fine } else { Verdict::Faulty }
    }

    pub fn generated(&self, generated: &GeneratedMigration) -> Verdict {
        let files = paths(generated.files());
        self.report(
            || json!({ "files": files, "notes": generated.notes(), "stops": generated.stops() }),
            || {
                let none = files
                    .is_empty()
                    .then(|| "the schema lacks nothing that can be added, so no file was written".into());
                let notes = generated.notes().iter().map(|note| format!("note: {note}"));
                let stops = generated.stops().iter().map(|stop| format!("to do in the up file: {stop}"));
                files
                    .iter()
                    .map(|file| format!("wrote {file}"))
                    .chain(none)
                    .chain(notes)
                    .chain(stops)
                    .collect()
            },
        )
    }

    pub fn created(&self, files: &[PathBuf]) -> Verdict {
        let files = paths(files);
        self.report(
            || json!({ "files": files }),
            || files.iter().map(|file| format!("wrote {file}")).collect(),
        )
    }

    pub fn adopted(&self, adoption: &Adoption) -> Verdict {
        let Adoption { tables, adopted, edited, without_file } = adoption;
        for name in edited {
            self.warn(format!("`{name}` has changed since it ran; the database has what it said then"));
        }
        for name in without_file {
            self.warn(format!("the history has `{name}`, and no file does"));
        }
        self.report(
            || json!({ "adopted": adopted, "tables": tables, "edited": edited, "without_file": without_file }),
            || {
                let from = if tables.is_empty() { String::new() } else { format!(" from {}", tables.join(" and ")) };
                let total = match adopted.len() {
                    0 => "nothing to do".into(),
                    number => format!("adopted {}{from}", count(number, "migration")),
                };
                adopted.iter().map(|name| format!("{name} is now applied")).chain([total]).collect()
            },
        )
    }

    pub fn lint(&self, report: &LintReport) -> Verdict {
        let entries = |findings: &[crate::Finding]| {
            Vec::from_iter(findings.iter().map(|it| {
                json!({
                    "migration": it.migration(), "file": it.file(), "line": it.line(), "rule": it.rule().to_string(),
                    "harm": it.harm().to_string(), "message": it.message(), "safer": it.safer(),
                })
            }))
        };
        let (migrations, findings, accepted) = (report.migrations(), report.findings(), report.accepted());
        self.report(
            || json!({ "migrations": migrations, "findings": entries(findings), "accepted": entries(accepted) }),
            || {
                let total = format!(
                    "{} in {}, and {} accepted",
                    count(findings.len(), "finding"),
                    count(migrations.len(), "pending migration"),
                    accepted.len()
                );
                findings.iter().map(ToString::to_string).chain([total]).collect()
            },
        );
        if report.is_clean() { Verdict::Fine } else { Verdict::Faulty }
    }

    pub fn diagram(&self, chart: &str) -> Verdict {
        self.report(|| json!({ "mermaid": chart }), || vec![chart.trim_end().into()])
    }

    fn report(&self, json: impl FnOnce() -> Value, lines: impl FnOnce() -> Vec<String>) -> Verdict {
        if self.json {
            say(json())
        } else {
            lines().into_iter().for_each(say)
        }
        Verdict::Fine
    }

    fn warn_of_unknown(&self, name: &str) {
        self.warn(format!(
            "the database has `{name}`, which this binary does not; a newer release may have applied it"
        ));
    }

    fn steps(&self) -> Vec<Value> {
        self.steps.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}

fn paths(files: &[PathBuf]) -> Vec<String> {
    files.iter().map(|file| file.display().to_string()).collect()
}

/// The error and its causes, each once: sea-orm repeats a cause in the message above it.
pub fn with_causes(error: &anyhow::Error) -> String {
    let mut message = String::new();
    for cause in error.chain().map(ToString::to_string) {
        if !message.contains(&cause) {
            message += &format!("{}{cause}", if message.is_empty() { "" } else { ": " });
        }
    }
    message
}
