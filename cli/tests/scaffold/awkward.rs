//! Schemas with every kind of key, name and type that could trip the generator.

use anyhow::Result;
use holdfast_infrastructure::sea_orm::ConnectionTrait;
use holdfast_tests::{Db, Engine, on_every_engine};

use crate::project::{Printed, Project};

on_every_engine!(an_awkward_schema_compiles_loads_and_saves);

/// What the owner of the code would add, by file.
const METHODS: [(&str, &str); 3] = [
    (
        "user",
        "impl User { pub fn introduce(&mut self, profile: Profile, friend: Id<User>, alias: &str) {
             self.profile.set(profile);
             self.follows.insert(friend);
             self.aliases.insert(alias.into());
         } }",
    ),
    (
        "order",
        "impl Line { pub fn note(&mut self, note: LineNote) { self.notes.insert(note); } }
         impl Order {
             pub fn fill(&mut self, line: Line, rating: Rating, watcher: Id<User>) {
                 self.lines.insert(line);
                 self.ratings.insert(rating);
                 self.watchers.insert(watcher);
             }
             pub fn replace_first(&mut self, mut line: Line) {
                 line.replaces = Some((self.id(), Id::from_key(1)));
                 self.lines.insert(line);
             }
         }",
    ),
    ("refund", "impl Refund { pub fn assign(&mut self, order: Id<Order>) { self.order = Some(order); } }"),
];

/// The servers can generate one part of a key, and the models' casts serve sea-orm too.
const ON_A_SERVER: &str = r#"
    use holdfast::sea_orm::EntityTrait;
    let reading = storage::db::domain::Reading::new("2030-01-01".parse()?);
    assert_eq!(probe.store.repository().add(reading).await?.id().key().0.get(), Some(&2));
    assert_eq!(probe.store.repository::<storage::db::domain::Entity>().all().await?[0].moods().len(), 1);
    assert_eq!(storage::db::models::sample::Entity::find().all(probe.store.connection()).await?.len(), 2);"#;

async fn an_awkward_schema_compiles_loads_and_saves(db: Db) -> Result<()> {
    let engine = db.engine();
    let (digits, bytes) = ("'0190a1b2000070008000000000000001'", "x'0190a1b2000070008000000000000001'");
    let shapes = include_str!("schemas/shapes.sql").replace("{a uuid}", engine.pick(bytes, digits, bytes));
    // On SQLite only a declared type tells a UUID from other bytes.
    db.sql(&shapes.replace("{uuid}", engine.pick("uuid", "{uuid}", "{uuid}"))).await?;
    let types = engine.pick(
        include_str!("schemas/sqlite.sql"),
        include_str!("schemas/postgres.sql"),
        include_str!("schemas/mysql.sql"),
    );
    db.connection().execute_unprepared(types).await?;

    let project = Project::new(db.url())?;
    let printed = project.scaffold("db", &[])?;
    check_proposal(&printed, &project, engine);
    check_code(&project, engine);
    // The program uses only this one's `register`.
    db.sql(include_str!("schemas/nested.sql")).await?;
    project.scaffold("stated", &["--root", "booking"])?;

    for (file, methods) in METHODS {
        project.append(&format!("db/domain/{file}.rs"), methods)?;
    }
    let on_sqlite = r#"assert_eq!(probe.count("user_token").await?, 2);"#;
    project.run(&format!(
        "{}\nasync fn on_this_engine(probe: &Probe) -> holdfast::anyhow::Result<()> {{ {} Ok(()) }}",
        include_str!("programs/awkward.rs"),
        engine.pick(on_sqlite, ON_A_SERVER, ON_A_SERVER),
    ))?;

    for (select, rows) in [
        ("email, lock_version FROM \"user\" WHERE id = 3", &["eve@example.com|1"][..]),
        ("user_id FROM profile ORDER BY 1", &["1", "3"]),
        ("followed_id FROM user_follow WHERE follower_id = 3", &["1"]),
        ("alias FROM user_alias WHERE email = 'eve@example.com'", &["evie"]),
        (
            "order_nr, place, doubled, replaces FROM line WHERE order_region = 'uk' ORDER BY 2",
            &["5|1|42|NULL", "5|2|2|1"],
        ),
        ("nr, place, body FROM line_note WHERE region = 'uk'", &["5|1|urgent"]),
        ("nr, user_id FROM order_watcher WHERE region = 'uk'", &["5|3"]),
        ("nr, user_id, stars FROM rating WHERE region = 'uk'", &["5|1|5"]),
        ("order_nr, order_region, version FROM refund WHERE code = 'b'", &["5|uk|NULL"]),
        ("\"type\", foo FROM \"option\" WHERE id = 2", &["8|9"]),
    ] {
        assert_eq!(db.rows(&format!("SELECT {select}")).await?, rows, "{select}");
    }
    Ok(())
}

fn check_proposal(printed: &Printed, project: &Project, engine: Engine) {
    for (table, place) in [
        ("user", "root it refers to no other table; each save moves its `lock_version`"),
        ("profile", "child its key includes that of `user`"),
        ("user_follow", "set it only links `user` to `user`"),
        ("order_watcher", "set it only links `order` to `user`"),
        ("line_note", "child it needs a row of `line`, and is named after it"),
        ("refund", "root its references are optional"),
        ("seaql_migrations", "left out Holdfast or a migration tool keeps it"),
        ("holdfast_outbox", "left out Holdfast or a migration tool keeps it"),
        engine.pick(
            ("user_token", "root some of its rows refer to a row of `user` that is not there"),
            ("reading_any", "left out it is a part of another table"),
            ("reading", "root its references are optional"),
        ),
    ] {
        assert_eq!(printed.place(table), place);
    }
    let omissions = [
        &["`buyer` is left out: it is a view", "`log` is left out: it has no primary key"][..],
        engine.pick(
            &[
                "`nameless` is left out: its key `code` is NULL in some rows",
                "`search` is left out: a module",
            ][..],
            &[],
            &["`archive` is left out: it uses `MyISAM`"],
        ),
    ];
    for omission in omissions.concat() {
        assert!(printed.stderr.contains(&format!("warning: {omission}")), "{printed:?}");
        assert!(project.read("storage/db/mod.rs").contains(&format!("// {omission}")), "{omission}");
    }
    let others = printed.stderr.lines().filter(|line| !line.contains(" is left out: "));
    let is_about_stray = |line: &str| line.contains(" of `stray` holds values that the usual type for ");
    assert_eq!(Vec::from_iter(others.map(is_about_stray)), vec![true; engine.pick(9, 10, 5)], "{printed:?}");
}

fn check_code(project: &Project, engine: Engine) {
    assert_eq!(project.list(""), ["storage"]);
    assert_eq!(project.list("storage/db"), ["domain", "mappings.rs", "mod.rs", "models"]);
    let has = |file: &str, lines: &[&str]| {
        let code = project.read(&format!("storage/db/domain/{file}.rs"));
        for line in lines {
            assert!(code.lines().any(|it| it.trim() == *line), "{line} is not in:\n{code}");
        }
    };
    has("user", &["boss: Option<Id<User>>,", "profile: Child<Profile>,", "follows: BTreeSet<Id<User>>,"]);
    has(
        "order",
        &["#[holdfast(key = Id<User>)]", "/// Refers to `email` of `user`.", "from: Option<String>,"],
    );
    has("refund", &["order: Option<Id<Order>>,", "half_region: Option<String>,"]);
    has("option", &["pub struct OptionRecord {", "child: holdfast::Child<Child>,"]);
    has(
        "sample",
        &[
            "flag: Option<bool>,",
            "day: Option<NaiveDate>,",
            "document: Option<Json>,",
            "amount: Option<Decimal>,",
        ],
    );
    has(
        "sample",
        engine.pick(
            &["numbers: Option<i64>,", "untyped: Option<String>,", "token: Option<Uuid>,"][..],
            &[
                "mood: Option<Mood>,",
                "numbers: Option<Vec<i32>>,",
                "huge: Option<String>,",
                "cash: Option<Decimal>,",
            ],
            &[
                "mood: Option<SampleMood>,",
                "big: Option<u64>,",
                "huge: Option<String>,",
                "token_id: Option<Uuid>,",
            ],
        ),
    );
    if engine != Engine::Sqlite {
        has("sample", &[r#"/// "\] pub fn evil() {}"#]);
        assert!(
            project
                .read("storage/db/domain/sample.rs")
                .contains(r"/// Samples \*/ of \[all\] \<types>. \`\`\` ")
        );
    }
}
