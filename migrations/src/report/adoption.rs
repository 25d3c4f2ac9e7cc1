/// What [`Runner::adopt`](crate::Runner::adopt) or [`Runner::adopt_to`](crate::Runner::adopt_to) recorded.
#[derive(Clone, Debug, Default)]
pub struct Adoption {
    pub(crate) tables: Vec<String>,
    pub(crate) adopted: Vec<String>,
    pub(crate) edited: Vec<String>,
    pub(crate) without_file: Vec<String>,
}

impl Adoption {
    /// The other tools' tables that have some of the migrations.
    pub fn tables(&self) -> &[String] {
        &self.tables
    }

    /// The migrations that were pending and now count as applied, in order.
    pub fn adopted(&self) -> &[String] {
        &self.adopted
    }

    /// Those of them whose file has changed since it ran, by the checksum of sqlx, Prisma or Flyway.
    pub fn edited(&self) -> &[String] {
        &self.edited
    }

    /// The versions or names in those tables that no file has. They are not recorded.
    pub fn without_file(&self) -> &[String] {
        &self.without_file
    }
}
