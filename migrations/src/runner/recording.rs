//! The commands that change the history and run no migration.

use holdfast_application::Result;
use sea_orm_migration::MigrationName;

use super::Resolution;
use super::locked::{Locked, now};
use super::survey::Survey;
use crate::history::name::is_holdfasts;
use crate::history::{Record, Standing};
use crate::set::Migration;
use crate::{Adoption, MigrationStatus, State, failed, refusal};

impl Locked<'_> {
    pub async fn resolve(&self, given: &str, resolution: Resolution) -> Result<()> {
        let survey = self.survey().await?;
        let status = &survey.statuses[survey.find(given)?];
        let name = &status.name;
        let is_open = match status.state {
            State::HalfApplied | State::HalfReverted | State::Edited => true,
            State::Pending => resolution == Resolution::Applied || status.held_back.is_some(),
            State::Applied | State::Unknown => false,
        };
        if !is_open {
            return Err(refusal(format!("`{name}` is {}, so there is nothing to resolve", status.state)));
        }
        self.update_notes(&survey).await?;
        let rename = match survey.claims(name).first().map(|claim| &claim.standing) {
            Some(Standing::Resembles(old)) if survey.unknown().contains(old) => {
                survey.history.rename(old, name)
            }
            _ => None,
        };
        let (at, checksum) = (status.applied_at.unwrap_or_else(now), survey.checksum(name));
        let recorded = match (resolution, rename) {
            (Resolution::Applied, Some(rename)) => self.record_rename(&rename, checksum).await,
            (Resolution::Applied, None) => {
                self.record(vec![(name.clone(), Record::Applied { at, checksum })]).await
            }
            (Resolution::Pending, _) => self.record(survey.forgetting(name)).await,
        };
        recorded.map_err(failed("recording the resolution"))
    }

    pub async fn adopt(&self) -> Result<Adoption> {
        let survey = self.survey().await?;
        require_no_failure(&survey)?;
        let mut adoption = Adoption::default();
        for history in &survey.foreign {
            if history.has_any(&survey.known, survey.backend) {
                adoption.tables.push(history.table.clone());
                adoption.without_file.extend(history.without_file(&survey.known));
            }
        }
        if adoption.tables.is_empty() {
            require_empty_history(&survey)?;
        }
        let mut times = Vec::new();
        for (migration, status) in survey.known.iter().zip(&survey.statuses) {
            if status.held_back.is_none() {
                continue;
            }
            let (name, claims) = (migration.name(), survey.claims(migration.name()));
            let Some(claim) = claims.iter().find(|claim| claim.standing == Standing::Applied) else {
                return Err(refusal(status.held_back.clone().unwrap_or_default()));
            };
            if survey.foreign.iter().any(|history| history.ran_other_contents(migration, survey.backend)) {
                tracing::warn!(migration = name, "a file has changed since another tool applied it");
                adoption.edited.push(name.into());
            }
            adoption.adopted.push(name.into());
            times.push(claim.applied_at);
        }
        // `down` goes by these times, so it takes all of them or none.
        let times = times.into_iter().collect::<Option<Vec<_>>>().unwrap_or_default();
        self.take_over(&survey, &adoption.adopted, &times).await?;
        Ok(adoption)
    }

    pub async fn adopt_to(&self, given: &str) -> Result<Adoption> {
        let survey = self.survey().await?;
        let reach = &survey.statuses[..=survey.find_known(given)?];
        require_no_failure(&survey)?;
        // A database that Holdfast has never migrated has none of its tables.
        let is_due =
            |status: &&MigrationStatus| status.state == State::Pending && !is_holdfasts(&status.name);
        let adopted = Vec::from_iter(reach.iter().filter(is_due).map(|status| status.name.clone()));
        let witness = survey.foreign.iter().find(|history| history.has_any(&survey.known, survey.backend));
        let unclaimed = reach.iter().filter(is_due).find(|status| status.held_back.is_none());
        if let Some((history, MigrationStatus { name, .. })) = witness.zip(unclaimed) {
            return Err(refusal(format!(
                "by {}, `{name}` is not applied; run `adopt` without `--to`, \
                 and `resolve {name} --applied` if it ran in another way",
                history.source(),
            )));
        }
        self.take_over(&survey, &adopted, &[]).await?;
        Ok(Adoption { adopted, ..Adoption::default() })
    }

    /// Records all of `names` as applied, or none.
    async fn take_over(&self, survey: &Survey, names: &[String], times: &[i64]) -> Result<()> {
        if names.is_empty() {
            return Ok(());
        }
        // Of two files with one version, the tool has run one at the most.
        for migration in &survey.known {
            if let Migration::Sql(files) = migration
                && let Some(doubt) = files.doubt.as_ref().filter(|_| names.contains(&files.name))
            {
                return Err(refusal(format!("{doubt}; nothing was adopted")));
            }
        }
        let (now, mut records) = (now(), Vec::new());
        for (index, name) in names.iter().enumerate() {
            // A time with no zone can seem to lie ahead.
            let at = times.get(index).map_or(now, |at| now.min(*at));
            records.push((name.clone(), Record::Applied { at, checksum: survey.checksum(name) }));
        }
        self.update_notes(survey).await?;
        self.record(records).await.map_err(failed("recording the adoption"))?;
        tracing::info!(migrations = ?names, "migrations have been adopted");
        Ok(())
    }
}

fn require_no_failure(survey: &Survey) -> Result<()> {
    for history in &survey.foreign {
        if let Some(migration) = history.failure() {
            return Err(refusal(format!(
                "{} has `{migration}` as failed, dirty or unfinished, so nothing was adopted; \
                 complete or undo its changes, and clear the mark with that tool",
                history.source(),
            )));
        }
    }
    let unfinished = survey.statuses.iter().filter(|status| status.state != State::Edited);
    unfinished.filter_map(MigrationStatus::obstacle).next().map_or(Ok(()), |obstacle| Err(refusal(obstacle)))
}

/// For histories that have none of the files: only one that is empty is no mistake.
fn require_empty_history(survey: &Survey) -> Result<()> {
    let problem = match survey.foreign.iter().find(|history| !history.is_empty()) {
        Some(history) => format!("{} has none of these files; check the folder, or", history.source()),
        None if survey.foreign.is_empty() => {
            "the database has no history of these files by another tool;".into()
        }
        None => return Ok(()),
    };
    Err(refusal(format!("{problem} name the last migration that has run, with `adopt --to NAME`")))
}
