/// The words that differ in statements on Holdfast's own tables.
pub(crate) struct Vocabulary {
    /// A primary key that rises, and never repeats a number.
    pub serial: &'static str,
    /// Text of any length.
    pub text: &'static str,
    /// The server's time, in microseconds since 1970. Processes on many machines agree on it.
    pub now: &'static str,
    /// `Some` where a table's indexes are part of its statement, with the options that end it.
    pub inline_indexes: Option<&'static str>,
}

impl Vocabulary {
    /// Statements that may be run again. Each index comes as the end of its name and its columns.
    pub fn create_table(&self, table: &str, columns: &str, indexes: &[(&str, &str)]) -> Vec<String> {
        let create = format!("CREATE TABLE IF NOT EXISTS {table} ({columns}");
        if let Some(options) = self.inline_indexes {
            let indexes: String =
                indexes.iter().map(|(name, columns)| format!(", INDEX {table}_{name} ({columns})")).collect();
            return vec![format!("{create}{indexes}) {options}")];
        }
        let index = |(name, columns): &(&str, &str)| {
            format!("CREATE INDEX IF NOT EXISTS {table}_{name} ON {table} ({columns})")
        };
        [create + ")"].into_iter().chain(indexes.iter().map(index)).collect()
    }
}
