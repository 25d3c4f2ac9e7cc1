//! Which database a command line means.

use clap::Args;
use holdfast_application::{Error, Fault, Result};
use holdfast_infrastructure::{SqlStore, SqlStoreBuilder};

/// The flags and variables by which [`Cli`](crate::Cli) finds its database. Flatten them into your own
/// clap commands, so that those find the same one.
#[derive(Args)]
#[command(about = None, long_about = None)]
pub struct DatabaseArgs {
    /// The database [env: DATABASE_URL, also from .env]
    #[arg(short = 'u', long, global = true, value_name = "URL")]
    database_url: Option<String>,
    /// The schema, on PostgreSQL [env: DATABASE_SCHEMA, also from .env]
    #[arg(short = 's', long, global = true, value_name = "SCHEMA")]
    database_schema: Option<String>,
    #[arg(skip)]
    default_url: Option<String>,
}

impl DatabaseArgs {
    /// The database to use when neither a flag nor the environment names one.
    #[must_use]
    pub fn default_url(self, url: impl Into<String>) -> Self {
        Self { default_url: Some(url.into()), ..self }
    }

    /// Opens the store on that database.
    ///
    /// # Errors
    /// [`Error::Configuration`] if none is named, and those of [`SqlStoreBuilder::connect`].
    pub async fn connect(&self, mut builder: SqlStoreBuilder) -> Result<SqlStore> {
        if let Some(schema) = setting(self.database_schema.clone(), "DATABASE_SCHEMA")? {
            builder = builder.search_path(schema);
        }
        builder.connect(self.url()?).await
    }

    pub(super) fn url(&self) -> Result<String> {
        let url = setting(self.database_url.clone(), "DATABASE_URL")?.or_else(|| self.default_url.clone());
        url.ok_or_else(|| mistake("no database is named; set DATABASE_URL, or pass --database-url".into()))
    }
}

impl std::fmt::Debug for DatabaseArgs {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("DatabaseArgs").finish_non_exhaustive()
    }
}

fn mistake(message: String) -> Error {
    Error::Configuration(Fault::new(message))
}

/// The flag, or else the variable, from the environment or from the nearest `.env`.
pub(super) fn setting(flag: Option<String>, variable: &str) -> Result<Option<String>> {
    if let Some(value) = flag.or_else(|| std::env::var(variable).ok().filter(|value| !value.is_empty())) {
        return Ok(Some(value));
    }
    let start = std::env::current_dir().unwrap_or_default();
    let Some(bytes) = start.ancestors().find_map(|folder| std::fs::read(folder.join(".env")).ok()) else {
        return Ok(None);
    };
    let text = crate::sql::decode(&bytes).map_err(|problem| mistake(format!(".env {problem}")))?;
    let found = dotenvy::from_read_iter(text.as_bytes()).flatten().find(|(name, _)| name == variable);
    // The parser's own error quotes the line, which may hold a password.
    if found.is_none() && text.lines().any(|line| line.trim_start().starts_with(&format!("{variable}="))) {
        return Err(mistake(format!(
            "the line of {variable} in .env is malformed; put its value in single quotes"
        )));
    }
    Ok(found.map(|(_, value)| value).filter(|value| !value.is_empty()))
}
