//! Prepares what the suite needs to know at compile time.

use std::path::Path;

fn main() -> std::io::Result<()> {
    detect_servers();
    find_programs();
    gather_manual()
}

/// Tells the suite which servers and data it has, so that tests without them show as ignored.
fn detect_servers() {
    for (variable, name) in [
        ("HOLDFAST_TEST_POSTGRES_URL", "postgres_server"),
        ("HOLDFAST_TEST_MYSQL_URL", "mysql_server"),
        ("HOLDFAST_TEST_NATS_URL", "nats_server"),
        ("CHINOOK_DIR", "chinook_data"),
    ] {
        println!("cargo::rerun-if-env-changed={variable}");
        println!("cargo::rustc-check-cfg=cfg({name})");
        if std::env::var_os(variable).is_some_and(|value| !value.is_empty()) {
            println!("cargo::rustc-cfg={name}");
        }
    }
}

/// Finds the programs with which a test starts a server of its own, on the path or where Debian puts them.
fn find_programs() {
    let mut folders = Vec::from_iter(std::env::split_paths(&std::env::var_os("PATH").unwrap_or_default()));
    folders.extend(
        std::fs::read_dir("/usr/lib/postgresql")
            .into_iter()
            .flatten()
            .flatten()
            .map(|version| version.path().join("bin")),
    );
    folders.push("/usr/sbin".into());
    for (name, programs) in [
        ("postgres_programs", &["initdb", "postgres", "pg_basebackup"][..]),
        ("pooler_programs", &["pgbouncer"]),
        ("mysql_programs", &["mariadb-install-db", "mariadbd"]),
    ] {
        let find = |program| folders.iter().map(|folder| folder.join(program)).find(|path| path.is_file());
        let paths = Vec::from_iter(programs.iter().map(find));
        println!("cargo::rustc-check-cfg=cfg({name})");
        if paths.iter().all(Option::is_some) {
            println!("cargo::rustc-cfg={name}");
        }
        for (program, path) in programs.iter().zip(paths) {
            println!(
                "cargo::rustc-env={}={}",
                program.to_uppercase().replace('-', "_"),
                path.unwrap_or_default().display()
            );
        }
    }
}

/// Joins the Rust blocks of each page of the manual into one file, for the suite to include.
fn gather_manual() -> std::io::Result<()> {
    println!("cargo::rerun-if-changed=../docs\ncargo::rerun-if-changed=../README.md");
    // A package of this crate has no manual beside it.
    if !Path::new("../docs").is_dir() {
        return Ok(());
    }
    let output = std::env::var_os("OUT_DIR").unwrap_or_default();
    let pages = std::fs::read_dir("../docs")?.map(|page| page.map(|page| page.path()));
    for page in pages.chain([Ok("../README.md".into())]) {
        let page = page?;
        if page.extension().is_none_or(|extension| extension != "md") {
            continue;
        }
        let text = std::fs::read_to_string(&page)?;
        let code: String =
            text.split("```rust").skip(1).filter_map(|block| block.split("```").next()).collect();
        std::fs::write(
            Path::new(&output).join(page.file_name().unwrap_or_default()).with_extension("rs"),
            code,
        )?;
    }
    Ok(())
}
