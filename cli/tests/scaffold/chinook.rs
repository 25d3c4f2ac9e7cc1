//! The Chinook sample database, as it is.

use std::path::Path;

use anyhow::Result;
use heck::ToSnakeCase;
use holdfast_infrastructure::sea_orm::ConnectionTrait;
use holdfast_tests::{Db, Engine, on_chinook};

use crate::project::Project;

on_chinook!(chinook_loads_and_saves_as_proposed_and_as_stated);

async fn chinook_loads_and_saves_as_proposed_and_as_stated(db: Db) -> Result<()> {
    let script = db.engine().pick("sqlite.sql", "postgres.sql", "mysql.sql");
    let script = std::fs::read_to_string(Path::new(&std::env::var("CHINOOK_DIR")?).join(script))?;
    db.connection().execute_unprepared(&script).await?;
    let spell = |name: &str| if db.engine() == Engine::Postgres { name.to_snake_case() } else { name.into() };

    let project = Project::new(db.url())?;
    let printed = project.scaffold("db", &[])?;
    assert_eq!(printed.stderr, "");
    let role = |table: &str| printed.place(&spell(table)).split(' ').next().map(str::to_owned).unwrap();
    assert_eq!(["InvoiceLine", "PlaylistTrack"].map(role), ["child", "set"]);
    let roots =
        ["Album", "Artist", "Customer", "Employee", "Genre", "Invoice", "MediaType", "Playlist", "Track"];
    assert_eq!(roots.map(role), ["root"; 9]);
    assert!(project.read("storage/db/domain/employee.rs").contains("reports_to: Option<Id<Employee>>,"));

    project.scaffold("stated", &["--root", "artist:track,album"])?;
    assert_eq!(project.list("storage/stated/models"), ["album.rs", "artist.rs", "mod.rs", "track.rs"]);
    assert!(project.read("storage/stated/domain/artist.rs").contains("genre: Option<Id<Genre>>,"));

    project.append(
        "db/domain/invoice.rs",
        "impl Invoice { pub fn add(&mut self, it: InvoiceLine) { self.lines.insert(it); } }",
    )?;
    project.append(
        "db/domain/playlist.rs",
        "impl Playlist { pub fn add(&mut self, it: Id<Track>) { self.tracks.insert(it); } }",
    )?;
    project.run(&format!(
        "const TRACKS: &str = {:?};\n{}",
        spell("Track"),
        include_str!("programs/chinook.rs")
    ))?;

    let rows = async |columns: &[&str], table: &str, condition: (&str, i32)| {
        let columns = Vec::from_iter(columns.iter().map(|column| spell(column))).join(", ");
        db.rows(&format!(
            "SELECT {columns} FROM {} WHERE {} = {}",
            spell(table),
            spell(condition.0),
            condition.1
        ))
        .await
    };
    assert_eq!(rows(&["CustomerId", "Total"], "Invoice", ("InvoiceId", 413)).await?, ["7|1.25"]);
    assert_eq!(rows(&["TrackId", "Quantity"], "InvoiceLine", ("InvoiceId", 413)).await?, ["9|3"]);
    assert_eq!(rows(&["TrackId"], "PlaylistTrack", ("PlaylistId", 2)).await?, ["9"]);
    Ok(())
}
